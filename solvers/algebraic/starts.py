"""Which starts are tried for each kind of formulation, in what order, and with which options."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from parkpermit.errors import SolverError
from parkpermit.models.formulations import Kind, Model, formulate
from parkpermit.models.formulations.values import (
    solution_of,
    start_at,
    start_at_free_flow,
    start_from_convex,
)
from parkpermit.solvers.algebraic.backends.backend import Backend, Ending
from parkpermit.solvers.algebraic.backends.discovery import find_backend
from parkpermit.solvers.algebraic.backends.smoothing import start_slacks
from parkpermit.solvers.algebraic.criteria import Criterion, Exact
from parkpermit.solvers.algebraic.homotopy import follow_demand
from parkpermit.solvers.algebraic.rounds import Effort, settle

Options = dict[str, object]
# Puts a start into the model, and yields its name and the options that suit it; it may have several, or none.
Start = Callable[[Model, Backend, Effort], Iterator[tuple[str, Options]]]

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


def try_starts(
    model: Model, backend: Backend, effort: Effort, criterion: Criterion, given: bool
) -> dict[str, object]:
    """Solves a smooth model from each start in turn until one passes, and says which was the last."""
    session, statistics = backend.open(model), {}
    warm = {name: value for name, value in _WARM.items() if name not in backend.unknown_options}
    for start, suited in _starts(model, backend, effort, given):
        start_slacks(model)
        statistics = {"start": start, "start_iterations": effort.iterations or 0}
        for scale in criterion.objective_scales(model, effort):
            options = _IPOPT | {"obj_scaling_factor": scale} | suited
            passed = (options, warm) if backend.takes_ipopt_options else ({}, {})
            if settle(model, session, criterion.residual, *passed, effort) <= effort.settings.tolerance:
                if criterion.own_miss(model).size <= effort.settings.tolerance:
                    return statistics
                break
        if effort.spent or effort.last.ending is Ending.OVERDETERMINED:
            break
    return statistics


def _starts(model: Model, backend: Backend, effort: Effort, given: bool) -> Iterator[tuple[str, Options]]:
    if model.formulation_kind is Kind.PROGRAM:  # convex, so that any start will do
        yield "given" if given else "free flow", _BOLD
        if backend.takes_ipopt_options:
            start_at_free_flow(model)
            yield "free flow", _CAUTIOUS
        return
    # The path needs a square system, and a solver that goes on from where it is put.
    on_its_own = model.component("complementarity_gap") is not None and backend.takes_ipopt_options
    usual = SHARP if model.layout.problem.chain.is_sharp else ON_ITS_OWN if on_its_own else HELPED
    for start in [_given, *usual] if given else usual:
        yield from start(model, backend, effort)


def _given(model: Model, backend: Backend, effort: Effort) -> Iterator[tuple[str, Options]]:
    given = solution_of(model)
    yield "given", _FAR
    # An error in a logsum is multiplied by the scale under an exponential; loads and prices bear more.
    if np.isfinite(given.unknowns).all():
        start_at(model, given.unknowns, given.tolls, given.shares)
        yield "given loads and prices", _FAR


def from_convex(model: Model, backend: Backend, effort: Effort) -> Iterator[tuple[str, Options]]:
    """Its prices are duals, so a solver of another family has Ipopt make this start, without its options."""
    problem = model.layout.problem
    convex, spent_on = formulate(problem, "convex"), effort
    if not backend.takes_ipopt_options:
        backend, spent_on = find_backend("ipopt"), Effort(replace(effort.settings, options={}))
    try:
        try_starts(convex, backend, spent_on, Exact(effort.settings), given=False)
    except SolverError:
        if spent_on is effort:
            raise
        return
    if np.isfinite(solution_of(convex).unknowns).all():
        start_from_convex(model, convex)
        yield "convex", _NEAR


def from_free_flow(model: Model, backend: Backend, effort: Effort) -> Iterator[tuple[str, Options]]:
    if backend.takes_ipopt_options and follow_demand(model, backend, _IPOPT, effort):
        yield "free flow", _NEAR
    else:
        start_at_free_flow(model)
        yield "free flow", _FAR


ON_ITS_OWN: list[Start] = [from_free_flow, from_convex]
HELPED: list[Start] = [from_convex, from_free_flow]
SHARP: list[Start] = [from_convex]
