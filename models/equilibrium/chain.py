"""A nested logit of any depth as one Markov chain.

A *state* is a place of choice with its own scale, and an *arc* is one of its alternatives. People start at
the state of their class, come down through named *layers* of choice, and then follow a route to state 0:

    class --> layer --> ... --> layer --> (commodity, origin) --> route arcs --> state 0

The states are numbered against that order, and arcs are sorted by their tails. Arcs that cost the same and
use the same things share a *leg*; above the routes each arc has its own. A state is *sharp* if its scale is
infinite, so that everybody there takes a cheapest arc.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints, first_positions, totals
from parkpermit.models.equilibrium.cycles import Cycles
from parkpermit.models.equilibrium.routes import Routes
from parkpermit.models.equilibrium.sweeps import Sweeps


class Layer(NamedTuple):
    """States whose arcs all lead to earlier layers, or to routes."""

    name: str  # what is chosen there
    states: slice
    arcs: slice
    starts: Ints  # where each state's arcs begin, counted from the layer's first arc
    tail: Ints  # each arc's tail, counted from the layer's first state

    def moved(self, states: int, arcs: int) -> "Layer":
        return self._replace(
            states=slice(self.states.start + states, self.states.stop + states),
            arcs=slice(self.arcs.start + arcs, self.arcs.stop + arcs),
        )


@dataclass(frozen=True, eq=False)
class Chain:
    routes: Routes | None  # None in a chain that ends where the routes would begin
    scale: Floats  # for each state
    # One entry for each arc.
    tail: Ints
    head: Ints
    leg: Ints
    prior: Floats  # part of the choice, but of nobody's cost

    legs: int
    layers: tuple[Layer, ...]  # from the routes up; the classes choose in the last
    class_state: Ints  # of any shape; -1 where there is no such class
    first_upper_state: int  # those before it are the routes'
    sweeps: Sweeps  # over the arcs after the cycles' own

    @property
    def states(self) -> int:
        return len(self.scale)

    @property
    def classes(self) -> Layer:
        return self.layers[-1]

    @property
    def cycles(self) -> Cycles:
        return self.routes.cycles if self.routes else _NO_CYCLES

    @cached_property
    def upper_arcs(self) -> slice:
        """The arcs above the routes."""
        return slice(int(np.searchsorted(self.tail, self.first_upper_state)), len(self.tail))

    @property
    def upper_legs(self) -> slice:
        return slice(self.legs - len(self.tail) + self.upper_arcs.start, self.legs)

    @cached_property
    def arc_scale(self) -> Floats:
        return self.scale.take(self.tail)

    @cached_property
    def is_sharp(self) -> bool:
        return bool(np.isinf(self.scale).any())

    @cached_property
    def sharp_arcs(self) -> Flags:
        return np.isinf(self.scale).take(self.tail)

    @cached_property
    def first_arc(self) -> Ints:
        """Where each state's arcs begin, and at the end their number."""
        return first_positions(self.tail, self.states)

    @cached_property
    def entry_states(self) -> Ints:
        """The layers' states, and the states where their people enter a commodity."""
        lowest = self.layers[0]
        is_entry = np.arange(self.states) >= lowest.states.start
        is_entry[self.head[lowest.arcs.start :]] = True
        return np.flatnonzero(is_entry)

    def by_leg(self, by_arc: Floats) -> Floats:
        return totals(self.leg, by_arc, self.legs)

    def without_routes(self) -> "Chain":
        """The choices above the routes alone. `with_routes_at` gives it the routes' logsums."""
        dropped, arcs = self.first_upper_state - 1, self.upper_arcs
        layers = [layer for layer in self.layers if layer.states.start > dropped]
        return chain_of(
            routes=None,
            scale=np.append(1.0, self.scale[dropped + 1 :]),
            tail=self.tail[arcs] - dropped,
            head=np.maximum(self.head[arcs] - dropped, 0),
            leg=np.arange(arcs.stop - arcs.start),
            prior=self.prior[arcs],
            layers=[layer.moved(-dropped, -arcs.start) for layer in layers],
            class_state=np.maximum(self.class_state - dropped, -1),
            first_upper_state=1,
        )

    def with_routes_at(self, whole: "Chain", logsum: Floats) -> "Chain":
        """For a chain made by `without_routes`: each route is worth its logsum in the whole chain."""
        onward = np.where(self.head == 0, logsum[whole.head[whole.upper_arcs]], 0.0)
        scale = np.append(1.0, whole.scale[whole.first_upper_state :])
        return replace(self, scale=scale, prior=whole.prior[whole.upper_arcs] + onward)


_NO_CYCLES = Cycles(np.zeros(0, np.intp), np.zeros(0, np.intp), 0)


def chain_of(
    *,
    routes: Routes | None,
    scale: Floats,
    tail: Ints,
    head: Ints,
    leg: Ints,
    prior: Floats,
    layers: list[Layer],
    class_state: Ints,
    first_upper_state: int,
) -> Chain:
    """Adds what the loading needs to find its way about."""
    circling = routes.cycles.arcs.stop if routes else 0
    sweeps = Sweeps(np.maximum(first_positions(tail, len(scale)) - circling, 0), head[circling:])
    legs = int(leg.max(initial=-1)) + 1
    return Chain(
        routes, scale, tail, head, leg, prior, legs, tuple(layers), class_state, first_upper_state, sweeps
    )


def layer_of(name: str, tail: Ints, first_state: int, first_arc: int) -> Layer:
    """`tail` is sorted, counts from 0 and skips no number."""
    states = int(tail.max(initial=-1)) + 1
    return Layer(
        name,
        slice(first_state, first_state + states),
        slice(first_arc, first_arc + len(tail)),
        first_positions(tail, states)[:-1],
        tail,
    )


class ChainBuilder:
    """Stacks layers on the routes. `scale` is for the routes' states, and `prior` for their arcs."""

    def __init__(self, routes: Routes, scale: Floats, prior: Floats) -> None:
        self._routes, self._layers = routes, list[Layer]()
        self._scale, self._prior, self._tail, self._head = [scale], [prior], [routes.tail], [routes.head]

    def add_layer(self, name: str, chooser: Ints, head: Ints, scale: Floats, prior: Floats) -> Ints:
        """Adds an arc for each entry, in their order, and a state for each `chooser`, which must be sorted.

        Returns the state of each arc.
        """
        is_first = np.diff(chooser, prepend=-1) > 0
        layer = layer_of(name, np.cumsum(is_first) - 1, sum(map(len, self._scale)), sum(map(len, self._tail)))
        self._layers.append(layer)
        self._scale.append(scale[is_first])
        self._prior.append(prior)
        self._tail.append(layer.states.start + layer.tail)
        self._head.append(head)
        return self._tail[-1]

    def chain(self, class_state: Ints) -> Chain:
        routes, tail = self._routes, np.concatenate(self._tail)
        *lower, classes = self._layers
        return chain_of(
            routes=routes,
            scale=np.concatenate(self._scale),
            tail=tail,
            head=np.concatenate(self._head),
            leg=np.append(routes.leg, len(routes.leg_link) + np.arange(len(tail) - len(routes.tail))),
            prior=np.concatenate(self._prior),
            layers=[*(layer for layer in lower if len(layer.tail)), classes],
            class_state=class_state,
            first_upper_state=len(routes.node),
        )
