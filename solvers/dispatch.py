"""From a scenario to a checked result, by any formulation and solver."""

import time
from dataclasses import replace
from typing import Any

from parkpermit.errors import InputError, NoEquilibriumError, SolverError
from parkpermit.models.arrays import Floats
from parkpermit.models.costs import CostFunctions
from parkpermit.models.diagnosis.routes import require_known_measure
from parkpermit.models.formulations import REDUCED
from parkpermit.models.problem import Problem, compile_problem
from parkpermit.models.solution import Solution
from parkpermit.notices import announce
from parkpermit.scenarios import Scenario
from parkpermit.solvers.check import Equilibrium, check
from parkpermit.solvers.newton.run import solve_reduced
from parkpermit.solvers.result import Result
from parkpermit.solvers.settings import NEWTON, SolverSettings, paired

MOST_ARCS_FOR_CONVEX_BY_DEFAULT = 20_000


def solve(
    scenario: Scenario | Any,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    *,
    start: Result | None = None,
    functions: CostFunctions | None = None,
    as_written: bool = False,
) -> Result:
    """The equilibrium of a scenario, or of a Pyomo model that `build` made, checked against the exact model.

    formulation: `convex` by default, or `reduced` for a very large scenario or the solver `newton`.
    start: an earlier result on the same network, to start from.
    functions: your own road or search time.
    as_written: solve a model with whatever you changed in it, and check its own constraints and optimality.

    Raises `InputError`, `NoEquilibriumError` or `SolverError`.
    """
    settings = SolverSettings.of(solver)
    if isinstance(scenario, Scenario):
        if as_written:
            raise InputError(
                "as_written is for a Pyomo model that you changed. Make one with build(scenario)."
            )
        return _solve_scenario(scenario, formulation, settings, start, functions)
    if not hasattr(scenario, "component_objects"):
        raise InputError(
            f"Cannot solve {scenario!r}: give a scenario, from load(), or a model, from build()."
        )
    if formulation or start or functions:
        raise InputError("A model already has its formulation, start and functions: give them to build().")
    return _solve_model(scenario, settings, as_written)


def _solve_scenario(
    scenario: Scenario,
    formulation: str | None,
    settings: SolverSettings,
    start: Result | None,
    functions: CostFunctions | None,
) -> Result:
    began = time.perf_counter()
    earlier = None if start is None else start.equilibrium
    require_known_measure(scenario)
    by_newton = formulation == REDUCED or settings.name == NEWTON
    reused = _reusable(earlier, scenario, functions) if by_newton else None
    problem = reused or compile_problem(scenario, functions)
    very_large = len(problem.chain.tail) > MOST_ARCS_FOR_CONVEX_BY_DEFAULT
    formulation, settings = paired(formulation, settings, REDUCED if very_large else "convex")
    solution = _run(problem, formulation, settings, earlier)
    equilibrium = check(problem, solution, settings.tolerance, str(settings.name))
    seconds = time.perf_counter() - began

    baseline = earlier.baseline if earlier and reused else baseline_cost(equilibrium, formulation, settings)
    result = Result(replace(equilibrium, baseline=baseline), formulation, settings, seconds)
    announce(equilibrium.notices if reused else result.notices)
    return result


def _solve_model(model: Any, settings: SolverSettings, as_written: bool) -> Result:
    from parkpermit.models.formulations.original import original_of
    from parkpermit.solvers.algebraic.solving import solve_model

    began = time.perf_counter()
    formulation, settings = paired(original_of(model).formulation, settings)
    equilibrium = solve_model(model, settings, as_written)
    seconds = time.perf_counter() - began
    baseline = baseline_cost(equilibrium, formulation, settings)
    result = Result(replace(equilibrium, baseline=baseline), formulation, settings, seconds)
    announce(result.notices)
    return result


def baseline_cost(equilibrium: Equilibrium, formulation: str, settings: SolverSettings) -> Floats | str:
    """Each row's cost with no sharing, or why there is none.

    Every formulation gives the same one, so the quickest is tried first.
    """
    problem = equilibrium.problem
    if problem.policy.kind == "none" and not equilibrium.solution.changed:
        return equilibrium.accounts.cost[:, 0]
    try:
        unshared = problem.unshared()
    except (NoEquilibriumError, InputError) as error:
        return f"the scenario has no equilibrium without sharing. {error}"
    attempts = [(REDUCED, SolverSettings(NEWTON, tolerance=settings.tolerance))]
    for name, how in attempts if formulation == REDUCED else [*attempts, (formulation, settings)]:
        try:
            return check(
                unshared, _run(unshared, name, how, None), how.tolerance, str(how.name)
            ).accounts.cost[:, 0]
        except SolverError as error:
            reason = f"the scenario could not be solved without sharing. {error}"
    return reason


def _reusable(
    earlier: Equilibrium | None, scenario: Scenario, functions: CostFunctions | None
) -> Problem | None:
    if earlier is None or earlier.problem.delays.functions != (functions or CostFunctions()):
        return None
    return earlier.problem.reallocated(scenario)


def _run(problem: Problem, formulation: str, settings: SolverSettings, start: Equilibrium | None) -> Solution:
    if start is not None and not _same_links_and_lots(problem, start.problem):
        raise InputError("The start is a result on other links or lots. Leave it out.")
    if formulation == REDUCED:
        return solve_reduced(problem, settings, start)
    from parkpermit.solvers.algebraic.solving import solve_formulation

    return solve_formulation(problem, formulation, settings, None if start is None else start.solution)


def _same_links_and_lots(one: Problem, other: Problem) -> bool:
    first, second = one.network, other.network
    return (len(first.links.tail), len(first.lots.node)) == (len(second.links.tail), len(second.lots.node))
