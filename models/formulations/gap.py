"""`gap`: the paper's variational inequality (51) as the program of Aghassi, Bertsimas and Perakis (2006).

x solves the inequality  F(x)'(y - x) >= 0  for all feasible y  exactly when it solves the linear program
min F(x)'y. So: minimise that program's duality gap, over feasible flows and feasible duals together. The
duals are the logsums and the prices, and the least gap is 0. The program is not convex.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkpermit.models.formulations.conditions import add_costs, add_prices, add_times
from parkpermit.models.formulations.flows import (
    add_flow_conservation,
    add_lot_limits,
    add_market_limits,
    arc_flows,
    flow_model,
    has_set_price,
    net_demand,
    split,
)
from parkpermit.models.formulations.kinds import Kind, Model
from parkpermit.models.formulations.parameters import in_period
from parkpermit.models.formulations.values import start_at_free_flow
from parkpermit.models.parking.problem import Problem


def formulate(problem: Problem) -> Model:
    model = flow_model(problem)
    add_flow_conservation(model)
    add_lot_limits(model)
    add_market_limits(model)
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

    A permit's price lies between floor and ceiling.
    """
    flow, layout = arc_flows(model), model.layout
    costs = {"mode": model.mode_cost, "lot": model.lot_cost, "route": model.route_cost}
    model.reduced_cost = pyo.Var(model.arcs, within=pyo.NonNegativeReals)
    model.dual_feasibility = pyo.Constraint(model.arcs)
    for key, point in layout.points.items():
        parts, total = split(flow, point.arcs_out)
        log_total = pyo.log(total)
        for arc, x in zip(point.arcs_out, parts, strict=True):
            log_share = pyo.log(x) - log_total if len(parts) > 1 else 0.0
            model.dual_feasibility[arc] = (
                model.reduced_cost[arc]
                == costs[point.choice][arc] + log_share / point.scale - model.logsum[key]
            )
    for t in layout.markets if layout.problem.policy.tradable else ():
        ceiling = model.price_ceiling if np.isfinite(layout.problem.policy.ceiling) else None
        model.permit_price[t].bounds = model.price_floor, ceiling


def duality_gap(model: Model) -> Any:
    """F(x)'x - (people'V - limits'prices), which where flow is conserved is the sum of

    x * reduced_cost over arcs,  price * room left over limits,  and in each market
    operator_sales * (price_ceiling - price) + operator_purchases * (price - price_floor).

    In this form no large numbers cancel.
    """
    layout = model.layout
    terms = [flow * model.reduced_cost[arc] for arc, flow in arc_flows(model).items()]
    for lot in layout.lot_limits:
        terms.append(model.lot_price[lot] * (in_period(model, "spaces", *lot) - model.present[lot]))
    for t in () if has_set_price(model) else layout.markets:
        price = model.component(layout.market.price)[t]
        terms.append(price * (model.component(layout.market.size) - net_demand(model, t)))
        if model.component("operator_sales") is not None:
            terms.append(model.operator_sales[t] * (model.price_ceiling - price))
        if model.component("operator_purchases") is not None:
            terms.append(model.operator_purchases[t] * (price - model.price_floor))
    return sum(terms)
