"""`gap`: the paper's variational inequality (51) as the program of Aghassi, Bertsimas and Perakis (2006).

x solves the inequality  F(x)'(y - x) >= 0  for all feasible y  exactly when it solves the linear program
min F(x)'y. So: minimise that program's duality gap, over feasible flows and feasible duals together. The
duals are the logsums and the prices, and the least gap is 0. The program is not convex.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkpermit.models.formulations.components import arc_flows, by_arc, entry, has
from parkpermit.models.formulations.conditions import add_costs, add_prices, add_times
from parkpermit.models.formulations.flows import add_flow_conservation, flow_model, split
from parkpermit.models.formulations.kinds import Kind, Model
from parkpermit.models.formulations.limits import (
    add_limit,
    ceiling_of,
    floor_of,
    net_demand,
    price_of,
    size_of,
)
from parkpermit.models.formulations.values import start_at_free_flow
from parkpermit.models.parking.problem import Problem


def formulate(problem: Problem) -> Model:
    model = flow_model(problem)
    add_flow_conservation(model)
    for family in model.layout.limit_families:
        add_limit(model, family)
    add_times(model)
    add_prices(model)
    add_costs(model)
    add_dual_feasibility(model)
    model.formulation_kind = Kind.GAP
    model.duality_gap = pyo.Objective(expr=duality_gap(model))
    start_at_free_flow(model)
    return model


def add_dual_feasibility(model: Model) -> None:
    """For each mode, lot and link (A4):  reduced_cost = its cost + ln(x / X) / scale - V >= 0.

    At an infinite scale the logarithm drops out. A price lies between floor and ceiling.
    """
    flow, layout = arc_flows(model), model.layout
    cost = by_arc(model, "cost")
    model.reduced_cost = pyo.Var(model.arcs, within=pyo.NonNegativeReals)
    model.dual_feasibility = pyo.Constraint(model.arcs)
    for key, point in layout.points.items():
        parts, total = split(flow, point.arcs_out)
        log_total = pyo.log(total)
        for arc, x in zip(point.arcs_out, parts, strict=True):
            is_logit = len(parts) > 1 and not point.is_sharp
            log_share = (pyo.log(x) - log_total) / point.scale if is_logit else 0.0
            model.dual_feasibility[arc] = model.reduced_cost[arc] == cost[arc] + log_share - model.logsum[key]
    for family in layout.rule_limits.values():
        ceiling = ceiling_of(model, family) if np.isfinite(family.ceiling) else None
        for limit in family.limits.values():
            price_of(model, limit).bounds = floor_of(model, family), ceiling


def duality_gap(model: Model) -> Any:
    """F(x)'x - (people'V - limits'prices), which where flow is conserved is the sum of

    x * reduced_cost over arcs,  price * room left over limits,  and in each market
    operator_sales * (price_ceiling - price) + operator_purchases * (price - price_floor).

    In this form no large numbers cancel.
    """
    layout = model.layout
    terms = [flow * model.reduced_cost[arc] for arc, flow in arc_flows(model).items()]
    for family in layout.limit_families:
        for place, limit in () if family.has_set_price else family.limits.items():
            price = price_of(model, limit)
            room = size_of(model, limit) - net_demand(model, limit)
            terms.append(limit.unit * price * room)
            if has(model, family.names.sales):
                terms.append(entry(model, family.names.sales, place) * (ceiling_of(model, family) - price))
            if has(model, family.names.purchases):
                terms.append(entry(model, family.names.purchases, place) * (price - floor_of(model, family)))
    return sum(terms)
