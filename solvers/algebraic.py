"""Solving the Pyomo formulations: which starts are tried, in what order, and with which options."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from parkpermit.models.formulations import Model, formulate
from parkpermit.models.formulations.values import size_of, solution_of, start_at, start_at_free_flow
from parkpermit.models.problem import Problem
from parkpermit.models.solution import Solution
from parkpermit.solvers.algebraic_rounds import WARM, Effort, settle
from parkpermit.solvers.backends.backend import Backend
from parkpermit.solvers.backends.discovery import find_backend
from parkpermit.solvers.backends.smoothing import smoothed
from parkpermit.solvers.settings import SolverSettings

Options = dict[str, object]

_IPOPT: Options = {
    "tol": 1e-9,
    "max_iter": 300,
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
}
_CAUTIOUS: Options = {"mu_strategy": "monotone", "nlp_scaling_method": "gradient-based", "max_iter": 1000}
_NEAR: Options = {"mu_strategy": "monotone", "mu_init": 1e-6, "bound_push": 1e-9, "slack_bound_push": 1e-9}


def solve_formulation(
    problem: Problem, formulation: str, settings: SolverSettings, start: Solution | None
) -> Solution:
    """The last point reached, converged or not: the caller checks it."""
    return solved_model(problem, formulation, settings, start)[1]


def solved_model(
    problem: Problem, formulation: str, settings: SolverSettings, start: Solution | None = None
) -> tuple[Model, Solution]:
    effort, backend = Effort(settings), find_backend(settings.name or "ipopt")
    model = formulate(problem, formulation)
    if start is not None:
        start_at(model, problem.levels_of(start))
    return model, _solve(model, backend, effort, solution_of, given=start is not None)


def _solve(
    model: Model, backend: Backend, effort: Effort, read: Callable[[Model], Solution], given: bool
) -> Solution:
    statistics: dict[str, object] = {}
    if not model.layout.arcs:  # nobody travels
        return replace(read(model), statistics={"variables": 0, "constraints": 0, "iterations": 0})
    with smoothed(model) as solvable:
        session = backend.open(solvable)
        # The objective is scaled to minutes, so that the solver's tolerances suit any currency.
        base = _IPOPT | {"obj_scaling_factor": 1 / model.layout.problem.resources.per_minute}
        for statistics["start"], extra in _starts(solvable, backend, effort, given):
            options, warm = (base | extra, WARM) if backend.takes_ipopt_options else ({}, {})
            residual = settle(solvable, session, partial(read, solvable), options, warm, effort)
            if residual <= effort.settings.tolerance:
                break
        statistics |= size_of(solvable)
    statistics |= {
        "iterations": effort.iterations,
        "solver_runs": effort.runs,
        "solver_status": effort.status,
        "solver_source": backend.source,
    }
    return replace(read(model), statistics=statistics)


def _starts(model: Model, backend: Backend, effort: Effort, given: bool) -> Iterator[tuple[str, Options]]:
    """Puts each start in the model in turn, and yields its name and the options that suit it."""
    problem = model.layout.problem
    yield "given" if given else "free flow", {}
    if model.component("logsum") is not None:
        convex = _solve(formulate(problem, "convex"), backend, effort, solution_of, given=False)
        if np.isfinite(levels := problem.levels_of(convex)).all():
            start_at(model, levels)
            yield "convex", _NEAR
    else:
        start_at_free_flow(model)
        yield "free flow", _CAUTIOUS
