"""`sweep`: checks the key and its values, and solves or searches at each."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parkpermit import storage
from parkpermit.experiments.sweeps.result import Sweep
from parkpermit.experiments.sweeps.values import parse_values
from parkpermit.failures import one_error
from parkpermit.models import CostFunctions
from parkpermit.models.formulations import REDUCED
from parkpermit.notices import announce, unannounced
from parkpermit.progress import counting
from parkpermit.scenarios import InputError, ParkPermitError, Scenario, keys
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.solvers import Result, SolverSettings, solve
from parkpermit.solvers.settings import paired

if TYPE_CHECKING:
    from parkpermit.surrogate import SearchResult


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
        **search: With an objective, the arguments of `optimize`. Its `checkpoint` is then a folder.
    """
    listed = parse_values(values) if isinstance(values, str) else [storage.plain(v) for v in values]
    _require_well_formed(scenario, key, listed)
    formulation, settings = paired(formulation, solver, REDUCED)
    if objective is None and search:
        raise InputError(f"{', '.join(search)}: only a search uses this; give an objective too")
    if objective is not None and key == "policy.kind":
        raise InputError("A search is always under the policy 'permits'; sweep policy.kind with no objective")
    policy, readers = scenario.settings.policy, keys.policies_that_read(key, scenario)
    kind = "permits" if objective else policy.kind
    if readers and not {kind, policy.baseline} & set(readers):
        announce([f"{key} has no effect under the policy '{kind}'; set policy.kind to '{readers[0]}'."])
    checkpoints = search.pop("checkpoint", None)
    steps: list[Result | SearchResult | ParkPermitError] = []

    def step(value: object) -> "Result | SearchResult":
        with unannounced():  # that the permits are scaled is what a sweep over their number asks for
            changed = scenario.with_settings({key: value})
        if key != "policy.permits":
            announce(notice for notice in changed.notices if notice not in scenario.notices)
        if objective is None:
            start = next((earlier for earlier in reversed(steps) if isinstance(earlier, Result)), None)
            return solve(changed, formulation, settings, start=start, functions=functions)
        from parkpermit.surrogate import optimize

        how: dict[str, Any] = {"formulation": formulation, "solver": settings, "functions": functions}
        how |= {"extras": False} | search
        if checkpoints is not None:
            how["checkpoint"] = Path(checkpoints, f"{changed.fingerprint[:16]}.json")
        with unannounced():  # a search's notices mean nothing without their step
            best = optimize(changed, objective, **how)
        announce(
            [
                *best.result.notices,
                *(f"{key}={value}: {n}" for n in best.notices if n not in best.result.notices),
            ]
        )
        return best

    with counting("Steps", len(listed), progress) as advance:
        for value in listed:
            try:
                steps.append(step(value))
            except ParkPermitError as error:
                steps.append(error.with_traceback(None))
            advance()
    swept = Sweep(scenario, key, tuple(listed), objective, tuple(steps))
    if all(isinstance(outcome, ParkPermitError) for outcome in steps):
        raise one_error(list(swept.failures), list(swept.failures.values()))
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
