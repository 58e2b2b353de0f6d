"""The frontier between equity and welfare."""

import numpy as np
import pandas as pd

from parkpermit.models.parking.times import CostFunctions
from parkpermit.notices import announce
from parkpermit.scenarios import Scenario
from parkpermit.solvers import SolverSettings
from parkpermit.solvers.arguments import require_scenario
from parkpermit.surrogate.allocations.limits import Limits, listed
from parkpermit.surrogate.allocations.search import AllocationSearch
from parkpermit.surrogate.allocations.structure import given_result
from parkpermit.surrogate.evaluation import OK, Evaluation
from parkpermit.surrogate.methods.exchange.search import Exchange, Floor
from parkpermit.surrogate.objectives import EQUITY, WELFARE, Objective
from parkpermit.surrogate.result import permits_table, table_of
from parkpermit.surrogate.settings import SearchSettings, require_whole

_ROUNDING = 1e-8  # of the total cost: welfare is a difference of two such sums
_STEEPNESS = 100.0  # of the penalty below a floor, against the frontier's mean slope


def frontier(
    scenario: Scenario,
    points: int = 9,
    budget: int = 60,
    *,
    limits: Limits | None = None,
    progress: bool = False,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    functions: CostFunctions | None = None,
) -> pd.DataFrame:
    """Up to `points` allocations from the fairest found to that of most welfare.

    Each is the fairest that `exchange` finds above a floor on welfare, so hollows in the frontier are kept,
    which a weighted sum would skip. None is beaten on both counts by any allocation that was solved.

    Args:
        scenario: What to search, from `load`.
        points: The most allocations to return.
        budget: The most solves in each search.
        limits: The least and most permits of groups or rows, as for `optimize`.
        progress: Whether to show a bar on standard error.
        formulation: As for `solve`, but `reduced` by default.
        solver: As for `solve`.
        functions: Your own road or search time, as for `solve`.
    """
    require_scenario(scenario)
    require_whole(points=(points, 2), budget=(budget, 1))
    settings = SearchSettings(
        (points + 1) * budget, formulation=formulation, solver=solver, functions=functions
    )
    whole = AllocationSearch(scenario, EQUITY, listed(limits), settings, (EQUITY, WELFARE))
    cache = whole.cache
    noise = _ROUNDING * abs(given_result(whole.model).total_cost or 0.0)

    def search(objective: Objective, floor: Floor | None = None) -> None:
        cache.budget = len(cache.history) + budget
        Exchange(whole, objective, floor).run()

    def fairest_above(welfare: float) -> Evaluation:
        above = [each for each in cache.history if each.status == OK and each.welfare >= welfare - noise]
        return min(above, key=lambda each: (each.equity, -each.welfare))

    def floors() -> list[float]:
        most = max(each.welfare for each in cache.history if each.status == OK)
        return np.linspace(fairest_above(-np.inf).welfare, most, points).tolist()

    with cache.running("frontier", progress):
        search(EQUITY)
        whole.require_an_answer()
        search(WELFARE)
        least, *_, most = levels = floors()
        if most - least > noise:
            slope = (fairest_above(most).equity - fairest_above(least).equity) / (most - least)
            for level in levels[1:]:
                search(EQUITY, Floor(level - noise / 2, _STEEPNESS * slope))
    # A later search may have moved an end of the frontier.
    ends = floors()
    chosen = list(dict.fromkeys(map(fairest_above, [ends[0], *levels[1:-1], ends[-1]])))
    if len(chosen) == 1:
        announce(
            ["Equity and welfare do not conflict here: the fairest allocation found has the most welfare."]
        )
    scores = table_of(chosen).drop(columns=["value", "status", "reason"])
    return scores.join(permits_table(chosen, whole.model.rows))
