"""From which starts Ipopt solves `complementarity` and `gap`, with no help from the convex program.

python -m benchmarks.starts [--districts 30]
"""

import argparse
import logging
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyomo.environ as pyo

from benchmarks.reliability import seeds_with_an_equilibrium
from benchmarks.timing import CASES, print_table
from parkpermit.models import build
from parkpermit.models.formulations import Model
from parkpermit.models.formulations.values import start_at
from parkpermit.scenarios import Scenario, SolverError, load, random_district
from parkpermit.solvers import SolverSettings, solve

FORMULATIONS = ("complementarity", "gap")
STARTS = (
    "the convex solution",
    "the equilibrium, 1% off",
    "the equilibrium, 10% off",
    "free flow",
    "all ones",
)


def started(scenario: Scenario, formulation: str, start: str) -> Model:
    model, rng = build(scenario, formulation), np.random.default_rng(0)
    if start == STARTS[0]:
        return model
    # `solve` takes a start as the user's own only if some value has changed, so free flow is nudged.
    spread = {STARTS[1]: 0.01, STARTS[2]: 0.1}.get(start, 1e-9)
    if start.startswith("the equilibrium"):
        start_at(model, solve(scenario, "reduced").equilibrium.levels)
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.value = (
                1.0 if start == "all ones" else variable.value * (1 + rng.uniform(-spread, spread))
            )
    return model


def converges(scenario: Scenario, formulation: str, start: str) -> bool:
    try:
        result = solve(started(scenario, formulation, start), solver=SolverSettings(time_limit=60))
    except SolverError:
        return False
    return str(result.statistics["start"]).startswith("convex" if start == STARTS[0] else "given")


def rows(districts: int) -> Iterator[list[str]]:
    randoms = [random_district(seed) for seed in islice(seeds_with_an_equilibrium(), districts)]
    named = {name: load(CASES / name) for name in ("corner", "grid", "grid-mixed")}
    for start in STARTS:
        cells = []
        for formulation in FORMULATIONS:
            solved = [name for name, scenario in named.items() if converges(scenario, formulation, start)]
            count = sum(converges(scenario, formulation, start) for scenario in randoms)
            cells.append("; ".join([f"{count} of {districts}", *([", ".join(solved)] if solved else [])]))
        yield [start, *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--districts", type=int, default=30)
    logging.disable(logging.WARNING)
    print_table(("start", *FORMULATIONS), rows(parser.parse_args().districts))
