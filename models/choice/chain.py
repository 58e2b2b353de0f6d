"""The whole nested logit as one Markov chain.

A *state* is a point of choice with its own logit scale, and an *arc* is one of its alternatives:

    class --mode arc--> [booked nest --lot arc-->] (commodity, origin) --route arcs--> ... target

States are numbered so that a sweep in order meets every head before its tails: first the targets,
then the commodities that may hold cycles, then the rest in layers. Arcs are sorted by their tails.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.models.choice.alternatives import Options
from parkpermit.models.choice.routes import Commodities, Routes
from parkpermit.models.graphs import longest_path_levels
from parkpermit.models.network import BOOKED, CRUISE, Network
from parkpermit.models.policy import Policy
from parkpermit.scenarios.settings import MODES


class Layer(NamedTuple):
    states: slice
    arcs: slice
    starts: Ints  # where each state's arcs begin, counted from the layer's first arc
    tail: Ints  # each arc's tail, counted from the layer's first state


class ModeArcs(NamedTuple):
    arc: Ints
    row: Ints
    holder: Ints  # 1 for the row's holders, 0 for the others
    mode: Ints


class LotArcs(NamedTuple):
    arc: Ints
    row: Ints


@dataclass(frozen=True, eq=False)
class Chain:
    # One entry for each state.
    scale: Floats
    value_of_time: Floats
    commodity: Ints  # -1 for a class or a booked nest
    node: Ints  # likewise
    # One entry for each arc.
    tail: Ints
    head: Ints
    item: Ints  # what the arc uses: a link; `no_item`; or `market_item`, a place under the policy's limit
    prior: Floats
    charge: Floats

    no_item: int
    market_item: int
    class_state: Ints  # [row, holder]; -1 where there is no such class
    mode_arcs: ModeArcs
    lot_arcs: LotArcs
    cyclic: Layer  # its states are sorted by commodity
    layers: tuple[Layer, ...]

    @property
    def states(self) -> int:
        return len(self.scale)

    @cached_property
    def entry_states(self) -> Ints:
        """The classes and nests, and the states where their people enter a commodity."""
        upper = self.commodity < 0
        return np.union1d(np.flatnonzero(upper), self.head[upper[self.tail]])

    @cached_property
    def layer_patterns(self) -> list[csr_array]:
        """For each layer, its arcs as a matrix [tail in the layer, head]."""
        return [
            csr_array(
                (np.ones(len(tail)), self.head[arcs], np.append(starts, len(tail))),
                (len(starts), self.states),
            )
            for _, arcs, starts, tail in self.layers
        ]

    def leads_to(self, marks: Ints) -> Ints:
        """For each state, the union of the bits ([arc, byte]) on all the arcs that it can lead to."""
        found = np.zeros((self.states, marks.shape[1]), marks.dtype)
        for layer in (self.cyclic, *self.layers):
            while len(layer.starts):
                ahead = np.bitwise_or.reduceat(marks[layer.arcs] | found[self.head[layer.arcs]], layer.starts)
                settled = layer is not self.cyclic or np.array_equal(ahead, found[layer.states])
                found[layer.states] = ahead
                if settled:
                    break
        return found


def build_chain(
    network: Network, policy: Policy, options: Options, commodities: Commodities, routes: Routes
) -> Chain:
    rows, links, nodes = network.rows, network.links, len(network.names)
    no_item, market_item = len(links.tail), len(links.tail) + 1

    route_tail = routes.commodity * nodes + links.tail[routes.link]
    route_head = routes.commodity * nodes + links.head[routes.link]
    present = np.zeros(len(commodities) * nodes, bool)
    present[route_tail] = present[route_head] = True
    commodity, node = np.divmod(np.flatnonzero(present), nodes)
    state_at = np.cumsum(present) - 1
    entry = state_at[options.commodity * nodes + rows.origin[options.row]]

    books = options.mode == BOOKED
    nest_row, nest_of = np.unique(options.row[books], return_inverse=True)
    mode_entry = np.full((len(rows.users), len(MODES)), -1)
    mode_entry[options.row, options.mode] = entry
    mode_entry[nest_row, BOOKED] = len(node) + np.arange(len(nest_row))

    offered = _offered_modes(network, policy, mode_entry >= 0)
    row, holder, mode = np.nonzero(offered)
    class_row, class_holder = np.nonzero(offered.any(axis=2))
    class_state = np.full((len(rows.users), 2), -1)
    class_state[class_row, class_holder] = len(node) + len(nest_row) + np.arange(len(class_row))

    upper_row = np.concatenate([nest_row, class_row])
    upper_arcs = len(nest_of) + len(row)
    tail = np.concatenate([state_at[route_tail], len(node) + nest_of, class_state[row, holder]])
    head = np.concatenate([state_at[route_head], entry[books], mode_entry[row, mode]])
    mode_item = np.where((mode == BOOKED) & policy.in_market[row], market_item, no_item)
    charge = np.where(mode == BOOKED, policy.charge[row], 0.0)

    circles = np.zeros(len(commodities) + 1, bool)
    circles[routes.commodity[~routes.efficient]] = True
    commodity, node = (np.append(x, np.full(len(upper_row), -1)) for x in (commodity, node))
    level = _levels(tail, head, circles[commodity])
    states = np.argsort(level, kind="stable")
    state_number = _inverse(states)
    arcs = np.argsort(state_number[tail], kind="stable")
    upper_number = _inverse(arcs)[len(routes.link) :]
    scale = np.concatenate(
        [commodities.scale[commodity[commodity >= 0]], rows.route_scale[nest_row], rows.mode_scale[class_row]]
    )
    value_of_time = np.append(
        commodities.value_of_time[commodity[commodity >= 0]], rows.value_of_time[upper_row]
    )
    tail = state_number[tail[arcs]]
    cyclic, *layers = _layers(level[states], tail)
    return Chain(
        scale=scale[states],
        value_of_time=value_of_time[states],
        commodity=commodity[states],
        node=node[states],
        tail=tail,
        head=state_number[head[arcs]],
        item=np.concatenate([routes.link, options.parking_link[books], mode_item])[arcs],
        prior=np.append(routes.prior, np.zeros(upper_arcs))[arcs],
        charge=np.append(np.zeros(len(tail) - len(row)), charge)[arcs],
        no_item=no_item,
        market_item=market_item,
        class_state=np.append(state_number, -1)[class_state],
        mode_arcs=ModeArcs(upper_number[len(nest_of) :], row, holder, mode),
        lot_arcs=LotArcs(upper_number[: len(nest_of)], options.row[books]),
        cyclic=cyclic,
        layers=tuple(layers),
    )


def _offered_modes(network: Network, policy: Policy, has_route: Flags) -> Flags:
    """[row, holder, mode]: the modes that each class splits over."""
    offered = np.stack([has_route, has_route & network.rows.internal[:, None] & policy.tradable], axis=1)
    offered[:, 1, CRUISE] &= policy.holders_may_cruise
    return offered


def _levels(tail: Ints, head: Ints, in_cyclic: Flags) -> Ints:
    """0 for targets, 1 for the states of cyclic commodities, and from 2 on the layers above them."""
    onward = ~in_cyclic[tail]
    level = longest_path_levels(tail[onward], head[onward], len(in_cyclic)) + 1
    level[np.bincount(tail, minlength=len(level)) == 0] = 0
    return level


def _layers(level: Ints, tail: Ints) -> list[Layer]:
    first_arc = np.searchsorted(tail, np.arange(len(level) + 1))
    bounds = np.searchsorted(level, np.arange(1, level.max(initial=1) + 2)).tolist()
    layers = []
    for low, high in pairwise(bounds):
        arcs = slice(int(first_arc[low]), int(first_arc[high]))
        layers.append(Layer(slice(low, high), arcs, first_arc[low:high] - arcs.start, tail[arcs] - low))
    return layers


def _inverse(permutation: Ints) -> Ints:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse
