"""From a scenario to a checked result, by any formulation and solver."""

import time
from dataclasses import replace
from typing import Any

from parkpermit.errors import InputError, SolverError
from parkpermit.models.formulations import REDUCED, fits
from parkpermit.models.parking.compiling import compile_problem, reallocated, require_known_measure
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.times import CostFunctions
from parkpermit.notices import announce
from parkpermit.progress import stage
from parkpermit.scenarios import Scenario
from parkpermit.solvers.baseline import equilibrium_of, matching_rows, with_baseline
from parkpermit.solvers.equilibrium import Equilibrium
from parkpermit.solvers.result import Result
from parkpermit.solvers.settings import NEWTON, SolverSettings, paired, paired_for

MOST_ARCS_FOR_CONVEX_BY_DEFAULT = 8_000
_LONG_WAIT = (
    "The '{}' model has {:,} flow variables, and may take minutes. Formulation 'reduced' finds the same "
    "equilibrium in seconds."
)


def solve(
    scenario: Scenario | Any,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    *,
    start: Result | None = None,
    functions: CostFunctions | None = None,
    as_written: bool = False,
    against: Scenario | Result | None = None,
    gap: float | None = None,
) -> Result:
    """The equilibrium of a scenario, or of a Pyomo model that `build` made, checked against the exact model.

    Args:
        scenario: A scenario, or a model from `build`.
        formulation: `convex`, `complementarity`, `gap`, `reduced`, or one that you registered. By default the
            solver's own; and where no solver is named either, `convex` for a small scenario, and
            `reduced` for a large one, at an infinite scale, or if `convex` fails. A scenario with variants is
            solved by their formulation in place of `reduced`.
        solver: A solver's name, or `SolverSettings`.
        start: An earlier result on the same links and lots, to start from. Any setting or number may have
            changed since. Its routes are used again where they still hold.
        functions: Your own road or search time.
        as_written: Solve a model with whatever you changed in it, and check its own constraints and
            optimality.
        against: Another scenario with the same people, or its result. Gains are measured from it, under its
            own policy, and not from `policy.baseline`.
        gap: The largest relative gap that is accepted where a scale is infinite; by default 1e-8.

    Raises:
        InputError: The input is wrong.
        NoEquilibriumError: No flows and prices can satisfy the scenario.
        SolverError: The solver is missing or failed, or its answer did not pass the check.
    """
    settings = SolverSettings.of(solver)
    settings = settings if gap is None else replace(settings, gap=gap)
    if not isinstance(against, Scenario | Result | None):
        raise InputError(
            f"Cannot measure gains against {against!r}: give a scenario, from load(), or a result."
        )
    if isinstance(scenario, Scenario):
        if as_written:
            raise InputError(
                "as_written is for a Pyomo model that you changed. Make one with build(scenario)."
            )
        return _solve_scenario(scenario, formulation, settings, start, functions, against)
    if not hasattr(scenario, "component_objects"):
        raise InputError(
            f"Cannot solve {scenario!r}: give a scenario, from load(), or a model, from build()."
        )
    if against:
        raise InputError(
            "Gains of a model cannot be measured against another scenario: state it as a variant."
        )
    if formulation or start or functions:
        raise InputError("A model already has its formulation, start and functions: give them to build().")
    return _solve_model(scenario, settings, as_written)


def is_large(problem: Problem) -> bool:
    """Whether a Pyomo formulation would keep its user waiting, where `reduced` would not."""
    return len(problem.chain.tail) > MOST_ARCS_FOR_CONVEX_BY_DEFAULT


def _solve_scenario(
    scenario: Scenario,
    formulation: str | None,
    settings: SolverSettings,
    start: Result | None,
    functions: CostFunctions | None,
    against: Scenario | Result | None,
) -> Result:
    began, earlier = time.perf_counter(), start.equilibrium if start else None
    require_known_measure(scenario)
    if against:  # before any work
        matching_rows(scenario, against.scenario if isinstance(against, Result) else against)
    with stage("Finding the routes"):
        problem = _compiled(scenario, functions or CostFunctions(), earlier)
    is_variant = bool(scenario.settings.variants)
    we_choose = formulation is None and not (settings.name or settings.options or settings.time_limit)
    usual = REDUCED if is_large(problem) or problem.chain.is_sharp else "convex"
    formulation, settings = paired_for(scenario, formulation, settings, usual)
    if formulation != REDUCED and is_large(problem) and fits(problem, formulation) and not is_variant:
        announce([_LONG_WAIT.format(formulation, int(problem.live_arcs.sum()))])
    with stage(f"Solving policy '{problem.policy.kind}' by '{formulation}'"):
        try:
            equilibrium = equilibrium_of(problem, formulation, settings, earlier)
        except SolverError as error:
            if formulation == REDUCED or is_variant or not we_choose:
                raise
            announce([f"Trying formulation '{REDUCED}', as '{formulation}' failed. {error}"])
            formulation, settings = REDUCED, replace(settings, name=NEWTON)
            equilibrium = equilibrium_of(problem, formulation, settings, earlier)
    before = against.equilibrium if isinstance(against, Result) else against
    equilibrium = with_baseline(equilibrium, formulation, settings, earlier, before)
    return _result(equilibrium, formulation, settings, began, start)


def _solve_model(model: Any, settings: SolverSettings, as_written: bool) -> Result:
    from parkpermit.models.formulations.original import original_of
    from parkpermit.solvers.algebraic.solving import solve_model

    began = time.perf_counter()
    formulation, settings = paired(original_of(model).formulation, settings)
    equilibrium = with_baseline(solve_model(model, settings, as_written), formulation, settings)
    return _result(equilibrium, formulation, settings, began, None)


def _result(
    equilibrium: Equilibrium, formulation: str, settings: SolverSettings, began: float, start: Result | None
) -> Result:
    result = Result(equilibrium, formulation, settings, time.perf_counter() - began)
    heard = start.own_notices if start else ()
    announce(notice for notice in result.own_notices if notice not in heard)
    return result


def _compiled(scenario: Scenario, functions: CostFunctions, earlier: Equilibrium | None) -> Problem:
    if earlier is None:
        return compile_problem(scenario, functions)
    like = earlier.problem
    reused = reallocated(like, scenario) if like.functions == functions else None
    problem = reused or compile_problem(scenario, functions, like=like)
    if _shape(problem) != _shape(like):
        raise InputError("The start is a result on other links or lots. Leave it out.")
    return problem


def _shape(problem: Problem) -> tuple[int, int]:
    return len(problem.network.links.tail), len(problem.network.lots.node)
