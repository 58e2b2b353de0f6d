"""Roads, searches and the delays of rules: their loads, and their minutes as algebra.

A curve with a pole P is stated by the room that is left below it:  t = least + rise * (P / room - 1).
"""

from collections import defaultdict
from typing import Any, NamedTuple

import pyomo.environ as pyo

from parkpermit.models.formulations.components import add_family, arc_flows, entry, weighted
from parkpermit.models.formulations.curves import Pole
from parkpermit.models.formulations.kinds import Key, Model


class PoleTerms(NamedTuple):
    least: Any
    rise: Any
    pole: Any


def add_corrections(model: Model) -> None:
    """For each delay, at the loads of the last solve: its exact minutes, and how far its curve fell short."""
    layout = model.layout
    model.last_minutes = pyo.Param(model.delays, mutable=True, initialize=0.0)
    model.curve_error = pyo.Param(model.delays, mutable=True, initialize=0.0)
    if layout.problem.tolled or not all(delay.curve.exact for delay in layout.poles.values()):
        model.slope_error = pyo.Param(model.delays, mutable=True, initialize=0.0)
    if layout.queues:
        queues = [(queue.names.limit, *queue.place) for queue in layout.queues]
        add_family(model, "last_queue", pyo.Param, queues, mutable=True, initialize=0.0)


def add_rule_delays(model: Model) -> None:
    """rule_NAME_load = the sum of x * rate;  rule_NAME = delay * (load / capacity) ** power."""
    for rule in model.layout.problem.policy.of_sort("delay"):
        if keys := [key for key in model.layout.delays if key[:2] == ("rule", rule)]:
            _add_rule_delay(model, model.layout.stems[rule], keys)


def _add_rule_delay(model: Model, stem: str, keys: list[Key]) -> None:
    flow = arc_flows(model)
    delays = {model.layout.delays[key].place: model.layout.delays[key] for key in keys}
    load = model.layout.delays[keys[0]].names.load
    add_family(model, load, pyo.Var, delays)
    add_family(
        model,
        f"{stem}_total",
        pyo.Constraint,
        delays,
        lambda place: entry(model, load, place) == weighted(flow, delays[place].adds),
    )
    add_family(
        model,
        stem,
        pyo.Expression,
        delays,
        lambda place: delays[place].curve.minutes(entry(model, load, place)),
    )


def add_rooms(model: Model) -> None:
    """load + room = the pole, as in  present + vacant = spaces.  The room's bound keeps a solver off it."""
    layout, poles = model.layout, model.layout.poles
    for family in layout.delay_families:
        if keys := {place: key for place, key in layout.delays_of(family).items() if key in poles}:
            room = add_family(model, family.room, pyo.Var, keys, within=pyo.NonNegativeReals)
            room_left = add_family(model, family.room_left, pyo.Constraint, keys)
            for place, key in keys.items():
                room_left[place] = load_of(model, key) + room[place] == pole_terms(model, key).pole


def add_exposures(model: Model) -> None:
    """exposure[delay] = the sum of x * the value of a minute, over those who suffer the delay."""
    flow, layout = arc_flows(model), model.layout
    model.exposure = pyo.Var(model.delays)
    model.exposure_total = pyo.Constraint(model.delays)
    for key, delay in layout.delays.items():
        by_group = defaultdict(list)
        for arc, weight in delay.suffers.items():
            by_group[layout.arcs[arc].group].append(weight * flow[arc])
        felt = sum(model.value_of_time[group] / 60 * sum(people) for group, people in by_group.items())
        model.exposure_total[key] = model.exposure[key] == felt


def load_of(model: Model, key: Key) -> Any:
    """What a delay's time depends on."""
    delay = model.layout.delays[key]
    return entry(model, delay.names.load, delay.place)


def pole_terms(model: Model, key: Key) -> PoleTerms:
    """A user's curve is replaced by the hyperbola that touches it at the load of the last solve."""
    delay = model.layout.delays[key]
    curve: Pole = delay.curve
    pole = curve.pole
    if delay.names == model.layout.searches:
        pole = curve.pole / curve.size * model.spaces[delay.place[0]]
    if curve.exact:
        return PoleTerms(curve.least, curve.rise, pole)
    return PoleTerms(curve.least + model.curve_error[key], curve.rise + model.slope_error[key], pole)


def minutes_of(model: Model, key: Key) -> Any:
    """t(load), without the corrections of a fitted curve. A pole needs `add_rooms`."""
    delay = model.layout.delays[key]
    if not isinstance(delay.curve, Pole):
        return delay.curve.minutes(load_of(model, key))
    least, rise, pole = pole_terms(model, key)
    return least - rise + rise * pole / entry(model, delay.names.room, delay.place)


def integral_of(model: Model, key: Key) -> Any:
    """Of `minutes_of`. With a pole:  least * y + rise * (-y - P ln(1 - y / P)),  with y = P - room."""
    delay = model.layout.delays[key]
    if not isinstance(delay.curve, Pole):
        return delay.curve.integral(load_of(model, key))
    least, rise, pole = pole_terms(model, key)
    room = entry(model, delay.names.room, delay.place)
    return (least - rise) * (pole - room) - rise * pole * pyo.log(room / pole)


def fit_error(model: Model, key: Key) -> Any:
    """What a fitted curve's minutes lack. Under the optimum a toll is a slope, so that is mended too."""
    if model.layout.problem.tolled:
        return model.curve_error[key] + model.slope_error[key] * load_of(model, key)
    return model.curve_error[key]
