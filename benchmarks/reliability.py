"""How seeded random scenarios end when they are solved from cold.

python -m benchmarks.reliability [--districts 3000] [--days 2000] [--rules 2000] [--jobs 2] [reduced convex]

Districts circle, at scales from 0.05 to 20. Days mix direct cruising, periods and every rule of the market.
Rules add modes, nests, shifts and rules of their own to those days.
A solve that ends in exit 4 must name its cause, and the remedy that it gives is then tried.
Whether the answers and refusals are right is for benchmarks.second_opinion to say.
"""

import argparse
import logging
import re
from collections import Counter
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed

from benchmarks.timing import print_table
from parkpermit.errors import InputError, NoEquilibriumError, SolverError
from parkpermit.scenarios import Scenario, random_day, random_district, random_rules
from parkpermit.solvers import SolverSettings, solve

ENDS = CONVERGED, REFUSED, MENDED, UNEXPLAINED = (
    "converged",
    "refused",
    "exit 4, with a remedy that works",
    "exit 4 otherwise",
)


def ending(
    draw: Callable[[int], Scenario], seed: int, formulation: str, limit: float
) -> tuple[str, np.ndarray | None]:
    logging.disable(logging.WARNING)
    scenario, solver = draw(seed), SolverSettings(time_limit=limit)
    try:
        return CONVERGED, solve(scenario, formulation, solver).links["flow"].to_numpy()
    except (NoEquilibriumError, InputError):
        return REFUSED, None
    except SolverError as error:
        remedy = dict(re.findall(r'Set (\S+) = "(\w+)"', str(error)))
    try:
        return (
            MENDED if remedy and solve(scenario.with_settings(remedy), formulation, solver) else UNEXPLAINED
        ), None
    except (NoEquilibriumError, InputError, SolverError):
        return UNEXPLAINED, None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formulations", nargs="*", default=["reduced"])
    parser.add_argument("--districts", type=int, default=3000)
    parser.add_argument("--days", type=int, default=2000)
    parser.add_argument("--rules", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=60.0)
    arguments = parser.parse_args()
    rows = []
    for name, draw in (("districts", random_district), ("days", random_day), ("rules", random_rules)):
        first, seeds = None, range(getattr(arguments, name))
        for formulation in arguments.formulations if seeds else ():
            work = (delayed(ending)(draw, seed, formulation, arguments.time_limit) for seed in seeds)
            ends, flows = zip(*Parallel(arguments.jobs)(work), strict=True)
            first = first or flows
            apart = [
                np.abs(a - b).max()
                for a, b in zip(first, flows, strict=True)
                if a is not None and b is not None
            ]
            failed = [str(seed) for seed in seeds if ends[seed] in (MENDED, UNEXPLAINED)]
            counts = [Counter(ends)[end] for end in ENDS]
            rows.append((name, formulation, *counts, ", ".join(failed), f"{max(apart, default=np.nan):.1e}"))
    print_table(
        ("scenarios", "formulation", *ENDS, "seeds of exit 4", "largest flow difference from the first"), rows
    )


if __name__ == "__main__":
    main()
