"""How often a formulation converges from cold on seeded random districts.

python -m benchmarks.reliability [--districts 500] [--jobs 2] reduced convex
"""

import argparse
import logging
from collections.abc import Iterator
from itertools import count, islice

import numpy as np
from joblib import Parallel, delayed

from benchmarks.timing import print_table
from parkpermit.errors import NoEquilibriumError, SolverError
from parkpermit.models import diagnose
from parkpermit.scenarios.synthetic import random_district
from parkpermit.solvers import SolverSettings, solve


def seeds_with_an_equilibrium() -> Iterator[int]:
    for seed in count():
        try:
            diagnose(random_district(seed))
        except NoEquilibriumError:
            continue
        yield seed


def link_flows(seed: int, formulation: str, time_limit: float) -> np.ndarray | None:
    logging.disable(logging.WARNING)
    try:
        result = solve(random_district(seed), formulation, SolverSettings(time_limit=time_limit))
    except SolverError:
        return None
    return result.links["flow"].to_numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formulations", nargs="*", default=["reduced", "convex"])
    parser.add_argument("--districts", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=60.0)
    arguments = parser.parse_args()
    seeds = list(islice(seeds_with_an_equilibrium(), arguments.districts))
    rows, first = [], None
    for formulation in arguments.formulations:
        flows = Parallel(arguments.jobs)(
            delayed(link_flows)(seed, formulation, arguments.time_limit) for seed in seeds
        )
        first = first or flows
        failed = [seed for seed, flow in zip(seeds, flows, strict=True) if flow is None]
        apart = [
            np.abs(a - b).max() for a, b in zip(first, flows, strict=True) if a is not None and b is not None
        ]
        share = f"{len(seeds) - len(failed)} of {len(seeds)}"
        rows.append(
            (formulation, share, ", ".join(map(str, failed)) or "none", f"{max(apart, default=np.nan):.1e}")
        )
    print_table(
        ("formulation", "converged", "seeds that end in exit 4", "largest flow difference from the first"),
        rows,
    )


if __name__ == "__main__":
    main()
