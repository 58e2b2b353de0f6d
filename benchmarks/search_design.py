"""`optimize --vary` with 60 solves, beside pySOT's DYCORS with 60 and a fine grid. Nothing here is timed.

    python -m benchmarks.search_design           two seeds on the first problem
    python -m benchmarks.search_design --full    ten seeds on all: about a quarter of an hour

DYCORS has no constraints, so it is given a penalty for a missed requirement. Either search is judged by its
best design that meets the requirements. The grid has 21 values of each key, and is laid three times more,
five times as fine each time, around its best point.
"""

import argparse
import logging
from dataclasses import dataclass
from itertools import product

import numpy as np

from benchmarks.search_peers import run_dycors
from benchmarks.timing import CASES, print_table, verdict
from parkpermit.errors import ParkPermitError
from parkpermit.scenarios import Scenario, load
from parkpermit.solvers import solve
from parkpermit.surrogate import optimize
from parkpermit.surrogate.designs.ranges import box_of, own_values
from parkpermit.surrogate.evaluation import numbers_of
from parkpermit.surrogate.objectives import objective_of
from parkpermit.surrogate.requirements import parse_requirements

BUDGET, GRIDS, WITHIN = 60, (21, 11, 11, 11), 0.002
SEEDS = range(20, 30)  # the method was developed on the earlier ones
PENALTY = 10  # a requirement missed by 1% costs DYCORS 10% of the value
TIE = 1e-6  # relative: values this close differ by the equilibrium's rounding alone


@dataclass(frozen=True)
class Study:
    case: str
    objective: str
    vary: tuple[str, ...]
    require: tuple[str, ...] = ()


STUDIES = (
    Study("block", "social_welfare", ("policy.permits=60:160", "lots.kerb.fee=0:12")),
    Study("block", "social_cost", ("policy.permits=60:160", "lots.kerb.fee=0:12")),
    Study("corner", "revenue", ("lots.booked.fee=0:30", "lots.street.fee=0:30")),
    Study("yu2025", "welfare", ("policy.permits=1500:3000", "lots.booked.fee=0:10"), ("gini<=0.2",)),
    Study("grid", "equity", ("policy.permits=600:2400", "lots.street.fee=0:15")),
    Study(
        "day-grid",
        "social_cost",
        (
            "policy.permits=600:2400",
            "policy.price_floor=0:6",
            "lots.street.fee=0:15",
            "lots.garage.fee=0:15",
            "lots.booked.hourly_fee=0:3",
        ),
    ),
)


class Designs:
    """Scores designs by plain solves, sharing no evaluation with the search."""

    def __init__(self, scenario: Scenario, study: Study) -> None:
        self.scenario, self.box = scenario, box_of(scenario, study.vary)[0]
        self.objective, self.requirements = objective_of(study.objective), parse_requirements(study.require)
        self.start = solve(scenario, "reduced")

    def score(self, point: np.ndarray) -> tuple[float, float]:
        """The loss, and by what share the requirements are missed."""
        try:
            changed = self.scenario.with_settings(self.box.named(point))
            result = solve(changed, "reduced", start=self.start)
            loss = self.objective.sign * self.objective.function(result)
        except (ParkPermitError, ArithmeticError):
            return np.inf, 0.0
        values = numbers_of(result, [each.quantity for each in self.requirements])
        return loss, sum(max(each.excess(values), 0.0) for each in self.requirements)

    def by_dycors(self, seed: int) -> float:
        scores = []

        def penalised(point: np.ndarray) -> float:
            scores.append(self.score(point))
            loss, missed = scores[-1]
            worst = max((each for each, _ in scores if np.isfinite(each)), default=0.0)
            return loss + PENALTY * abs(loss) * missed if np.isfinite(loss) else worst

        box, own = self.box, own_values(self.scenario, self.box)
        given = own if ((box.lower <= own) & (own <= box.upper)).all() else None
        run_dycors(penalised, box.lower, box.upper, box.whole, given, BUDGET, seed)
        return min((loss for loss, missed in scores if not missed), default=np.inf)

    def by_grid(self) -> float:
        box, losses = self.box, {}
        lower, upper = box.lower, box.upper
        for count in GRIDS:
            for point in box.repair(list(product(*np.linspace(lower, upper, count).T))):
                if tuple(point) not in losses:
                    loss, missed = self.score(point)
                    losses[tuple(point)] = np.inf if missed else loss
            best, reach = np.array(min(losses, key=losses.__getitem__)), (upper - lower) / (count - 1)
            lower, upper = np.maximum(best - reach, box.lower), np.minimum(best + reach, box.upper)
        return min(losses.values())


def row(study: Study, seeds: range) -> list[object]:
    scenario = load(study.case if study.case == "yu2025" else CASES / study.case)
    designs = Designs(scenario, study)
    sign, how = designs.objective.sign, {"vary": study.vary, "require": study.require, "verify": False}
    ours = np.array(
        [sign * optimize(scenario, study.objective, "kriging", BUDGET, s, **how).value for s in seeds]
    )
    theirs = np.array([designs.by_dycors(seed) for seed in seeds])
    cells = [f"{sign * pick(losses):.7g}" for losses in (ours, theirs) for pick in (np.median, np.max)]
    cells.append(verdict(np.median(ours) <= np.median(theirs) + TIE * abs(np.median(theirs))))
    if len(study.vary) == 2:
        grid = designs.by_grid()
        short = (ours.max() - grid) / abs(grid)
        cells += [f"{sign * grid:.7g}", f"{short:+.3%}: {verdict(short <= WITHIN)}"]
    return [study.case, " ".join([study.objective, *study.require]), len(study.vary), *cells, "", ""][:10]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full
    logging.getLogger("parkpermit").setLevel(logging.ERROR)
    columns = ["scenario", "objective", "keys", "Kriging, median", "worst", "DYCORS, median", "worst"]
    columns += ["no worse", "grid", "worst run, short of the grid"]
    print_table(
        columns, (row(study, SEEDS[: None if full else 2]) for study in STUDIES[: None if full else 1])
    )


if __name__ == "__main__":
    main()
