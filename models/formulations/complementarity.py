"""`complementarity`: the optimality conditions of the entropy program, with the prices as variables.

It has no objective. Each class meets delays at its own value of time, so that needs no correction here.
"""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from parkpermit.models.formulations import Model
from parkpermit.models.formulations.conditions import add_prices, add_times, detour
from parkpermit.models.formulations.flows import arc_flows, bookings, flow_model
from parkpermit.models.formulations.values import start_at_free_flow
from parkpermit.models.problem import Problem


def formulate(problem: Problem) -> Model:
    model = flow_model(problem)
    add_times(model)
    add_prices(model)
    add_point_flows(model)
    add_logit_choice(model)
    add_markets(model)
    start_at_free_flow(model)
    return model


def add_point_flows(model: Model) -> None:
    """X = the people who start at a point + the sum of x over its arcs in (A5)."""
    flow, points = arc_flows(model), model.layout.points
    model.point_flow = pyo.Var(model.points)
    model.flow_conservation = pyo.Constraint(
        model.points,
        rule=lambda m, *key: (
            m.point_flow[key] == points[key].arrivals + sum(flow[a] for a in points[key].arcs_in)
        ),
    )


def add_logit_choice(model: Model) -> None:
    """chance = exp(-scale * (c + V[head] - V[tail]));  x = X * chance (A7);  the chances sum to 1 (A10).

    The last is stated as a logarithm, which is nearly linear in V and holds however few people pass.
    """
    flow, arcs, points = arc_flows(model), model.layout.arcs, model.layout.points
    for variable in flow.values():
        variable.domain = pyo.Reals  # the exponential keeps flows positive, and a bound would only hinder
    model.chance = pyo.Expression(
        model.arcs, rule=lambda m, *key: pyo.exp(-points[arcs[key].tail].scale * detour(m, arcs[key]))
    )
    model.logit_choice = pyo.Constraint(
        model.arcs, rule=lambda m, *key: flow[key] == m.point_flow[arcs[key].tail] * m.chance[key]
    )
    model.chances_sum_to_one = pyo.Constraint(
        model.points, rule=lambda m, *key: pyo.log(sum(m.chance[arc] for arc in points[key].arcs_out)) == 0
    )


def add_markets(model: Model) -> None:
    """Each price is 0 unless its limit binds:

    0 <= lot_price     _|_  parked <= spaces      (27, 28)
    0 <= permit_price  _|_  bookings <= permits   (A27, A28)
    """
    layout = model.layout
    model.lot_limit = Complementarity(
        model.limited_lots,
        rule=lambda m, lot: complements(m.parked[lot] <= layout.spaces[lot], m.lot_price[lot] >= 0),
    )
    if layout.has_market:
        price, limit = model.component(layout.market_price), layout.problem.policy.limit
        model.add_component(
            layout.market, Complementarity(expr=complements(bookings(model) <= limit, price >= 0))
        )
