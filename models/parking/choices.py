"""The order of choices, as layers on the routes. From the top:

mode     among a class's nests, and its modes that are in no nest
period   among the periods of its window, where it has one
nest     among a nest's modes
lot      among a mode's lots
"""

from typing import NamedTuple

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints, distinct
from parkpermit.models.equilibrium.chain import Chain, ChainBuilder
from parkpermit.models.equilibrium.routes import Routes
from parkpermit.models.parking.alternatives import Alternatives, chooses_period, on_route
from parkpermit.models.parking.biting import NONE, Steps, joined
from parkpermit.models.parking.network import STANDARD_SIZE, Network


class Choices(NamedTuple):
    chain: Chain
    legs: Steps
    leg_nest: Ints  # the nest of modes that each leg is in or leads to, or NONE


class _Options(NamedTuple):
    """Alternatives that no layer offers yet."""

    steps: Steps
    nest: Ints
    head: Ints  # the state that each leads to

    def take(self, chosen: Ints | Flags) -> "_Options":
        return _Options(self.steps.take(chosen), self.nest[chosen], self.head[chosen])

    @property
    def branch(self) -> Ints:
        """A number for each nest, and for each mode that is in none."""
        return np.where(self.nest >= 0, -1 - self.nest, self.steps.mode)


def build_choices(network: Network, found: Alternatives) -> Choices:
    rows, modes, routes = network.rows, network.modes, found.routes
    route_scale = np.append(found.route_scale, 1.0).take(routes.commodity)
    stack = _Stack(ChainBuilder(routes, route_scale, _random_walk(network, found, route_scale)))

    ways = _Options(found.ways, modes.nest[found.ways.mode], found.way_entry)
    by_lot = found.ways.link >= 0
    lots = ways.take(by_lot)
    scale = rows.lot_scale[lots.steps.row]
    size_term = -np.log(network.lots.size[lots.steps.lot] / STANDARD_SIZE) / scale
    entry = np.zeros(found.setting_out.max(initial=0) + 1, np.intp)
    entry[found.way_setting_out[~by_lot]] = found.way_entry[~by_lot]
    entry[found.way_setting_out[by_lot]] = stack.add(
        "lot", lots, found.way_setting_out[by_lot], scale, size_term
    )
    options = _Options(found.trips, modes.nest[found.trips.mode], entry[found.setting_out])

    nested = options.take(options.nest >= 0)
    scale = rows.nest_scale[nested.steps.row, nested.nest]
    chosen = stack.choose("nest", nested, (nested.steps.period, nested.nest), scale, np.zeros(len(scale)))
    chosen = chosen._replace(steps=chosen.steps._replace(mode=np.full(len(chosen.head), NONE)))
    options = _together(options.take(options.nest < 0), chosen)

    stays_away = np.append(modes.stays_away, False)[options.steps.mode]
    may_shift = chooses_period(network)[options.steps.row] & ~stays_away
    timed = options.take(may_shift)
    scale, wished = rows.time_scale[timed.steps.row], rows.arrival[timed.steps.row]
    length_term = -np.log(network.hours[timed.steps.period] / network.hours[wished]) / scale
    chosen = stack.choose("period", timed, (timed.branch,), scale, length_term)
    wished = rows.arrival[chosen.steps.row]
    chosen = chosen._replace(steps=chosen.steps._replace(period=wished, until=rows.until[chosen.steps.row]))
    options = _together(options.take(~may_shift), chosen)

    scale = rows.mode_scale[options.steps.row]
    classes = stack.choose("mode", options, (), scale, np.zeros(len(scale)))
    class_state = np.full((len(rows.users), 2), -1)
    class_state[classes.steps.row, classes.steps.holder.astype(int)] = classes.head

    on_routes = on_route(network, found.streams.take(routes.leg_stream), routes.leg_link)
    legs = joined(on_routes, *(part.steps for part in stack.offered))
    leg_nest = np.concatenate([modes.nest[on_routes.mode], *(part.nest for part in stack.offered)])
    return Choices(stack.builder.chain(class_state), legs, leg_nest)


class _Stack:
    def __init__(self, builder: ChainBuilder) -> None:
        self.builder, self.offered = builder, list[_Options]()

    def add(self, name: str, options: _Options, chooser: Ints, scale: Floats, prior: Floats) -> Ints:
        self.offered.append(options)
        return self.builder.add_layer(name, chooser, options.head, scale, prior)

    def choose(
        self, name: str, options: _Options, same: tuple[Ints, ...], scale: Floats, prior: Floats
    ) -> _Options:
        """Lets each class choose among its options that are the `same`. Each such choice is an option."""
        first, chooser = distinct(options.steps.row, options.steps.holder, *same)
        order = np.lexsort((options.steps.period, options.nest, options.steps.mode, chooser))
        state = np.empty(len(order), np.intp)
        state[order] = self.add(name, options.take(order), chooser[order], scale[order], prior[order])
        steps = options.steps.take(first)._replace(is_trip=np.zeros(len(first), bool))
        return _Options(steps, options.nest[first], state[first])


def _together(one: _Options, other: _Options) -> _Options:
    return _Options(
        joined(one.steps, other.steps), np.append(one.nest, other.nest), np.append(one.head, other.head)
    )


def _random_walk(network: Network, found: Alternatives, scale: Floats) -> Floats:
    """ln(k) / scale on each of the k arcs that leave a cruising node."""
    routes: Routes = found.routes
    if network.direct or network.scenario.settings.choice.cruise_prior != "random_walk":
        return np.zeros(len(routes.tail))
    circles = network.modes.circles[found.streams.mode[routes.commodities.stream]]
    walks = np.append(circles, False)[routes.commodity] & network.cruising[routes.node]
    ways = np.where(walks, np.bincount(routes.tail, minlength=len(walks)), 1)
    return (np.log(ways) / scale)[routes.tail]
