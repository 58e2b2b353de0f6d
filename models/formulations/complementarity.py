"""`complementarity`: the equilibrium conditions themselves, with the prices as variables.

It has no objective. Each class meets delays at its own value of time, and only arrivals search, so neither
needs a correction here.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from parkpermit.models.formulations.conditions import add_costs, add_prices, add_times
from parkpermit.models.formulations.flows import (
    add_operator,
    arc_flows,
    entering,
    flow_model,
    has_set_price,
    net_demand,
)
from parkpermit.models.formulations.kinds import Model
from parkpermit.models.formulations.parameters import in_period
from parkpermit.models.formulations.sets import joined, per_market
from parkpermit.models.formulations.values import start_at_free_flow
from parkpermit.models.parking.problem import Problem


def formulate(problem: Problem) -> Model:
    model = flow_model(problem)
    add_times(model)
    add_prices(model)
    add_costs(model)
    add_point_flows(model)
    add_mode_choice(model)
    add_lot_choice(model)
    add_route_choice(model)
    add_logsums(model)
    add_lot_prices(model)
    add_markets(model)
    start_at_free_flow(model)
    return model


def add_point_flows(model: Model) -> None:
    """point_flow X = the people who start at a point, or come to it (A5)."""
    flow = arc_flows(model)
    for variable in flow.values():
        variable.domain = pyo.Reals  # the logit keeps flows positive, and a bound would only hinder
    model.point_flow = pyo.Var(model.points)
    model.flow_conservation = pyo.Constraint(
        model.points, rule=lambda m, *point: m.point_flow[point] == entering(m, flow, point)
    )


def add_mode_choice(model: Model) -> None:
    """A class splits over its modes:  mode_flow = X * exp(-mode_scale * (mode_cost - V))."""
    model.mode_share = _logit(model, model.mode_cost)
    model.mode_choice = pyo.Constraint(
        model.mode_choices,
        rule=lambda m, row, status, mode: (
            m.mode_flow[row, status, mode] == m.point_flow[row, status] * m.mode_share[row, status, mode]
        ),
    )


def add_lot_choice(model: Model) -> None:
    """Those who pick a lot before they set out:  lot_flow = X * exp(-lot_scale * (lot_cost - V))."""
    model.lot_share = _logit(model, model.lot_cost)
    model.lot_choice = pyo.Constraint(
        model.lot_choices,
        rule=lambda m, row, mode, *lot: (
            m.lot_flow[row, mode, *lot] == m.point_flow[row, mode] * m.lot_share[row, mode, *lot]
        ),
    )


def add_route_choice(model: Model) -> None:
    """At a node i, a commodity k takes the link to j:  route_flow = X * exp(-scale * (route_cost - V))."""
    model.route_share = _logit(model, model.route_cost)
    model.route_choice = pyo.Constraint(
        model.route_choices,
        rule=lambda m, k, i, *j: m.route_flow[k, i, *j] == m.point_flow[k, i] * m.route_share[k, i, *j],
    )


def add_logsums(model: Model) -> None:
    """V is the logsum exactly if the shares at its point sum to 1 (48-50).

    That is stated as a logarithm, which is nearly linear in V and holds however few people pass.
    """
    points = model.layout.points
    model.chance = joined(pyo.Expression, model.route_share, model.lot_share, model.mode_share)
    model.logit_choice = joined(pyo.Constraint, model.route_choice, model.lot_choice, model.mode_choice)
    model.chances_sum_to_one = pyo.Constraint(
        model.points,
        rule=lambda m, *point: pyo.log(sum(m.chance[arc] for arc in points[point].arcs_out)) == 0,
    )


def add_lot_prices(model: Model) -> None:
    """present <= spaces  _|_  lot_price >= 0   (27, 28)."""
    model.lot_limit = Complementarity(
        model.limited_lots,
        rule=lambda m, *lot: complements(
            m.present[lot] <= in_period(m, "spaces", *lot), m.lot_price[lot] >= 0
        ),
    )


def add_markets(model: Model) -> None:
    """In each market (A27, A28), and likewise for the shared spaces under booking:

    permits_used - operator_sales <= permits  _|_  permit_price >= price_floor
    permit_price <= price_ceiling             _|_  operator_sales >= 0

    Where floor and ceiling are equal, both are equations.
    """
    layout = model.layout
    if not layout.markets:
        return
    add_operator(model)
    price, size = model.component(layout.market.price), model.component(layout.market.size)
    if has_set_price(model):
        model.permit_market = per_market(model, pyo.Constraint, lambda t: net_demand(model, t) == size)
        model.price_cap = per_market(model, pyo.Constraint, lambda t: price[t] == model.price_ceiling)
        return
    floor = model.price_floor if layout.problem.policy.floor else 0
    cleared = per_market(
        model, Complementarity, lambda t: complements(net_demand(model, t) <= size, price[t] >= floor)
    )
    model.add_component(layout.market.limit, cleared)
    if model.component("operator_sales") is not None:
        model.price_cap = per_market(
            model,
            Complementarity,
            lambda t: complements(price[t] <= model.price_ceiling, model.operator_sales[t] >= 0),
        )


def _logit(model: Model, cost: Any) -> Any:
    def share(m: Model, *arc: Any) -> Any:
        return pyo.exp(-m.layout.points[arc[:2]].scale * (cost[arc] - m.logsum[arc[:2]]))

    return pyo.Expression(cost.index_set(), rule=share)
