"""The whole nested logit as one Markov chain.

A *state* is a place of choice with its own logit scale, and an *arc* is one of its alternatives:

    class --mode arc--> [nest --lot arc-->] (commodity, origin) --route arcs--> ... state 0

The states are numbered against that order: state 0, the routes' states, the nests, the classes. Arcs are
sorted by their tails. Arcs that cost the same and use the same things share a *leg*.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints, first_positions, totals
from parkpermit.models.choice.alternatives import Alternatives
from parkpermit.models.choice.cycles import Cycles
from parkpermit.models.choice.routes import Routes
from parkpermit.models.choice.sweeps import Sweeps
from parkpermit.models.network import ALL_MODES, CRUISE, OUTSIDE, Network
from parkpermit.models.policy import Policy

_STANDARD_SPACES = 100  # the lot whose size term is 0


class Layer(NamedTuple):
    """States whose arcs all lead to earlier layers."""

    states: slice
    arcs: slice
    starts: Ints  # where each state's arcs begin, counted from the layer's first arc
    tail: Ints  # each arc's tail, counted from the layer's first state


class Legs(NamedTuple):
    """The routes' legs, then one for each lot arc, then one for each mode arc."""

    link: Ints  # the link taken, which for a lot arc is the walk from the lot; -1 for a mode arc
    mode: Ints
    value_of_time: Floats
    arrival: Ints
    until: Ints
    row: Ints  # -1 on a route, which rows share
    holder: Ints  # on a mode arc, 1 for the row's holders and 0 for the others; else -1


class ModeArcs(NamedTuple):
    arc: Ints
    row: Ints
    holder: Ints
    mode: Ints


@dataclass(frozen=True, eq=False)
class Chain:
    routes: Routes | None  # None in a chain that ends where the routes would begin
    scale: Floats  # for each state
    # One entry for each arc.
    tail: Ints
    head: Ints
    leg: Ints
    prior: Floats  # part of the choice, but of nobody's cost

    legs: Legs
    class_state: Ints  # [row, holder]; -1 where there is no such class
    nests: Layer
    classes: Layer
    cycles: Cycles
    sweeps: Sweeps  # over the arcs after the cycles' own

    @property
    def states(self) -> int:
        return len(self.scale)

    @property
    def upper_arcs(self) -> slice:
        """The lot arcs and the mode arcs."""
        return slice(self.nests.arcs.start, len(self.tail))

    @property
    def upper_legs(self) -> slice:
        return slice(len(self.legs.link) - len(self.tail) + self.nests.arcs.start, len(self.legs.link))

    @cached_property
    def arc_scale(self) -> Floats:
        return self.scale.take(self.tail)

    @cached_property
    def mode_arcs(self) -> ModeArcs:
        arc = np.arange(self.classes.arcs.start, len(self.tail))
        leg = self.leg[arc]
        return ModeArcs(arc, self.legs.row[leg], self.legs.holder[leg], self.legs.mode[leg])

    @cached_property
    def entry_states(self) -> Ints:
        """The classes and nests, and the states where their people enter a commodity."""
        return np.union1d(np.arange(self.nests.states.start, self.states), self.head[self.upper_arcs])

    def by_leg(self, by_arc: Floats) -> Floats:
        return totals(self.leg, by_arc, len(self.legs.link))

    def without_routes(self) -> "Chain":
        """The choices of mode and lot alone. `with_routes_at` gives it the routes' logsums."""
        dropped, arcs = self.nests.states.start - 1, self.upper_arcs
        return _chain(
            None,
            np.append(1.0, self.scale[dropped + 1 :]),
            self.tail[arcs] - dropped,
            np.maximum(self.head[arcs] - dropped, 0),
            np.arange(arcs.stop - arcs.start),
            self.prior[arcs],
            Legs._make(column[self.upper_legs] for column in self.legs),
            np.maximum(self.class_state - dropped, -1),
            len(self.nests.starts),
        )

    def with_routes_at(self, whole: "Chain", logsum: Floats) -> "Chain":
        """For a chain made by `without_routes`: each route is worth its logsum in the whole chain."""
        onward = np.where(self.head == 0, logsum[whole.head[whole.upper_arcs]], 0.0)
        scale = np.append(1.0, whole.scale[whole.nests.states.start :])
        return replace(self, scale=scale, prior=whole.prior[whole.upper_arcs] + onward)


def build_chain(
    network: Network, policy: Policy, found: Alternatives, routes: Routes, scale: Floats, random_walk: bool
) -> Chain:
    """`scale` has one entry for each commodity."""
    rows, first_nest = network.rows, len(routes.node)
    by_lot = found.parking_link >= 0
    lot_row, lot_mode, lot_link, lot_entry = (column[by_lot] for column in found)
    nests, nest_of = np.unique(lot_row * len(ALL_MODES) + lot_mode, return_inverse=True)

    mode_entry = np.full(rows.modes.shape, -1)
    mode_entry[found.row, found.mode] = found.entry
    mode_entry.flat[nests] = first_nest + np.arange(len(nests))
    mode_entry[rows.modes[:, OUTSIDE] & (rows.users > 0), OUTSIDE] = 0
    offered = _offered_modes(network, policy, mode_entry >= 0)
    row, holder, mode = np.nonzero(offered)
    exists = offered.any(axis=2)
    class_state = np.where(exists, first_nest + len(nests) + np.cumsum(exists).reshape(-1, 2) - 1, -1)

    route_scale = np.append(scale, 1.0).take(routes.commodity)
    upper_scale = rows.lot_scale[nests // len(ALL_MODES)], rows.mode_scale[np.nonzero(exists)[0]]
    priors = (
        _random_walk(network, routes, route_scale) if random_walk else np.zeros(len(routes.tail)),
        _size_terms(network, lot_row, lot_link),
        rows.mode_penalty[row, mode],
    )
    return _chain(
        routes,
        np.concatenate([route_scale, *upper_scale]),
        np.concatenate([routes.tail, first_nest + nest_of, class_state[row, holder]]),
        np.concatenate([routes.head, lot_entry, mode_entry[row, mode]]),
        np.append(routes.leg, len(routes.leg_link) + np.arange(len(lot_row) + len(row))),
        np.concatenate(priors),
        _legs(network, routes, np.append(lot_row, row), np.append(lot_mode, mode), lot_link, holder),
        class_state,
        len(nests),
    )


def _offered_modes(network: Network, policy: Policy, has_route: Flags) -> Flags:
    """[row, holder, mode]: the modes that each class splits over."""
    offered = np.stack([has_route, has_route & network.rows.internal[:, None] & policy.tradable], axis=1)
    offered[:, 1, CRUISE] &= policy.holders_may_cruise
    return offered


def _random_walk(network: Network, routes: Routes, scale: Floats) -> Floats:
    """ln(k) / scale on each of the k arcs that leave a cruising node."""
    walks = (
        np.append(routes.commodities.mode == CRUISE, False)[routes.commodity] & network.cruising[routes.node]
    )
    ways = np.where(walks, np.bincount(routes.tail, minlength=len(walks)), 1)
    return (np.log(ways) / scale)[routes.tail]


def _size_terms(network: Network, row: Ints, link: Ints) -> Floats:
    """Under direct cruising each space is an alternative, so cutting a lot in two changes nothing."""
    sized = network.lots.limited & network.direct
    size = np.where(sized, network.lots.spaces / _STANDARD_SPACES, 1.0)
    return -np.log(size[network.links.parked_lot[link]]) / network.rows.lot_scale[row]


def _legs(network: Network, routes: Routes, row: Ints, mode: Ints, lot_link: Ints, holder: Ints) -> Legs:
    """`row` and `mode` are those of the lot arcs and then of the mode arcs."""
    rows, shared, commodity = network.rows, routes.commodities, routes.leg_commodity
    return Legs(
        link=np.concatenate([routes.leg_link, lot_link, np.full(len(holder), -1)]),
        mode=np.append(shared.mode[commodity], mode),
        value_of_time=np.append(shared.value_of_time[commodity], rows.value_of_time[row]),
        arrival=np.append(shared.period[commodity], rows.arrival[row]),
        until=np.append(shared.period[commodity], rows.until[row]),
        row=np.append(np.full(len(commodity), -1), row),
        holder=np.append(np.full(len(commodity) + len(lot_link), -1), holder),
    )


def _chain(
    routes: Routes | None,
    scale: Floats,
    tail: Ints,
    head: Ints,
    leg: Ints,
    prior: Floats,
    legs: Legs,
    class_state: Ints,
    nests: int,
) -> Chain:
    """Adds what the loading needs to find its way about."""
    first, first_nest = first_positions(tail, len(scale)), len(routes.node) if routes else 1

    def layer(low: int, high: int) -> Layer:
        arcs = slice(int(first[low]), int(first[high]))
        return Layer(slice(low, high), arcs, first[low:high] - arcs.start, tail[arcs] - low)

    cycles = routes.cycles if routes else Cycles(tail[:0], head[:0], 0)
    sweeps = Sweeps(np.maximum(first - cycles.arcs.stop, 0), head[cycles.arcs.stop :])
    layers = layer(first_nest, first_nest + nests), layer(first_nest + nests, len(scale))
    return Chain(routes, scale, tail, head, leg, prior, legs, class_state, *layers, cycles, sweeps)
