"""What `complementarity` and `gap` share: times, prices and logsums as variables, and the costs they give."""

from typing import Any

import pyomo.environ as pyo

from parkpermit.models.formulations.components import add_family, entry, joined
from parkpermit.models.formulations.costs import fixed_cost
from parkpermit.models.formulations.curves import Pole
from parkpermit.models.formulations.delays import add_exposures, fit_error, load_of, minutes_of, pole_terms
from parkpermit.models.formulations.kinds import Key, Kind, Model
from parkpermit.models.formulations.limits import price_of


def add_times(model: Model) -> None:
    """road_minutes = t(link_flow) (21);  search_minutes = t(visits or cars present) (24);  and the rules'."""
    layout = model.layout
    minutes: dict[Key, Any] = {}
    equations: dict[Key, Any] = {}
    for family in layout.delay_families:
        keys = layout.delays_of(family)
        add_family(model, family.minutes, pyo.Var, keys)
        minutes |= {key: entry(model, family.minutes, place) for place, key in keys.items()}
        stated = {place: _time_equation(model, key, minutes[key]) for place, key in keys.items()}
        add_family(model, family.time, pyo.Constraint, keys, stated.get)
        equations |= {key: entry(model, family.time, place) for place, key in keys.items()}
    model.minutes = joined(pyo.Var, minutes)
    model.time_function = joined(pyo.Constraint, equations)
    if layout.problem.tolled:
        add_tolls(model)


def _time_equation(model: Model, key: Key, minutes: Any) -> Any:
    """With a pole the time is the unknown, and the load that it implies is the one that is there:

    pole * (1 - rise / (rise + minutes - least)) = load
    """
    curve = model.layout.delays[key].curve
    if not isinstance(curve, Pole):
        return minutes == minutes_of(model, key) + fit_error(model, key)
    least, rise, pole = pole_terms(model, key)
    minutes.setlb(least - rise / 2)  # never met: it keeps a solver on this side of the pole
    return pole * (1 - rise / (rise + minutes - least)) == load_of(model, key)


def add_tolls(model: Model) -> None:
    """For the optimum:  toll = the slope of a delay's time * the exposure of those who suffer it."""

    def slope(key: Key) -> Any:
        curve = model.layout.delays[key].curve
        if not isinstance(curve, Pole):
            return curve.slope(load_of(model, key)) + model.slope_error[key]
        least, rise, pole = pole_terms(model, key)
        return (rise + model.minutes[key] - least) ** 2 / (rise * pole)

    add_exposures(model)
    model.toll = pyo.Var(model.delays)
    model.marginal_cost = pyo.Constraint(
        model.delays, rule=lambda m, *delay: m.toll[delay] == slope(delay) * m.exposure[delay]
    )


def add_prices(model: Model) -> None:
    """lot_price, permit_price, rule_NAME_price and the like, all >= 0; and each point's logsum V (48-50)."""
    model.formulation_kind = Kind.CONDITIONS
    for family in model.layout.limit_families:
        add_family(model, family.names.price, pyo.Var, family.limits, within=pyo.NonNegativeReals)
    model.logsum = pyo.Var(model.points)


def add_costs(model: Model) -> None:
    """mode_cost, lot_cost, route_cost and so on: what each alternative costs from here to the trip's end,

    fixed cost + value of a minute * suffers' minutes + bears' prices + adds' tolls + V[the next point].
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
        for arc, amount in delay.adds.items() if layout.problem.tolled else ():
            terms[arc].append(amount * model.toll[key])
    for limit in layout.limits:
        price = price_of(model, limit)
        for arc, amount in limit.bears.items():
            terms[arc].append(amount * price)

    def cost(m: Model, *arc: Any) -> Any:
        onward = layout.arcs[arc].head
        return sum(terms[arc]) + (m.logsum[onward] if onward else 0)

    for choice in layout.choices:
        model.add_component(f"{choice}_cost", pyo.Expression(model.component(f"{choice}_choices"), rule=cost))
