"""What `complementarity` and `gap` share: times, prices and logsums as variables."""

from typing import Any

import pyomo.environ as pyo

from parkpermit.models.formulations import Kind, Model
from parkpermit.models.formulations.flows import load_of
from parkpermit.models.formulations.layout import Arc


def add_times(model: Model) -> None:
    """minutes[delay] = t(load) + curve_error, for each congested road (21) and each search (24)."""
    model.minutes = pyo.Var(model.delays)
    model.time_function = pyo.Constraint(
        model.delays,
        rule=lambda m, *delay: (
            m.minutes[delay] == m.layout.curves[delay].minutes(load_of(m, delay)) + m.curve_error[delay]
        ),
    )


def add_prices(model: Model) -> None:
    """lot_price[lot] >= 0, permit_price (or booking_shadow_price) >= 0, and each point's logsum V (48-50)."""
    model.formulation_kind = Kind.CONDITIONS
    model.lot_price = pyo.Var(model.limited_lots, within=pyo.NonNegativeReals)
    if model.layout.has_market:
        model.add_component(model.layout.market_price, pyo.Var(within=pyo.NonNegativeReals))
    model.logsum = pyo.Var(model.points)


def detour(model: Model, arc: Arc) -> Any:
    """c + V[head] - V[tail]: what taking an arc adds to the cost expected at its point. V is 0 at a target.

    c is the arc's fixed cost, its delays at its people's own value of time, and the price that it faces.
    """
    terms = [arc.per_minute * model.minutes[delay] for delay in arc.delays]
    if arc.lot is not None:
        terms.append(model.lot_price[arc.lot])
    if arc.in_market:
        terms.append(model.component(model.layout.market_price))
    if arc.head:
        terms.append(model.logsum[arc.head])
    return sum(terms) - model.logsum[arc.tail] + arc.fixed_cost
