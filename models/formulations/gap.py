"""`gap`: the paper's variational inequality (51) as the program of Aghassi, Bertsimas and Perakis (2006).

x solves the inequality  F(x)'(y - x) >= 0  for all feasible y  exactly when it solves the linear program
min F(x)'y. So: minimise that program's duality gap, over feasible flows and feasible duals together. The
duals are the logsums and the prices, and the least gap is 0. The program is not convex.
"""

from typing import Any

import pyomo.environ as pyo

from parkpermit.models.formulations import Kind, Model
from parkpermit.models.formulations.conditions import add_prices, add_times, detour
from parkpermit.models.formulations.flows import (
    add_flow_conservation,
    add_limits,
    arc_flows,
    bookings,
    flow_model,
    split,
)
from parkpermit.models.formulations.values import start_at_free_flow
from parkpermit.models.problem import Problem


def formulate(problem: Problem) -> Model:
    model = flow_model(problem)
    add_flow_conservation(model)
    add_limits(model)
    add_times(model)
    add_prices(model)
    add_dual_feasibility(model)
    model.formulation_kind = Kind.GAP
    model.duality_gap = pyo.Objective(expr=duality_gap(model))
    start_at_free_flow(model)
    return model


def add_dual_feasibility(model: Model) -> None:
    """reduced_cost = c + ln(x / X) / scale + V[head] - V[tail] >= 0, on every arc (A4)."""
    flow, layout = arc_flows(model), model.layout
    model.reduced_cost = pyo.Var(model.arcs, within=pyo.NonNegativeReals)
    model.dual_feasibility = pyo.Constraint(model.arcs)
    for point in layout.points.values():
        parts, total = split(flow, point.arcs_out)
        log_total = pyo.log(total)
        for arc, x in zip(point.arcs_out, parts, strict=True):
            log_share = pyo.log(x) - log_total if len(parts) > 1 else 0.0
            model.dual_feasibility[arc] = (
                model.reduced_cost[arc] == detour(model, layout.arcs[arc]) + log_share / point.scale
            )


def duality_gap(model: Model) -> Any:
    """F(x)'x - (people'V - limits'prices), which where flow is conserved is

    the sum over arcs of x * reduced_cost  +  the sum over limits of price * room left.

    In this form no large numbers cancel.
    """
    layout = model.layout
    terms = [flow * model.reduced_cost[arc] for arc, flow in arc_flows(model).items()]
    terms += [model.lot_price[lot] * (spaces - model.parked[lot]) for lot, spaces in layout.spaces.items()]
    if layout.has_market:
        terms.append(model.component(layout.market_price) * (layout.problem.policy.limit - bookings(model)))
    return sum(terms)
