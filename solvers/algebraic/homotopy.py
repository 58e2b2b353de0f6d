"""A path to the solution of the equilibrium conditions from an empty district, where it is known.

With next to nobody travelling, free-flow logsums and zero prices meet every equation F(x) = 0 but those that
bring people in. So F(x) = (1 - share) F(empty) is the equilibrium of a share of the demand, and that share is
raised to 1 in steps, each starting from the one before. On the way each condition 0 <= a _|_ b >= 0 is the
smooth equation  a + b = sqrt(a^2 + b^2 + 2 mu),  which says that a b = mu with both positive. The system is
then square, and the solver is asked only to solve equations. At full demand mu is lowered in the same way.

When a lot fills, its price may have to leap before anybody gives way, and no step in the share is short
enough. So the share is an unknown too, and what is raised is the share plus a small multiple of the prices.
"""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from parkpermit.models.formulations import Model
from parkpermit.models.formulations.flows import arc_flows
from parkpermit.models.formulations.values import start_at_free_flow
from parkpermit.progress import stage
from parkpermit.solvers.algebraic.backends.backend import Backend, Ending, Session
from parkpermit.solvers.algebraic.backends.smoothing import active, pairs, start_slacks
from parkpermit.solvers.algebraic.rounds import Effort

_NAME = "homotopy_in_demand"
_FIRST_SHARE = 1e-4
_FIRST_MU, _LAST_MU = 1.0, 1e-8  # in people times minutes
_PRICE_WEIGHT = 0.002  # the share of the demand that a minute's worth of price counts for
_STEP = {"tol": 1e-6, "max_iter": 25}
_EASY = 10  # iterations, below which the next step is doubled
_FIRST_STEP, _SHORT_STEP, _SHORTEST_STEP, _MOST_STEPS = 0.25, 0.02, 1e-4, 100


def follow_demand(model: Model, backend: Backend, options: Mapping[str, object], effort: Effort) -> bool:
    """Leaves in a smooth model the end of the path, and returns whether that is at full demand."""
    start_at_free_flow(model)
    path = model.clone()
    twins = list(zip(active(model, pyo.Var), active(path, pyo.Var), strict=True))
    per_minute = model.layout.problem.resources.per_minute
    _empty(path)
    path.add_component(_NAME, steering := pyo.Block(concrete=True))
    people = _open_equations(path, steering)
    prices = _smooth_pairs(path, steering, per_minute)
    steering.aim = pyo.Param(mutable=True, initialize=0.0)
    steering.weight = pyo.Param(mutable=True, initialize=0.0)
    steering.progress = pyo.Expression(expr=steering.share + steering.weight * sum(prices) / per_minute)
    # A line search lets the other equations be missed by no more than this one is, so it must weigh much.
    steering.step = pyo.Constraint(expr=100 * people * (steering.progress - steering.aim) == 0)
    walk = _Walk(path, backend.open(path), {**options, **_STEP}, effort)
    with stage("Raising the demand from free flow"):
        arrived = walk.to_full_demand()
        if arrived and prices:
            walk.to_sharp_pairs()
    _set([variable for variable, _ in twins], [variable.value for _, variable in twins])
    return arrived


class _Walk:
    def __init__(self, path: Model, session: Session, options: Mapping[str, object], effort: Effort) -> None:
        self.steering, self.variables = path.component(_NAME), active(path, pyo.Var)
        self.session, self.options, self.effort = session, options, effort

    def to_full_demand(self) -> bool:
        share, step, weight = self.steering.share, _FIRST_STEP, 0.0
        for _ in range(_MOST_STEPS):
            before, values = share.value, self._values()
            step = step if weight else min(step, 1 - before)
            solved = self._advance(step, weight)
            if solved and share.value > 1 + 1e-9:  # with prices in the step, its end cannot be aimed at
                solved = self._advance(1 - share.value, 0.0)
            if solved and abs(share.value - 1) <= 1e-9:
                return True
            if solved and share.value > before - _SHORTEST_STEP:
                step *= 2 if (self.effort.last.iterations or 0) < _EASY else 1
                continue
            _set(self.variables, values)
            if step < _SHORTEST_STEP or self._hopeless():
                break
            step /= 4
            # Where falling prices led back along the path, they are left out again.
            weight = 0.0 if solved else _PRICE_WEIGHT if step < _SHORT_STEP else weight
        return False

    def to_sharp_pairs(self) -> None:
        mu, factor = self.steering.mu, 1e-4
        while (before := mu.value) > 2 * _LAST_MU and factor < 0.5 and not self._hopeless():
            values = self._values()
            mu.set_value(max(before * factor, _LAST_MU))
            if not self._advance(0.0, 0.0):
                _set(self.variables, values)
                mu.set_value(before)
                factor **= 0.25

    def _advance(self, step: float, weight: float) -> bool:
        self.steering.weight.set_value(weight)
        self.steering.aim.set_value(pyo.value(self.steering.progress) + step)
        return self.effort.run(self.session, self.options).finished

    def _values(self) -> list[float]:
        return [variable.value for variable in self.variables]

    def _hopeless(self) -> bool:
        return self.effort.spent or self.effort.last.ending is Ending.OVERDETERMINED


def _empty(model: Model) -> None:
    counts = ["link_flow", "point_flow", "exposure"]
    counts += [name for one in model.layout.rule_limits.values() for name in (one.names.use, one.names.sales)]
    totals = [model.component(name) for name in counts if name]
    flows = [
        *arc_flows(model).values(),
        *(flow for part in totals if part is not None for flow in part.values()),
    ]
    flows = [flow for flow in flows if not flow.fixed]
    _set(flows, [_FIRST_SHARE * flow.value for flow in flows])
    start_slacks(model)


def _open_equations(model: Model, steering: Any) -> float:
    """F(x) = 0 becomes F(x) = (1 - share) F(the model's values). Returns the size of that, in people."""
    steering.share, size = pyo.Var(initialize=0.0), 1.0
    for row in active(model, pyo.Constraint):
        if row.equality and abs(miss := (pyo.value(row.body, exception=False) or 0.0) - row.ub) > 1e-9:
            row.set_value(row.body - miss * (1 - steering.share) == row.upper)
            size += abs(miss)
    return size


def _smooth_pairs(model: Model, steering: Any, per_minute: float) -> list[Any]:
    """Returns the side of each condition that is 0 in an empty district: its price."""
    steering.mu, prices = pyo.Param(mutable=True, initialize=_FIRST_MU), []
    for pair in pairs(model):
        if pair.component("ccon") is not None:
            a, b = pair.v, pair.c.body - pair.c.lower
            a.setlb(None)
            prices.append(min(a, b, key=lambda side: pyo.value(side, exception=False) or 0.0))
            pair.c.set_value(a + b == pyo.sqrt(a * a + b * b + 2 * per_minute * steering.mu))
    if model.component("gap_penalty") is not None:
        model.gap_penalty.set_value(0.0)
    elif model.component("complementarity_gap") is not None:
        model.complementarity_gap.set_value(0.0)
        # The equations keep prices positive: a bound would only hinder.
        for variable in active(model, pyo.Var):
            variable.domain = pyo.Reals
    return prices


def _set(variables: list[Any], values: list[float]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)
