"""`price_for_occupancy`: fees as cities set them, to stand beside the best ones."""

from functools import partial
from numbers import Real

from parkpermit.errors import InputError
from parkpermit.models.parking.times import CostFunctions
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.ranges import Ranges
from parkpermit.solvers import SolverSettings
from parkpermit.solvers.arguments import require_scenario
from parkpermit.surrogate.designs.ranges import box_of
from parkpermit.surrogate.designs.result import DesignResult
from parkpermit.surrogate.designs.search import DesignSearch
from parkpermit.surrogate.methods.occupancy import Target, search_by_occupancy
from parkpermit.surrogate.objectives import Objective
from parkpermit.surrogate.settings import SearchSettings

_DEAREST = 5  # the default upper end of a fee, in hours at the highest value of time


def price_for_occupancy(
    scenario: Scenario,
    occupancy: float = 0.85,
    vary: Ranges | None = None,
    *,
    budget: int = 300,
    progress: bool = False,
    verify: bool = True,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    functions: CostFunctions | None = None,
    against: Scenario | None = None,
) -> DesignResult:
    """The fees that fill lots to a target. A lot that is emptier at its lowest fee keeps that one.

    A fee for several lots aims at their cars over their spaces, and one for several periods at the fullest.
    The result's `value` is the largest miss that is left, apart from those of fees at an end of their range.

    Args:
        scenario: What to price, from `load`.
        occupancy: The share of spaces to fill, above 0 and below 1.
        vary: The fees to set and their ranges, as for `optimize`. By default each public lot's `fee`, or
            over a day its `hourly_fee` in each period, from 0 up.
        budget: The most solves.
        progress: Whether to show a bar on standard error.
        verify: Whether to solve the answer once more, by Pyomo and Ipopt.
        formulation: As for `solve`, but `reduced` by default.
        solver: As for `solve`.
        functions: Your own road or search time, as for `solve`.
        against: The scenario from which gains are measured.

    Raises:
        InputError: The target is no share, or a key is no fee.
        NoEquilibriumError: The scenario has no equilibrium.
        SolverError: The solver failed, or the second solve disagrees.
    """
    require_scenario(scenario)
    if not (isinstance(occupancy, Real) and 0 < occupancy < 1):
        raise InputError(f"The occupancy is {occupancy!r}; give a share above 0 and below 1, such as 0.85.")
    if vary is None:
        key = "lot_periods.each:public.hourly_fee" if len(scenario.periods) > 1 else "lots.each:public.fee"
        vary = {key: (0, _DEAREST * max(group.value_of_time for group in scenario.settings.groups.values()))}
    box, notices = box_of(scenario, vary)
    target = Target(scenario, box, occupancy)
    settings = SearchSettings(
        budget,
        progress=progress,
        verify=verify,
        extras=True,
        formulation=formulation,
        solver=solver,
        functions=functions,
        against=against,
    )
    objective = Objective("miss_of_occupancy", target.largest_miss)
    search = DesignSearch(scenario, objective, box, (), None, (), settings, notices)
    priced = search.run("occupancy", partial(search_by_occupancy, target))
    assert isinstance(priced, DesignResult)
    return priced
