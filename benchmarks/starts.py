"""From which starts Ipopt solves `complementarity` and `gap`, each start tried alone.

python -m benchmarks.starts [--districts 30] [--first-seed 0] [--day] [--start NAME]... [FORMULATION...]
"""

import argparse
import logging
from collections.abc import Callable, Iterator
from itertools import count, islice
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo

from benchmarks.timing import print_table
from parkpermit.errors import NoEquilibriumError, SolverError
from parkpermit.models import build, diagnose
from parkpermit.models.formulations import Model
from parkpermit.models.formulations.values import start_at
from parkpermit.progress import counting
from parkpermit.scenarios import Scenario, synthetic
from parkpermit.solvers import solve
from parkpermit.solvers.algebraic import starts

# The package's own starts, and those that a user might give: by how much each value is off.
OURS = {"free flow": starts.from_free_flow, "convex": starts.from_convex}
GIVEN = {"1% off": 0.01, "10% off": 0.1}


def districts(make: Callable[[int], Scenario], first_seed: int) -> Iterator[tuple[int, Scenario]]:
    for seed in count(first_seed):
        try:
            diagnose(scenario := make(seed))
        except NoEquilibriumError:
            continue
        yield seed, scenario


def started(scenario: Scenario, formulation: str, start: str) -> Model:
    model, rng = build(scenario, formulation), np.random.default_rng(0)
    if start in GIVEN:
        start_at(model, solve(scenario, "reduced").equilibrium.unknowns)
        for variable in model.component_data_objects(pyo.Var):
            if not variable.fixed:
                variable.value *= 1 + rng.uniform(-GIVEN[start], GIVEN[start])
    return model


def iterations(scenario: Scenario, formulation: str, start: str) -> int | None:
    """None where it does not converge. No other start is there to fall back on."""
    alone = [OURS[start]] if start in OURS else []
    with patch.multiple(starts, ON_ITS_OWN=alone, HELPED=alone):
        try:
            result = solve(started(scenario, formulation, start))
        except SolverError:
            return None
    return int(str(result.statistics["iterations"]))


def row(scenarios: dict[int, Scenario], formulation: str, start: str) -> list[str]:
    counts = {}
    with counting(f"{formulation} from {start}", len(scenarios), True) as advance:
        for seed, scenario in scenarios.items():
            counts[seed] = iterations(scenario, formulation, start)
            advance()
    solved = [number for number in counts.values() if number is not None]
    failed = ", ".join(str(seed) for seed, number in counts.items() if number is None)
    median = f"{np.median(solved):.0f}" if solved else ""
    return [formulation, start, f"{len(solved)} of {len(counts)}", median, failed or "none"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formulations", nargs="*", default=["complementarity"])
    parser.add_argument("--start", action="append", choices=[*OURS, *GIVEN])
    parser.add_argument("--districts", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--day", action="store_true", help="direct cruising and several periods")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    make = synthetic.random_day if arguments.day else synthetic.random_district
    scenarios = dict(islice(districts(make, arguments.first_seed), arguments.districts))
    print_table(
        ("formulation", "start", "converged", "median iterations", "seeds that fail"),
        [
            row(scenarios, name, start)
            for name in arguments.formulations
            for start in arguments.start or ["free flow"]
        ],
    )


if __name__ == "__main__":
    main()
