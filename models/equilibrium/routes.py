"""Which links people may use on the way to a target: the large part of the chain, built once.

A *state* is a commodity at a node, and an *arc* a link that it may take from there. State 0 stands for
every target. Then come the logit commodities that may circle, those that may not (Dial's), and last the
*sharp* ones, whose scale is infinite. Within a commodity the states are sorted by nearness, so an efficient
arc always leads to a lower state.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from parkpermit.errors import InputError
from parkpermit.models.arrays import Flags, Floats, Ints, distinct, first_positions, ranges
from parkpermit.models.equilibrium.cycles import Cycles
from parkpermit.models.graphs import adjacency, reached_from

LEAST_LINK_COST = 1e-6  # keeps zero-time connectors efficient
NEARER_BY = 1e-9
MAX_LINK_CHOICES = 100_000_000  # at about 110 bytes each; Chicago-Sketch has 1.1 million
_MOST_TRIMMINGS = 8  # of a dead end, a link at a time
_BLOCK = 250_000  # commodities times links handled at once


class Commodities(NamedTuple):
    """People who face the same route choice, wherever they start; one entry each."""

    graph: Ints  # which of the `Graphs` they travel on
    value_of_time: Floats
    stream: Ints  # those of one stream meet a link alike, and have one graph and value of time
    target: Ints  # a node
    sharp: Flags


class Graphs(NamedTuple):
    """All that the routes depend on. Arrays are by link, or [graph, link]."""

    tail: Ints
    head: Ints
    minutes: Floats  # weighted, at free flow
    money: Floats
    on_the_way: Flags
    last: Flags  # the links by which a target may be entered
    may_circle: Flags  # the links that are kept though they are not efficient
    nodes: int

    def toward(self, graph: int, target: Ints, link: Ints | slice = slice(None)) -> Flags:
        """[target, link]: the graph, before links are tested for efficiency."""
        arrives, leaves = self.head[link] == target[:, None], self.tail[link] == target[:, None]
        return np.where(arrives, self.last[graph, link], self.on_the_way[graph, link]) & ~leaves


@dataclass(frozen=True, eq=False)
class Routes:
    request: tuple[object, ...]  # what they were found for
    commodities: Commodities
    entry: Ints  # the state of each distinct pair of commodity and origin; 0 without a route
    # One entry for each state.
    commodity: Ints
    node: Ints
    nearness: Floats
    # One entry for each arc, sorted by tail.
    tail: Ints
    head: Ints
    leg: Ints
    # One entry for each leg: a link as one stream meets it.
    leg_link: Ints
    leg_stream: Ints
    cyclic_states: int
    first_sharp_state: int

    @cached_property
    def cycles(self) -> Cycles:
        arcs = int(np.searchsorted(self.tail, self.cyclic_states + 1))
        return Cycles(self.tail[:arcs], self.head[:arcs], self.cyclic_states)

    @cached_property
    def first_sharp_arc(self) -> int:
        return int(np.searchsorted(self.tail, self.first_sharp_state))


class FoundRoutes(NamedTuple):
    routes: Routes
    scale: Floats  # for each commodity
    entry: Ints  # for each request, the state where its route begins; 0 without a route


def find_routes(
    graphs: Graphs, wanted: Commodities, scale: Floats, origin: Ints, like: Routes | None = None
) -> FoundRoutes:
    """`wanted`, `scale` and `origin` have an entry for each request. `like` is kept if it still holds."""
    cyclic = np.any(graphs.may_circle, axis=1).take(wanted.graph) & ~wanted.sharp
    first, commodity = distinct(
        wanted.sharp, ~cyclic, wanted.graph, wanted.value_of_time, wanted.target, wanted.stream, scale
    )
    commodities = Commodities._make(column[first] for column in wanted)
    pairs, pair_of = np.unique(commodity * graphs.nodes + origin, return_inverse=True)
    request = (*graphs, *commodities, pairs)
    if not (like and all(map(np.array_equal, request, like.request))):  # type: ignore[arg-type]
        _require_size(len(first), graphs)
        like = _routes(graphs, commodities, pairs, int(cyclic[first].sum()), request)
    return FoundRoutes(like, scale[first], like.entry[pair_of])


def _routes(
    graphs: Graphs, commodities: Commodities, pairs: Ints, cyclic: int, request: tuple[object, ...]
) -> Routes:
    """`pairs` are the places where people start, and the first `cyclic` commodities may circle."""
    entry, states, links = np.zeros(len(pairs), np.intp), 1, len(graphs.tail)
    graphs = _without_dead_ends(graphs, commodities, pairs)
    no_arcs = np.zeros(0, np.intp)
    blocks: list[tuple[np.ndarray, ...]]
    blocks = [(np.full(1, -1), np.full(1, -1), np.zeros(1), no_arcs, no_arcs, no_arcs)]
    for block in _blocks(commodities, links):
        mine = slice(*np.searchsorted(pairs, [block.start * graphs.nodes, block.stop * graphs.nodes]))
        sources = pairs[mine] - block.start * graphs.nodes
        place, nearness, tail, head, link = _search(graphs, commodities, block, sources)
        number = np.zeros((block.stop - block.start) * graphs.nodes, np.intp)
        number[place] = np.arange(states, states + len(place))
        owner, node = np.divmod(place, graphs.nodes)
        owner += block.start
        leg = commodities.stream[owner][tail] * links + link
        blocks.append((owner, node, nearness, tail + states, number[head], leg))
        entry[mine] = number[sources]
        states += len(place)
    owner, node, nearness, tail, head, leg = (np.concatenate(column) for column in zip(*blocks, strict=True))

    used = np.zeros((commodities.stream.max(initial=0) + 1) * links, bool)
    used[leg] = True
    leg_stream, leg_link = np.divmod(np.flatnonzero(used), links)
    return Routes(
        request=request,
        commodities=commodities,
        entry=entry,
        commodity=owner,
        node=node,
        nearness=nearness,
        tail=tail,
        head=head,
        leg=(np.cumsum(used) - 1)[leg],
        leg_link=leg_link,
        leg_stream=leg_stream,
        cyclic_states=int(np.searchsorted(owner, cyclic)) - 1,
        first_sharp_state=int(np.searchsorted(owner, (~commodities.sharp).sum())),
    )


def _without_dead_ends(graphs: Graphs, commodities: Commodities, pairs: Ints) -> Graphs:
    """No efficient route enters a dead end where nobody starts or ends, and a town's map is full of them."""
    if len(commodities.graph) * len(graphs.tail) < _BLOCK // 2:
        return graphs
    is_end = np.zeros(graphs.nodes, bool)
    is_end[commodities.target] = is_end[pairs % graphs.nodes] = True
    ends = np.minimum(graphs.tail, graphs.head), np.maximum(graphs.tail, graphs.head)
    streets = np.unique(ends[0] * graphs.nodes + ends[1], return_index=True)[1]
    one, other = ends[0][streets], ends[1][streets]
    for _ in range(_MOST_TRIMMINGS):
        neighbours = np.bincount(one, minlength=graphs.nodes) + np.bincount(other, minlength=graphs.nodes)
        leads_on = is_end | (neighbours > 1)
        kept = leads_on[one] & leads_on[other]
        one, other = one[kept], other[kept]
    useful = (leads_on[graphs.tail] & leads_on[graphs.head]) | graphs.may_circle.any(axis=1, keepdims=True)
    return graphs._replace(on_the_way=graphs.on_the_way & useful, last=graphs.last & useful)


def _require_size(commodities: int, graphs: Graphs) -> None:
    pairs = commodities * max(len(graphs.tail), graphs.nodes)
    if pairs > MAX_LINK_CHOICES:
        raise InputError(
            f"The model would hold {pairs:,} link choices ({commodities:,} combinations of mode, target, "
            f"value of time, period and scale, on {len(graphs.tail):,} links); the limit is "
            f"{MAX_LINK_CHOICES:,}. Merge destinations or lots, or use fewer periods, values of time and "
            "scales."
        )


def _blocks(commodities: Commodities, links: int) -> Iterator[slice]:
    """Runs of commodities that share a graph and a value of time, and so the costs of links."""
    kind = distinct(commodities.sharp, commodities.graph, commodities.value_of_time)[1]
    ends = [*np.flatnonzero(np.diff(kind)) + 1, len(kind)]
    step = max(1, _BLOCK // max(1, links))
    for start, stop in zip([0, *ends], ends, strict=False):
        yield from (slice(first, min(first + step, stop)) for first in range(start, stop, step))


def _search(
    graphs: Graphs, commodities: Commodities, block: slice, sources: Ints
) -> tuple[Ints, Floats, Ints, Ints, Ints]:
    """Treats the block's graphs as one, in which each commodity has its own copy (a *place*) of every node.

    Returns the places that can be reached, in order, with their nearness; and for the arcs, the tail's
    position in that order, the head's place, and the link.
    """
    graph, nodes = int(commodities.graph[block.start]), graphs.nodes
    targets, target_of = np.unique(commodities.target[block], return_inverse=True)
    cost = np.maximum(
        commodities.value_of_time[block.start] / 60 * graphs.minutes + graphs.money[graph], LEAST_LINK_COST
    )
    nearness = _nearness(graphs, graph, cost, targets)

    link = np.flatnonzero(graphs.on_the_way[graph] | graphs.last[graph])
    link = link[np.argsort(graphs.tail[link], kind="stable")]
    ahead = nearness.take(graphs.head[link], axis=1)
    kept = ahead < nearness.take(graphs.tail[link], axis=1) - NEARER_BY
    if graphs.may_circle[graph].any():
        kept |= graphs.may_circle[graph, link] & np.isfinite(ahead)
    owner, position = np.nonzero((kept & graphs.toward(graph, targets, link))[target_of])
    link, owner = link[position], owner * nodes
    size = len(target_of) * nodes
    tail, head = owner + graphs.tail[link], owner + graphs.head[link]

    first = first_positions(tail, size)
    count = np.diff(first)
    place = np.flatnonzero(reached_from(sources, tail, head, size, first) & (count > 0))
    near = nearness[target_of[place // nodes], place % nodes]
    order = np.lexsort((near, place // nodes))
    place = place[order]
    arcs = ranges(first[place], count[place])
    return place, near[order], np.repeat(np.arange(len(place)), count[place]), head[arcs], link[arcs]


def _nearness(graphs: Graphs, graph: int, cost: Floats, targets: Ints) -> Floats:
    """[target, node]: the least cost of getting there. Each target has an extra node, where routes end."""
    if (
        len(targets) > 1
        and np.isin(graphs.head[graphs.on_the_way[graph] & ~graphs.last[graph]], targets).any()
    ):
        # Such a link may not enter its own target, but may enter another's: no graph serves both.
        return np.vstack([_nearness(graphs, graph, cost, target[None]) for target in targets])
    end = np.full(graphs.nodes, -1)
    end[targets] = graphs.nodes + np.arange(len(targets))
    passing = graphs.on_the_way[graph] & ((end[graphs.head] < 0) | (len(targets) > 1))
    ending = graphs.last[graph] & (end[graphs.head] >= 0)
    backwards = adjacency(
        np.append(graphs.head[passing], end[graphs.head[ending]]),
        np.append(graphs.tail[passing], graphs.tail[ending]),
        np.append(cost[passing], cost[ending]),
        graphs.nodes + len(targets),
    )
    nearness = csgraph.dijkstra(backwards, indices=end[targets])[:, : graphs.nodes]
    nearness[np.arange(len(targets)), targets] = 0.0
    return nearness
