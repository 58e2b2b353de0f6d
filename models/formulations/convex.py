"""`convex`: an entropy program of Beckmann's and Fisk's kind. The multipliers of its limits are the prices.

    minimise    congestion + fixed costs + entropy + corrections
    subject to  flow_conservation, link_total, lot_limit, and the limits of the policy's rules

The paper has no such program. For the optimum, `congestion` is the cost of all delay instead of its integral,
and the program need not be convex.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_constant

from parkpermit.models.formulations.components import arc_flows, has
from parkpermit.models.formulations.costs import fixed_cost
from parkpermit.models.formulations.curves import Fitted
from parkpermit.models.formulations.delays import add_exposures, fit_error, integral_of, load_of, minutes_of
from parkpermit.models.formulations.flows import add_flow_conservation, add_limits, flow_model, split
from parkpermit.models.formulations.kinds import Key, Model
from parkpermit.models.formulations.layout import Limit
from parkpermit.models.formulations.limits import ceiling_of, floor_of
from parkpermit.models.formulations.values import start_at_free_flow
from parkpermit.models.parking.problem import Problem

__all__ = ["congestion", "corrections", "entropy", "fixed_costs", "formulate"]


def formulate(problem: Problem) -> Model:
    """The `convex` model, started at free flow.

    Args:
        problem: The compiled scenario, as a formulation's builder is given it.
    """
    model = flow_model(problem)
    add_flow_conservation(model)
    add_limits(model)
    model.congestion = pyo.Expression(expr=congestion(model))
    model.fixed_costs = pyo.Expression(expr=fixed_costs(model))
    for layer in model.layout.choices:  # mode_entropy, lot_entropy, route_entropy and so on
        points = model.layout.points_of(layer)
        model.add_component(f"{layer}_entropy", pyo.Expression(expr=entropy(model, points)))
    model.entropy = pyo.Expression(
        expr=sum(model.component(f"{one}_entropy") for one in model.layout.choices)
    )
    model.corrections = pyo.Expression(expr=corrections(model))
    model.potential = pyo.Objective(
        expr=model.congestion + model.fixed_costs + model.entropy + model.corrections
    )
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    start_at_free_flow(model)
    return model


def congestion(model: Model) -> Any:
    """The sum over roads (21), searches (24) and rules of  B * the integral of t(y) dy, from 0 to the load.

    B is the highest value of a minute among those who suffer the delay. For the optimum it is the sum of
    exposure * t(load), and the first call adds the variable `exposure`.

    Args:
        model: A model that has its flows and `add_limits`.
    """
    if not model.layout.problem.tolled:
        return sum(_highest(model, delay) * integral_of(model, delay) for delay in model.delays)
    if model.component("exposure") is None:
        add_exposures(model)
    return sum(model.exposure[delay] * minutes_of(model, delay) for delay in model.delays)


def fixed_costs(model: Model) -> Any:
    """The sum over arcs of  x * (uncongested time, fares, fees, charges and the prior),

    plus  price_ceiling * operator_sales - price_floor * operator_purchases,  in each market.

    Args:
        model: A model that has its flows and `add_limits`.
    """
    cost = fixed_cost(model)
    total = sum(cost[arc] * flow for arc, flow in arc_flows(model).items())
    for family in model.layout.limit_families:
        if has(model, family.names.sales):
            total += ceiling_of(model, family) * sum(model.component(family.names.sales).values())
        if has(model, family.names.purchases):
            total -= floor_of(model, family) * sum(model.component(family.names.purchases).values())
    return total


def entropy(model: Model, points: Any = None) -> Any:
    """The sum over points of  (sum of x ln x - X ln X) / scale,  X being the total of the point's flows x.

    Its derivative in x is ln(x / X) / scale, the term of (33) and (51) that makes each split a logit.
    A point whose scale is infinite has none.

    Args:
        model: A model that began as `flow_model`.
        points: `model.classes`, `model.nests` or `model.route_nodes`; by default all of them.
    """
    flow, terms = arc_flows(model), []
    for key in model.points if points is None else points:
        point = model.layout.points[key]
        if len(point.arcs_out) > 1 and not point.is_sharp:
            parts, total = split(flow, point.arcs_out)
            terms.append((sum(x * pyo.log(x) for x in parts) - total * pyo.log(total)) / point.scale)
    return sum(terms)


def corrections(model: Model) -> Any:
    """Terms that give everyone their exact cost at the loads of the last solve. For each delay:

        B * curve_error * load  -  last_minutes * sum over arcs of (B * adds - value of a minute * suffers) x

    The first mends a fitted curve. The second gives back what the integral charges too much: to those with a
    lower value of time, and to the cars that stay on in a lot without searching. The optimum needs only the
    first, as  exposure * (curve_error + slope_error * load).

    A queue's dual likewise charges all at the highest value of time, and last_queue gives the excess back.

    Args:
        model: A model that has its flows and its `congestion`.
    """
    layout = model.layout
    fitted = [
        key
        for key, delay in layout.delays.items()
        if isinstance(delay.curve, Fitted) and not delay.curve.exact
    ]
    if layout.problem.tolled:
        return sum(model.exposure[key] * fit_error(model, key) for key in fitted)
    flow = arc_flows(model)
    mended = sum(_highest(model, key) * fit_error(model, key) * load_of(model, key) for key in fitted)
    excesses = [(model.last_minutes[key], _overcharged(model, flow, key)) for key in model.delays]
    excesses += [
        (model.last_queue[queue.names.limit, *queue.place], _overcharged_in_queue(flow, queue))
        for queue in layout.queues
    ]
    # Pyomo nests a sum of terms that have no variable one level a term, which a town's roads would overflow.
    return mended - sum(minutes * excess for minutes, excess in excesses if not is_constant(excess))


class _Loss(NamedTuple):
    """So many minutes, at a group's value of time."""

    group: str
    minutes: float

    def worth(self, model: Model) -> Any:
        return model.value_of_time[self.group] * (self.minutes / 60)


def _dearest(model: Model, key: Key) -> _Loss:
    """The greatest loss by a minute of the delay, for each unit that the loser adds to its load."""
    delay, arcs = model.layout.delays[key], model.layout.arcs
    losses = dict.fromkeys(
        _Loss(arcs[arc].group, weight / delay.adds.get(arc, 1.0)) for arc, weight in delay.suffers.items()
    )
    return max(losses, key=lambda loss: model.value_of_time[loss.group].value * loss.minutes)


def _highest(model: Model, key: Key) -> Any:
    return _dearest(model, key).worth(model)


def _overcharged(model: Model, flow: dict[Key, Any], key: Key) -> Any:
    """The sum of x * (what the integral charges - what is suffered), for a minute of the delay."""
    delay, dearest = model.layout.delays[key], _dearest(model, key)
    alike = defaultdict(list)
    for arc in delay.adds | delay.suffers:
        charged = _Loss(dearest.group, dearest.minutes * delay.adds.get(arc, 0.0))
        suffered = _Loss(model.layout.arcs[arc].group, delay.suffers.get(arc, 0.0))
        if charged != suffered:
            alike[charged, suffered].append(flow[arc])
    return sum(
        (charged.worth(model) - suffered.worth(model)) * sum(people)
        for (charged, suffered), people in alike.items()
    )


def _overcharged_in_queue(flow: dict[Key, Any], queue: Limit) -> Any:
    highest = queue.dual_per_price
    excess = {arc: highest * queue.takes.get(arc, 0.0) - borne for arc, borne in queue.bears.items()}
    return sum(amount * flow[arc] for arc, amount in excess.items() if amount)
