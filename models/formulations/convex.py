"""`convex`: the entropy program of the paper's Appendix. The multipliers of its limits are the prices.

minimise    congestion + fixed costs + entropy + corrections
subject to  flow_conservation, link_total, lot_limit, permit_market (or booking_market)
"""

from typing import Any

import pyomo.environ as pyo

from parkpermit.models.formulations import Model
from parkpermit.models.formulations.flows import (
    add_flow_conservation,
    add_limits,
    arc_flows,
    flow_model,
    load_of,
    split,
)
from parkpermit.models.formulations.layout import Key
from parkpermit.models.formulations.values import start_at_free_flow
from parkpermit.models.problem import Problem

__all__ = ["congestion", "corrections", "entropy", "fixed_costs", "formulate"]


def formulate(problem: Problem) -> Model:
    model = flow_model(problem)
    add_flow_conservation(model)
    add_limits(model)
    model.congestion = pyo.Expression(expr=congestion(model))
    model.fixed_costs = pyo.Expression(expr=fixed_costs(model))
    model.entropy = pyo.Expression(expr=entropy(model))
    model.corrections = pyo.Expression(expr=corrections(model))
    model.potential = pyo.Objective(
        expr=model.congestion + model.fixed_costs + model.entropy + model.corrections
    )
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    start_at_free_flow(model)
    return model


def congestion(model: Model) -> Any:
    """The sum over roads (21) and searches (24) of  B * integral of t(y) dy, from 0 to the load.

    B is the highest value of time among those who meet the delay.
    """
    highest, curves = _highest_values_of_time(model), model.layout.curves
    return sum(highest[delay] * curves[delay].integral(load_of(model, delay)) for delay in model.delays)


def fixed_costs(model: Model) -> Any:
    """The sum over arcs of  x * (fares, fees, charges, the cruising prior and uncongested time)."""
    return sum(model.layout.arcs[arc].fixed_cost * flow for arc, flow in arc_flows(model).items())


def entropy(model: Model) -> Any:
    """The sum over points of  (sum of x ln x - X ln X) / scale,  X being the total of the point's flows x.

    Its derivative in x is ln(x / X) / scale, the term of (33) and (51) that makes each split a logit.
    """
    flow, terms = arc_flows(model), []
    for point in model.layout.points.values():
        if len(point.arcs_out) > 1:
            parts, total = split(flow, point.arcs_out)
            terms.append((sum(x * pyo.log(x) for x in parts) - total * pyo.log(total)) / point.scale)
    return sum(terms)


def corrections(model: Model) -> Any:
    """Linear terms that give everyone their exact cost at the loads of the last solve:

    B * curve_error * load  -  sum over arcs of (B - own value of time) * last_minutes * x
    """
    layout, highest = model.layout, _highest_values_of_time(model)
    overcharged: dict[Key, list[Any]] = {}
    for key, flow in arc_flows(model).items():
        arc = layout.arcs[key]
        for delay in arc.delays:
            if arc.per_minute < highest[delay]:
                overcharged.setdefault(delay, []).append((highest[delay] - arc.per_minute) * flow)
    fitted = [delay for delay, curve in layout.curves.items() if not curve.exact]
    return sum(highest[delay] * model.curve_error[delay] * load_of(model, delay) for delay in fitted) - sum(
        model.last_minutes[delay] * sum(terms) for delay, terms in overcharged.items()
    )


def _highest_values_of_time(model: Model) -> dict[Key, float]:
    highest = dict.fromkeys(model.layout.delays, 0.0)
    for arc in model.layout.arcs.values():
        for delay in arc.delays:
            highest[delay] = max(highest[delay], arc.per_minute)
    return highest
