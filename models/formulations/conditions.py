"""What `complementarity` and `gap` share: times, prices and logsums as variables, and the costs they give."""

from typing import Any

import pyomo.environ as pyo

from parkpermit.models.formulations.flows import add_exposures, load_of
from parkpermit.models.formulations.kinds import Key, Kind, Model
from parkpermit.models.formulations.parameters import fixed_cost
from parkpermit.models.formulations.sets import joined, per_market


def add_times(model: Model) -> None:
    """road_minutes = t(link_flow) (21);  search_minutes = t(visits) (24).

    Under direct cruising the search time is the unknown, and the cars that it implies are those present:

        spaces * (1 - scan / (scan + search_minutes - the empty lot's)) = present
    """
    layout = model.layout
    model.road_minutes = pyo.Var(model.congested_roads)
    model.search_minutes = pyo.Var(model.searched_lots)

    def search_time(m: Model, lot: str, *t: str) -> Any:
        delay, minutes = ("search", lot, *t), m.search_minutes[lot, *t]
        if layout.delays[delay].curve:
            return minutes == _curve_minutes(m, delay)
        least, scan = layout.search_times(delay)
        minutes.setlb(least - scan / 2)  # never met: it keeps a solver on this side of the pole
        return m.spaces[lot] * (1 - scan / (scan + minutes - least)) == m.present[lot, *t]

    model.road_time = pyo.Constraint(
        model.congested_roads,
        rule=lambda m, *link: m.road_minutes[link] == _curve_minutes(m, ("road", *link)),
    )
    model.search_time = pyo.Constraint(model.searched_lots, rule=search_time)
    model.minutes = _by_delay(model, pyo.Var, model.road_minutes, model.search_minutes)
    model.time_function = _by_delay(model, pyo.Constraint, model.road_time, model.search_time)
    if layout.problem.policy.tolled:
        add_tolls(model)


def add_tolls(model: Model) -> None:
    """For the optimum:  toll = the slope of a delay's time * the exposure of those who suffer it."""

    def slope(delay: Key) -> Any:
        if curve := model.layout.delays[delay].curve:
            return curve.slope(load_of(model, delay)) + model.slope_error[delay]
        least, scan = model.layout.search_times(delay)
        return (scan + model.minutes[delay] - least) ** 2 / (scan * model.spaces[delay[1]])

    add_exposures(model)
    model.toll = pyo.Var(model.delays)
    model.marginal_cost = pyo.Constraint(
        model.delays, rule=lambda m, *delay: m.toll[delay] == slope(delay) * m.exposure[delay]
    )


def add_prices(model: Model) -> None:
    """lot_price >= 0, permit_price (or booking_shadow_price) >= 0, and each point's logsum V (48-50)."""
    model.formulation_kind = Kind.CONDITIONS
    model.lot_price = pyo.Var(model.limited_lots, within=pyo.NonNegativeReals)
    if model.layout.markets:
        model.add_component(
            model.layout.market.price, per_market(model, pyo.Var, within=pyo.NonNegativeReals)
        )
    model.logsum = pyo.Var(model.points)


def add_costs(model: Model) -> None:
    """mode_cost, lot_cost and route_cost: what each alternative costs from here to the end of the trip,

    fixed cost + value of a minute * suffers' minutes + takes' prices + adds' tolls + V[the next point].
    """
    layout = model.layout
    terms = {arc: [cost] for arc, cost in fixed_cost(model).items()}
    for key, delay in layout.delays.items():
        felt: dict[str, Any] = {}
        for arc, weight in delay.suffers.items():
            group = layout.arcs[arc].group
            if group not in felt:
                felt[group] = model.value_of_time[group] / 60 * model.minutes[key]
            terms[arc].append(weight * felt[group])
        for arc, amount in delay.adds.items() if layout.problem.policy.tolled else ():
            terms[arc].append(amount * model.toll[key])
    for name, limits in (("lot_price", layout.lot_limits), (layout.market.price, layout.markets)):
        for key, limit in limits.items():
            for arc, amount in limit.takes.items():
                terms[arc].append(amount * model.component(name)[key])

    def cost(m: Model, *arc: Any) -> Any:
        onward = layout.arcs[arc].head
        return sum(terms[arc]) + (m.logsum[onward] if onward else 0)

    model.mode_cost = pyo.Expression(model.mode_choices, rule=cost)
    model.lot_cost = pyo.Expression(model.lot_choices, rule=cost)
    model.route_cost = pyo.Expression(model.route_choices, rule=cost)


def _curve_minutes(model: Model, delay: Key) -> Any:
    curve, load = model.layout.delays[delay].curve, load_of(model, delay)
    minutes = curve.minutes(load) + model.curve_error[delay]
    return minutes + model.slope_error[delay] * load if model.layout.problem.policy.tolled else minutes


def _by_delay(model: Model, kind: type, of_roads: Any, of_lots: Any) -> Any:
    return joined(kind, {key: (of_roads if key[0] == "road" else of_lots)[key[1:]] for key in model.delays})
