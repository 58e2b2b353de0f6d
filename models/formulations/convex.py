"""`convex`: an entropy program of Beckmann's and Fisk's kind. The multipliers of its limits are the prices.

    minimise    congestion + fixed costs + entropy + corrections
    subject to  flow_conservation, link_total, lot_limit, permit_market (or booking_market)

The paper has no such program. For the optimum, `congestion` is the cost of all delay instead of its integral,
and the program need not be convex.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_constant

from parkpermit.models.formulations.flows import (
    add_exposures,
    add_flow_conservation,
    add_limits,
    arc_flows,
    flow_model,
    load_of,
    split,
)
from parkpermit.models.formulations.kinds import Key, Model
from parkpermit.models.formulations.parameters import fixed_cost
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
    model.mode_entropy = pyo.Expression(expr=entropy(model, model.classes))
    model.lot_entropy = pyo.Expression(expr=entropy(model, model.nests))
    model.route_entropy = pyo.Expression(expr=entropy(model, model.route_nodes))
    model.entropy = pyo.Expression(expr=model.mode_entropy + model.lot_entropy + model.route_entropy)
    model.corrections = pyo.Expression(expr=corrections(model))
    model.potential = pyo.Objective(
        expr=model.congestion + model.fixed_costs + model.entropy + model.corrections
    )
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    start_at_free_flow(model)
    return model


def congestion(model: Model) -> Any:
    """The sum over roads (21) and searches (24) of  B * the integral of t(y) dy, from 0 to the load.

    B is the highest value of a minute among those who suffer the delay. For the optimum it is the sum of
    exposure * t(load), and the first call adds the variable `exposure`.

    Args:
        model: A model that has its flows and `add_limits`.
    """
    if not model.layout.problem.policy.tolled:
        return sum(_highest(model, delay) * _integral(model, delay) for delay in model.delays)
    if model.component("exposure") is None:
        add_exposures(model)
    return sum(model.exposure[delay] * _minutes(model, delay) for delay in model.delays)


def fixed_costs(model: Model) -> Any:
    """The sum over arcs of  x * (uncongested time, fares, fees, charges and the prior),

    plus  price_ceiling * operator_sales - price_floor * operator_purchases,  in each market.

    Args:
        model: A model that has its flows and `add_limits`.
    """
    cost = fixed_cost(model)
    total = sum(cost[arc] * flow for arc, flow in arc_flows(model).items())
    if model.component("operator_sales") is not None:
        total += model.price_ceiling * sum(model.operator_sales.values())
    if model.component("operator_purchases") is not None:
        total -= model.price_floor * sum(model.operator_purchases.values())
    return total


def entropy(model: Model, points: Any = None) -> Any:
    """The sum over points of  (sum of x ln x - X ln X) / scale,  X being the total of the point's flows x.

    Its derivative in x is ln(x / X) / scale, the term of (33) and (51) that makes each split a logit.

    Args:
        model: A model that began as `flow_model`.
        points: `model.classes`, `model.nests` or `model.route_nodes`; by default all of them.
    """
    flow, terms = arc_flows(model), []
    for key in model.points if points is None else points:
        point = model.layout.points[key]
        if len(point.arcs_out) > 1:
            parts, total = split(flow, point.arcs_out)
            terms.append((sum(x * pyo.log(x) for x in parts) - total * pyo.log(total)) / point.scale)
    return sum(terms)


def corrections(model: Model) -> Any:
    """Terms that give everyone their exact cost at the loads of the last solve. For each delay:

        B * curve_error * load  -  last_minutes * sum over arcs of (B * adds - value of a minute * suffers) x

    The first mends a fitted curve. The second gives back what the integral charges too much: to those with a
    lower value of time, and to the cars that stay on in a lot without searching. The optimum needs only the
    first, as  exposure * (curve_error + slope_error * load).

    Args:
        model: A model that has its flows and its `congestion`.
    """
    layout = model.layout
    fitted = [key for key, delay in layout.delays.items() if delay.curve and not delay.curve.exact]
    if layout.problem.policy.tolled:
        return sum(
            model.exposure[key] * (model.curve_error[key] + model.slope_error[key] * load_of(model, key))
            for key in fitted
        )
    flow = arc_flows(model)
    mended = sum(_highest(model, key) * model.curve_error[key] * load_of(model, key) for key in fitted)
    # Pyomo nests a sum of terms that have no variable one level a term, which a town's roads would overflow.
    over = {key: _overcharged(model, flow, key) for key in model.delays}
    return mended - sum(model.last_minutes[key] * one for key, one in over.items() if not is_constant(one))


def _integral(model: Model, delay: Key) -> Any:
    """Under direct cruising:  search_minutes * x + scan * (-x - N ln(1 - x / N)),  with x = N - vacant."""
    if curve := model.layout.delays[delay].curve:
        return curve.integral(load_of(model, delay))
    least, scan = model.layout.search_times(delay)
    spaces, vacant = model.spaces[delay[1]], model.vacant[delay[1:]]
    return (least - scan) * (spaces - vacant) - scan * spaces * pyo.log(vacant / spaces)


def _minutes(model: Model, delay: Key) -> Any:
    """Under direct cruising:  search_minutes + scan * x / (N - x)."""
    if curve := model.layout.delays[delay].curve:
        return curve.minutes(load_of(model, delay))
    least, scan = model.layout.search_times(delay)
    return least - scan + scan * model.spaces[delay[1]] / model.vacant[delay[1:]]


def _dearest(model: Model, delay: Key) -> tuple[str, float]:
    """The group that loses most by a minute of the delay, and that minute's weight."""
    layout = model.layout
    sufferers = {(layout.arcs[arc].group, weight): 0 for arc, weight in layout.delays[delay].suffers.items()}
    return max(sufferers, key=lambda one: model.value_of_time[one[0]].value * one[1])


def _highest(model: Model, delay: Key) -> Any:
    group, weight = _dearest(model, delay)
    return model.value_of_time[group] * (weight / 60)


def _overcharged(model: Model, flow: dict[Key, Any], key: Key) -> Any:
    delay, value, (dearest, weight) = model.layout.delays[key], model.value_of_time, _dearest(model, key)
    alike: dict[tuple[float, str, float], list[Any]] = {}
    for arc, adds in delay.adds.items():
        own = model.layout.arcs[arc].group, delay.suffers.get(arc, 0.0)
        if own != (dearest, weight * adds):
            alike.setdefault((weight * adds, *own), []).append(flow[arc])
    return sum(
        (value[dearest] * charged - value[group] * suffered) / 60 * sum(people)
        for (charged, group, suffered), people in alike.items()
    )
