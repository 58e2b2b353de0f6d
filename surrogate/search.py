"""`optimize`: the one entry to the searches, over allocations or over designs."""

from collections.abc import Callable, Iterable
from os import PathLike

from parkpermit.errors import InputError
from parkpermit.models.parking.times import CostFunctions
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.ranges import Ranges
from parkpermit.solvers import Result, SolverSettings
from parkpermit.solvers.arguments import require_scenario
from parkpermit.surrogate.allocations.limits import Limits, listed
from parkpermit.surrogate.allocations.search import AllocationSearch
from parkpermit.surrogate.checkpoint import is_of_a_black_box
from parkpermit.surrogate.designs.ranges import box_of
from parkpermit.surrogate.designs.search import DesignSearch
from parkpermit.surrogate.methods.ask_and_tell import MethodFactory
from parkpermit.surrogate.methods.gradient.search import why_no_gradient
from parkpermit.surrogate.methods.registry import method_of
from parkpermit.surrogate.objectives import objective_of
from parkpermit.surrogate.requirements import parse_requirements
from parkpermit.surrogate.result import SearchResult
from parkpermit.surrogate.settings import SearchSettings

_MOST_KEYS_FOR_KRIGING = 6


def optimize(
    scenario: Scenario,
    objective: str | Callable[[Result], float | None] = "equity",
    method: str | MethodFactory | None = None,
    budget: int | None = None,
    seed: int = 0,
    *,
    jobs: int = 1,
    limits: Limits | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = False,
    verify: bool = True,
    extras: bool = True,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    functions: CostFunctions | None = None,
    vary: Ranges | None = None,
    require: Iterable[str] | str | None = None,
    allocate: str | None = None,
    scheduler: str | None = None,
    starts: int | None = None,
    against: Scenario | None = None,
) -> SearchResult:
    """The best allocation of the scenario's permits that is found, or with `vary` the best design.

    Args:
        scenario: What to search, from `load`.
        objective: `equity`, `welfare`, `surplus`, `social_welfare`, `social_welfare_free_rationing`,
            `revenue`, `gini`, `social_cost` or `total_cost`; `min:` or `max:` before any number of the
            summary; a registered name; or a function of a result, which is minimised.
        method: `kriging`, `rbf`, `ga`, `perturbation`, `mpec`, a registered name, or a factory as for
            `register_method`. For allocations also `exchange`, and for designs `gradient`. By default
            `gradient` for more than six keys that are all real, and else `kriging`.
        budget: The most allocations or designs to solve; by default 600, or 2,000 for `gradient`.
        seed: Of the search's random numbers.
        jobs: How many processes solve a batch; -1 for one on each core. The result does not depend on it.
        limits: The least and most permits of groups or rows, as texts for `parse_limit` or as a mapping of
            what it returns.
        checkpoint: A file in which to keep finished evaluations, and from which to resume.
        progress: Whether to show a bar on standard error.
        verify: Whether to solve the best point once more, by Pyomo and Ipopt.
        extras: Whether to work out the baselines and rotation, in up to four solves beyond the budget.
        formulation: As for `solve`, but `reduced` by default.
        solver: As for `solve`.
        functions: Your own road or search time, as for `solve`.
        vary: The keys of a design and their ranges, as `{"policy.permits": (100, 300)}` or as texts such as
            `"lots.kerb.fee=0:5"`. The result is then a `DesignResult`.
        require: What a design must meet, as texts such as `"gini<=0.2"`.
        allocate: `equity` or a measure of welfare, for which `exchange` optimises the allocation at each
            design. By default the scenario's own allocation is scaled to the design's permits.
        scheduler: The address of a Dask scheduler, whose workers then solve the batches.
        starts: From how many designs `gradient` descends; by default 6, or 1 for over 30 keys.
            For `mpec` with `vary` it is 3.
        against: The scenario from which gains are measured. The search leaves it as it is.

    Raises:
        InputError: An argument is wrong, or the objective has no value anywhere.
        NoEquilibriumError: The scenario has no equilibrium, or no design that was tried meets `require`.
        SolverError: The solver failed at every point, or the second solve disagrees.
    """
    require_scenario(scenario)
    goal, ranges = objective_of(objective, scenario), listed(limits)
    requirements = parse_requirements(require, scenario)
    box, notices = (None, []) if vary is None else box_of(scenario, vary)
    if method is None:
        wanted = box and (box.size > _MOST_KEYS_FOR_KRIGING or starts is not None)
        possible = box and not why_no_gradient(scenario, box, allocate is not None)
        # A search that Kriging has begun goes on with it.
        method = "gradient" if wanted and possible and not is_of_a_black_box(checkpoint) else "kriging"
    name, strategy = method_of(method)
    if starts is not None and not (strategy.takes_starts and box):
        raise InputError(
            f"Method '{name}' takes no starts here; leave them out, or use --vary and --method gradient."
        )
    settings = SearchSettings(
        budget=strategy.budget if budget is None else budget,
        seed=seed,
        jobs=jobs,
        checkpoint=checkpoint,
        progress=progress,
        verify=verify,
        extras=extras,
        formulation=formulation,
        solver=solver,
        functions=functions,
        scheduler=scheduler,
        starts=starts,
        against=against,
    )
    if box:
        if not strategy.designs:
            raise InputError(
                f"Method '{name}' searches allocations only. Use 'kriging' for a design, and add "
                "--allocate equity to optimise the allocation at each one."
            )
        designs = DesignSearch(scenario, goal, box, requirements, allocate, ranges, settings, notices)
        return designs.run(name, strategy.designs)
    if requirements or allocate is not None or not strategy.allocations:
        option = "require" if requirements else "allocate" if allocate is not None else f"Method '{name}'"
        raise InputError(
            f"{option} belongs to a search over designs; add the keys to vary, as in "
            "--vary policy.permits=100:300."
        )
    allocations = AllocationSearch(scenario, goal, ranges, settings, (goal,) if strategy.feedback else ())
    return allocations.run(name, strategy.allocations)
