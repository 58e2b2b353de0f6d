"""`sweep`: checks the key and its values, and solves or searches at each."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from parkpermit import storage
from parkpermit.execution.executor import Executor
from parkpermit.execution.plugins import active, code_marks
from parkpermit.execution.store import Record, Store, digest
from parkpermit.experiments.solving import Solving, SolvingInTurn, policies_solved
from parkpermit.experiments.sweeps.kept import KeptResult
from parkpermit.experiments.sweeps.result import Sweep
from parkpermit.experiments.sweeps.values import parse_values
from parkpermit.failures import one_error
from parkpermit.models import CostFunctions
from parkpermit.notices import announce, unannounced
from parkpermit.progress import counting
from parkpermit.scenarios import InputError, ParkPermitError, Scenario, keys
from parkpermit.scenarios.guards import require_usable
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.solvers import Result, SolverSettings
from parkpermit.solvers.arguments import require_scenario
from parkpermit.solvers.quantities import summarised
from parkpermit.solvers.result import revision_for
from parkpermit.solvers.settings import paired_for

if TYPE_CHECKING:
    from parkpermit.surrogate import SearchResult

Step: TypeAlias = "Result | SearchResult | ParkPermitError"


def sweep(
    scenario: Scenario,
    key: str,
    values: Iterable[object] | str,
    objective: str | None = None,
    *,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    functions: CostFunctions | None = None,
    progress: bool = False,
    against: Scenario | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    **search: Any,
) -> Sweep:
    """Solves the scenario at each value of one key. Raises only if no step has a result.

    Args:
        scenario: The scenario that every step changes.
        key: A setting, such as `policy.permits`, or table cells, such as `demand.visitor.users.factor`.
        values: A list, or text such as `"2000:3000:100"` or `"none,permits"`.
        objective: If given, the allocation is optimised for it at each step.
        formulation: As for `solve`, but `reduced` by default.
        solver: A solver's name, or its settings.
        functions: Your own road or search time.
        progress: Whether to show the steps done and the time left, on standard error.
        against: The scenario from which every step's gains are measured. The key does not change it.
        jobs: Worker processes on this machine; -1 for one on each core.
        scheduler: The address of a Dask scheduler, whose workers then do the steps.
        checkpoint: A folder in which finished work is kept, and from which the sweep resumes.
        **search: With an objective, the further arguments of `optimize`.
    """
    require_scenario(scenario)
    listed = parse_values(values) if isinstance(values, str) else list(values)
    listed = [storage.plain(value, infinity="inf") for value in listed]
    _require_well_formed(scenario, key, listed)
    announce(keys.compounding(scenario, [key]))
    solving = Solving(*paired_for(scenario, formulation, solver), functions, against)
    if objective is None and search:
        raise InputError(f"{', '.join(search)}: only a search uses this; give an objective too")
    if objective is not None and key == "policy.kind":
        raise InputError("A search is always under the policy 'permits'; sweep policy.kind with no objective")
    changed = partial(_changed, scenario, key)
    with Executor(jobs, scheduler) as executor:
        scenarios, steps = _scenarios(scenario, key, listed)
        store = None
        if objective is None:
            work: Callable[[Scenario], Step] = SolvingInTurn(solving)
            if checkpoint is not None and scenarios:
                require_usable(Path(checkpoint))
                store = Store(Path(checkpoint))
        else:
            work = partial(_search, objective=objective, solving=solving, folder=checkpoint, search=search)
        executor.prepare(len(scenarios))
        if store:
            executor.enter_context(store.opened())
            names = {number: _name(one, solving) for number, one in scenarios.items()}
            steps |= _kept(store, names, scenarios, solving)
        pending = [number for number in scenarios if number not in steps]
        with counting("Steps", len(pending), progress) as advance:
            for number, step in executor.each(lambda number: work(changed(listed[number])), pending):
                steps[number] = step
                if store and isinstance(step, Result):
                    store.keep(names[number], Record(step.summary(), [], {}))
                elif objective:
                    _announce_search(step, f"{key}={listed[number]}")
                advance()
    swept = Sweep(scenario, key, tuple(listed), objective, tuple(steps[n] for n in sorted(steps)), against)
    if not swept.results:
        raise one_error(list(swept.failures), list(swept.failures.values()))
    announce(swept.notices)
    return swept


def _require_well_formed(scenario: Scenario, key: str, values: list[object]) -> None:
    """A mistyped key or value stops the sweep before it starts. One that the tables cannot bear is a row."""
    if not values:
        raise InputError(f"{key} has no values to sweep over; give at least one")
    problems = InputLog()
    for value in values:
        with problems.gathering():
            keys.check(scenario, key, value)
    if problems.errors:
        raise InputError(list(dict.fromkeys(problems.errors))[:10])


def _changed(scenario: Scenario, key: str, value: object) -> Scenario:
    with unannounced():
        return scenario.with_settings({key: value})


def _scenarios(
    scenario: Scenario, key: str, values: Sequence[object]
) -> tuple[dict[int, Scenario], dict[int, Step]]:
    """By the step's number: its scenario, or else why it has none."""
    scenarios, failures = {}, dict[int, Step]()
    for number, value in enumerate(values):
        try:
            scenarios[number] = _changed(scenario, key, value)
        except ParkPermitError as error:
            failures[number] = error.with_traceback(None)
    if key != "policy.permits":  # that the permits are scaled is what a sweep over their number asks for
        said = (notice for one in scenarios.values() for notice in one.notices)
        announce(notice for notice in dict.fromkeys(said) if notice not in scenario.notices)
    return scenarios, failures


def _name(scenario: Scenario, solving: Solving) -> str:
    """It changes with all that the step's summary depends on."""
    settings = [one.settings.as_dict() for one in (scenario, solving.against) if one]
    code = [plugin.text for plugin in active()], code_marks(settings, solving.formulation, plugins=active())
    revision = revision_for(*policies_solved(scenario, solving.against))
    return digest("step", revision, scenario.fingerprint, settings, solving.identity(), code, summarised())


def _kept(
    store: Store, names: dict[int, str], scenarios: dict[int, Scenario], solving: Solving
) -> dict[int, Step]:
    pending, kept = store.left_to_do(list(names.values()), "steps"), dict[int, Step]()
    for number, name in names.items():
        if name not in pending and (record := store.record(name)):
            kept[number] = KeptResult(scenarios[number], record["row"], solving)
    said = (notice for step in kept.values() if isinstance(step, Result) for notice in step.notices)
    announce(dict.fromkeys(said))
    return kept


def _search(
    scenario: Scenario,
    objective: str,
    solving: Solving,
    folder: str | PathLike[str] | None,
    search: dict[str, Any],
) -> Step:
    from parkpermit.surrogate import optimize

    how: dict[str, Any] = solving.arguments | {"extras": False} | search
    if folder is not None:
        how["checkpoint"] = Path(folder, f"{scenario.fingerprint[:16]}.json")
    try:
        with unannounced():  # a search's notices mean nothing without their step
            return optimize(scenario, objective, **how)
    except ParkPermitError as error:
        return error.with_traceback(None)


def _announce_search(step: Any, name: str) -> None:
    if not isinstance(step, ParkPermitError):
        own = [f"{name}: {notice}" for notice in step.notices if notice not in step.result.notices]
        announce([*step.result.notices, *own])
