"""A path to the solution of the equilibrium conditions from an empty district, where it is known.

With next to nobody travelling, free-flow logsums and zero prices meet every equation F(x) = 0 but those that
bring people in. So F(x) = (1 - share) F(empty) is the equilibrium of a share of the demand, and that share is
raised to 1 in steps, each starting from the one before. On the way each condition 0 <= a _|_ b >= 0 is the
smooth equation  a + b = sqrt(a^2 + b^2 + 2 mu),  which says that a b = mu with both positive. The system is
then square, and the solver is asked only to solve equations. At full demand mu is lowered in the same way.
"""

from collections.abc import Callable, Mapping
from typing import Any

import pyomo.environ as pyo

from parkpermit.models.formulations import Model
from parkpermit.models.formulations.flows import arc_flows
from parkpermit.models.formulations.values import start_at_free_flow
from parkpermit.solvers.algebraic.backends.backend import Backend, Outcome
from parkpermit.solvers.algebraic.backends.smoothing import active, pairs, start_slacks
from parkpermit.solvers.algebraic.rounds import Effort

_FIRST_SHARE = 1e-4
_FIRST_MU, _LAST_MU = 1.0, 1e-8  # in people times minutes
_STEP = {"tol": 1e-6, "max_iter": 25}
_LONG_STEP = {"tol": 1e-6, "max_iter": 200}
_EASY = 10  # iterations, below which the next step is doubled
_SHORTEST_STEP, _MOST_STEPS = 2e-3, 60


def follow_demand(model: Model, backend: Backend, options: Mapping[str, object], effort: Effort) -> bool:
    """Leaves in a smooth model the end of the path, and returns whether that is at full demand."""
    start_at_free_flow(model)
    path = model.clone()
    twins = list(zip(active(model, pyo.Var), active(path, pyo.Var), strict=True))
    per_minute = model.layout.problem.resources.per_minute
    _empty(path)
    _open_equations(path)
    _smooth_pairs(path, per_minute)
    session, variables = backend.open(path), [variable for _, variable in twins]

    def walk(move_to: Callable[[float], None], step: float) -> bool:
        """From 0 to 1. A step that fails is taken back and shortened."""
        reached = 0.0
        for _ in range(_MOST_STEPS):
            values, aim = [variable.value for variable in variables], min(reached + step, 1.0)
            move_to(aim)
            # Where a price must jump before anybody answers to it, no shorter step helps: more iterations do.
            stuck = step < _SHORTEST_STEP
            run = effort.run(session, {**options, **(_LONG_STEP if stuck else _STEP)})
            if run.finished:
                if (reached := aim) == 1.0:
                    return True
                step *= 2 if stuck or (run.iterations or 0) < _EASY else 1
                continue
            _set(variables, values)
            if stuck or effort.spent or run.outcome is Outcome.OVERDETERMINED:
                break
            step = (aim - reached) / 4
        return False

    arrived = walk(lambda share: path.absent.set_value(1 - share), 0.25)
    if arrived and pairs(path):
        walk(lambda part: path.mu.set_value(_FIRST_MU * (_LAST_MU / _FIRST_MU) ** part), 0.5)
    _set([variable for variable, _ in twins], [variable.value for variable in variables])
    return arrived


def _empty(model: Model) -> None:
    counts = ("link_flow", "point_flow", "exposure", "operator_sales", model.layout.market.use)
    totals = [model.component(name) for name in counts]
    flows = [
        *arc_flows(model).values(),
        *(flow for part in totals if part is not None for flow in part.values()),
    ]
    flows = [flow for flow in flows if not flow.fixed]
    _set(flows, [_FIRST_SHARE * flow.value for flow in flows])
    start_slacks(model)


def _open_equations(model: Model) -> None:
    """F(x) = 0 becomes F(x) = absent * F(the model's values)."""
    model.absent = pyo.Param(mutable=True, initialize=1.0)
    for row in active(model, pyo.Constraint):
        if row.equality and abs(miss := (pyo.value(row.body, exception=False) or 0.0) - row.ub) > 1e-9:
            row.set_value(row.body - miss * model.absent == row.upper)


def _smooth_pairs(model: Model, per_minute: float) -> None:
    model.mu = pyo.Param(mutable=True, initialize=_FIRST_MU)
    for pair in pairs(model):
        if pair.component("ccon") is not None:
            a, b = pair.v, pair.c.body - pair.c.lower
            a.setlb(None)
            pair.c.set_value(a + b == pyo.sqrt(a * a + b * b + 2 * per_minute * model.mu))
    if model.component("gap_penalty") is not None:
        model.gap_penalty.set_value(0.0)
    elif model.component("complementarity_gap") is not None:
        model.complementarity_gap.set_value(0.0)
        for variable in active(model, pyo.Var):  # a square system leaves no bound anything to decide
            variable.domain, variable.bounds = pyo.Reals, (None, None)


def _set(variables: list[Any], values: list[float]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)
