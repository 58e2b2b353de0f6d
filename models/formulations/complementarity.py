"""`complementarity`: the equilibrium conditions themselves, with the prices as variables.

It has no objective. Each class meets delays at its own value of time, and only arrivals search, so neither
needs a correction here.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from parkpermit.models.formulations.components import add_family, arc_flows, by_arc, entry, has, joined
from parkpermit.models.formulations.conditions import add_costs, add_prices, add_times
from parkpermit.models.formulations.flows import entering, flow_model
from parkpermit.models.formulations.kinds import Key, Model
from parkpermit.models.formulations.layout import LimitFamily
from parkpermit.models.formulations.limits import (
    add_sales,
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
    add_times(model)
    add_prices(model)
    add_costs(model)
    add_point_flows(model)
    for choice in model.layout.choices:
        add_logit(model, choice)
    add_logsums(model)
    if problem.chain.is_sharp:
        add_cheapest_choices(model)
    for family in model.layout.limit_families:
        add_clearing(model, family)
    start_at_free_flow(model)
    return model


def add_point_flows(model: Model) -> None:
    """point_flow X = the people who start at a point, or come to it (A5)."""
    flow = arc_flows(model)
    for variable in flow.values():
        variable.domain = pyo.Reals  # the conditions keep flows positive, and a bound would only hinder
    model.point_flow = pyo.Var(model.points)
    model.flow_conservation = pyo.Constraint(
        model.points, rule=lambda m, *point: m.point_flow[point] == entering(m, flow, point)
    )


def add_logit(model: Model, choice: str) -> None:
    """People split over their modes, lots or links:  flow = X * exp(-scale * (cost - V))."""
    layout, flow, cost = model.layout, model.component(f"{choice}_flow"), model.component(f"{choice}_cost")
    tails = {arc: layout.arcs[arc].tail for arc in layout.arcs_of(choice)}
    tails = {arc: point for arc, point in tails.items() if not layout.points[point].is_sharp}

    def logit(arc: Key) -> Any:
        return pyo.exp(-layout.points[tails[arc]].scale * (cost[arc] - model.logsum[tails[arc]]))

    def chosen(arc: Key) -> Any:
        return flow[arc] == model.point_flow[tails[arc]] * share[arc]

    share = add_family(model, f"{choice}_share", pyo.Expression, tails, logit)
    add_family(model, f"{choice}_choice", pyo.Constraint, tails, chosen)


def add_logsums(model: Model) -> None:
    """V is the logsum exactly if the shares at its point sum to 1 (48-50).

    That is stated as a logarithm, which is nearly linear in V and holds however few people pass.
    """
    points = {key: point for key, point in model.layout.points.items() if not point.is_sharp}
    model.chance = joined(pyo.Expression, by_arc(model, "share"))
    model.logit_choice = joined(pyo.Constraint, by_arc(model, "choice"))

    def sum_to_one(key: Key) -> Any:
        return pyo.log(sum(model.chance[arc] for arc in points[key].arcs_out)) == 0

    add_family(model, "chances_sum_to_one", pyo.Constraint, points, sum_to_one)


def add_cheapest_choices(model: Model) -> None:
    """At an infinite scale V is the least cost (Wardrop):  cost - V >= 0  _|_  flow >= 0,  and all go on."""
    flow, cost = arc_flows(model), by_arc(model, "cost")
    points = {key: point for key, point in model.layout.points.items() if point.is_sharp}
    tails = {arc: key for key, point in points.items() for arc in point.arcs_out}

    def is_cheapest_or_unused(arc: Key) -> Any:
        return complements(cost[arc] - model.logsum[tails[arc]] >= 0, flow[arc] >= 0)

    def all_go_on(key: Key) -> Any:
        return sum(flow[arc] for arc in points[key].arcs_out) == model.point_flow[key]

    add_family(model, "cheapest_choice", Complementarity, tails, is_cheapest_or_unused)
    add_family(model, "all_go_on", pyo.Constraint, points, all_go_on)


def add_clearing(model: Model, family: LimitFamily) -> None:
    """For the lots' spaces (27, 28), the permits (A27, A28), and each other limit:

    used - operator's sales <= size   _|_  price >= floor
    price <= ceiling                  _|_  operator's sales >= 0

    Where floor and ceiling are equal, both are equations.
    """
    add_sales(model, family)
    names, limits = family.names, family.limits
    floor, ceiling = floor_of(model, family) if family.floor else 0, ceiling_of(model, family)

    def clears(place: Key) -> Any:
        limit = limits[place]
        demand, size = net_demand(model, limit), size_of(model, limit)
        if family.has_set_price:
            return demand == size
        return complements(demand <= size, price_of(model, limit) >= floor)

    def is_capped(place: Key) -> Any:
        price = price_of(model, limits[place])
        if family.has_set_price:
            return price == ceiling
        return complements(price <= ceiling, entry(model, names.sales, place) >= 0)

    kind = pyo.Constraint if family.has_set_price else Complementarity
    add_family(model, names.limit, kind, limits, clears)
    if has(model, names.sales):
        add_family(model, names.cap, kind, limits, is_capped)
