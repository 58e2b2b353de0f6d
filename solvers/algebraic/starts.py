"""Solving the Pyomo formulations: which starts are tried, in what order, and with which options."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from parkpermit.errors import SolverError
from parkpermit.models.formulations import Model, formulate
from parkpermit.models.formulations.original import original_of
from parkpermit.models.formulations.values import (
    size_of,
    solution_of,
    start_at,
    start_at_free_flow,
    start_from_convex,
)
from parkpermit.models.problem import Problem
from parkpermit.models.solution import Solution
from parkpermit.solvers.algebraic.backends.backend import Backend
from parkpermit.solvers.algebraic.backends.discovery import find_backend
from parkpermit.solvers.algebraic.backends.smoothing import smoothed, start_slacks
from parkpermit.solvers.algebraic.changed import added_constraints, tolled_solution
from parkpermit.solvers.algebraic.rounds import Effort, settle
from parkpermit.solvers.settings import SolverSettings

Options = dict[str, object]

# For Ipopt and the solvers that take its options. The user's own come after these.
_IPOPT: Options = {
    "tol": 1e-9,
    "max_iter": 300,
    "mu_strategy": "monotone",
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
}
# Where cars fill every space exactly, the limits leave no interior unless they are relaxed a little.
_BOLD: Options = {"mu_strategy": "adaptive", "bound_relax_factor": 1e-11}
_CAUTIOUS: Options = {"bound_relax_factor": 1e-9, "nlp_scaling_method": "gradient-based", "max_iter": 1000}
_FAR: Options = {"max_iter": 100}
_NEAR: Options = {
    "mu_init": 1e-9,
    "bound_push": 1e-14,
    "slack_bound_push": 1e-14,
}
_WARM: Options = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-14,
    "warm_start_slack_bound_push": 1e-14,
    "warm_start_mult_bound_push": 1e-14,
    "mu_init": 1e-9,
    "max_iter": 60,
}


def solve_formulation(
    problem: Problem, formulation: str, settings: SolverSettings, start: Solution | None
) -> Solution:
    """The last point reached, converged or not: the caller checks it."""
    effort, backend = Effort(settings), find_backend(str(settings.name))
    model = formulate(problem, formulation)
    if start is not None:
        start_at(model, problem.levels_of(start))
    return _solve(model, backend, effort, solution_of, given=start is not None)


def solve_model(model: Model, settings: SolverSettings) -> Solution:
    """Solves a model from `build`, from its own values, and leaves the answer and the duals in it."""
    original, added = original_of(model), added_constraints(model)
    effort, backend = Effort(settings), find_backend(str(settings.name))
    read = partial(tolled_solution, added=added) if added else solution_of
    solution = _solve(model, backend, effort, read, given=original.has_new_start(model))
    if added and solution.added_residual > settings.tolerance and "infeasible" in effort.status.lower():
        raise SolverError(
            f"Solver '{backend.name}' found no flows that meet the added constraints: the nearest miss one "
            f"by {solution.added_residual:.3g} (its own status: {effort.status}). Loosen them."
        )
    return solution


def _solve(
    model: Model, backend: Backend, effort: Effort, read: Callable[[Model], Solution], given: bool
) -> Solution:
    if not model.layout.arcs:  # nobody travels
        return replace(read(model), statistics={"variables": 0, "constraints": 0, "iterations": 0})
    statistics: dict[str, object] = {}
    with smoothed(model) as solvable:
        session = backend.open(solvable)
        # The objective is scaled to minutes, so that the solver's tolerances suit any currency.
        base = _IPOPT | {"obj_scaling_factor": 1 / model.layout.problem.resources.per_minute}
        for start, suited in _starts(solvable, backend, effort, given):
            start_slacks(solvable)
            statistics = {"start": start, "start_iterations": effort.iterations or 0}
            options, warm = (base | suited, _WARM) if backend.takes_ipopt_options else ({}, {})
            residual = settle(solvable, session, partial(read, solvable), options, warm, effort)
            if residual <= effort.settings.tolerance or effort.spent:
                break
        statistics = {**size_of(solvable), "iterations": effort.iterations, **statistics}
    statistics |= {
        "solver_runs": effort.runs,
        "solver_status": effort.status,
        "solver_source": backend.source,
    }
    return replace(read(model), statistics=statistics)


def _starts(model: Model, backend: Backend, effort: Effort, given: bool) -> Iterator[tuple[str, Options]]:
    """Puts each start into the model in turn, and yields its name and the options that suit it."""
    problem = model.layout.problem
    if model.component("logsum") is None:  # a convex program, which any start will do for
        yield "given" if given else "free flow", _BOLD
        start_at_free_flow(model)
        yield "free flow", _CAUTIOUS
        return
    if given:
        levels = problem.levels_of(solution_of(model))
        yield "given", _FAR
        # An error in a logsum is multiplied by the scale under an exponential; loads and prices bear more.
        if np.isfinite(levels).all():
            start_at(model, levels)
            yield "given loads and prices", _FAR
    convex = formulate(problem, "convex")
    if np.isfinite(problem.levels_of(_solve(convex, backend, effort, solution_of, given=False))).all():
        start_from_convex(model, convex)
        yield "convex", _NEAR
    start_at_free_flow(model)
    yield "free flow", _FAR
