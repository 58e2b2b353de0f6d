"""Which links each mode may use on the way to a target: the large part of the chain, built once.

A *state* is a commodity at a node, and an *arc* a link that it may take from there. State 0 stands for
every target. Then come the commodities that may circle, and then the others. Within a commodity the
states are sorted by nearness, so an efficient arc always leads to a lower state.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from parkpermit.errors import InputError
from parkpermit.models.arrays import Flags, Floats, Ints, distinct, first_positions, ranges
from parkpermit.models.choice.cycles import Cycles
from parkpermit.models.graphs import adjacency, reached_from
from parkpermit.models.network import BOOKED, CRUISE, DRIVE, TRANSIT, Network

LEAST_LINK_COST = 1e-6  # keeps zero-time connectors efficient
NEARER_BY = 1e-9
MAX_LINK_CHOICES = 100_000_000  # at about 110 bytes each; Chicago-Sketch has 1.1 million
_BLOCK = 250_000  # commodities times links handled at once


class Commodities(NamedTuple):
    """People who face the same route choice, wherever they start; one entry each."""

    mode: Ints
    target: Ints  # a node: the destination, or the lot that was chosen beforehand
    value_of_time: Floats
    period: Ints


class RouteRules(NamedTuple):
    """All that the routes depend on. Arrays are by link, or [mode, link]."""

    tail: Ints
    head: Ints
    minutes: Floats  # weighted, at free flow
    money: Floats
    on_the_way: Flags
    last: Flags  # the links by which a target may be entered
    may_circle: Flags  # the links that are kept though they are not efficient
    nodes: int

    def circles(self, mode: Ints) -> Flags:
        return np.isin(mode, np.flatnonzero(self.may_circle.any(axis=1)))

    def toward(self, mode: int, target: Ints) -> Flags:
        """[target, link]: the mode's graph, before links are tested for efficiency."""
        arrives, leaves = self.head == target[:, None], self.tail == target[:, None]
        return np.where(arrives, self.last[mode], self.on_the_way[mode]) & ~leaves


@dataclass(frozen=True, eq=False)
class Routes:
    request: tuple[object, ...]  # what they were found for
    commodities: Commodities
    entry: Ints  # the state of each pair of commodity and origin that was asked for; 0 without a route
    # One entry for each state.
    commodity: Ints
    node: Ints
    nearness: Floats
    # One entry for each arc, sorted by tail.
    tail: Ints
    head: Ints
    leg: Ints
    # One entry for each leg: a link as people of one mode, value of time and period meet it.
    leg_link: Ints
    leg_commodity: Ints  # one of those that share the leg
    cyclic_states: int

    @cached_property
    def cycles(self) -> Cycles:
        arcs = int(np.searchsorted(self.tail, self.cyclic_states + 1))
        return Cycles(self.tail[:arcs], self.head[:arcs], self.cyclic_states)


def route_rules(network: Network, open_links: Flags, all_routes: bool) -> RouteRules:
    links, lots = network.links, network.lots
    booked_lot = np.append(lots.booked, False)
    leaves_lot, enters_lot = network.lot_at[links.tail] >= 0, links.visited_lot >= 0
    on_the_way, last, may_circle = np.zeros((3, DRIVE + 1, len(links.tail)), bool)
    on_the_way[TRANSIT] = last[TRANSIT] = ~links.road & ~leaves_lot & ~enters_lot
    on_the_way[DRIVE] = last[DRIVE] = on_the_way[BOOKED] = links.road & ~leaves_lot & ~enters_lot
    last[BOOKED] = links.road & ~leaves_lot
    may_circle[[BOOKED, DRIVE]] = all_routes
    money = links.fare
    if network.direct:
        for rule in (on_the_way, last, may_circle):
            rule[CRUISE] = rule[BOOKED]
    else:
        on_the_way[CRUISE] = links.road & ~booked_lot[links.visited_lot]
        last[CRUISE] = (links.parked_lot >= 0) & ~booked_lot[links.parked_lot]
        may_circle[CRUISE] = links.road & network.cruising[links.tail] & network.cruising[links.head]
        money = money + last[CRUISE] * np.append(lots.fee + lots.period_fee[0], 0.0)[links.parked_lot]
    return RouteRules(
        links.tail,
        links.head,
        network.weighted_minutes(links.minutes, lots.search_minutes),
        money,
        on_the_way & network.through[links.head] & open_links,
        last & open_links,
        may_circle,
        len(network.through),
    )


def find_routes(
    rules: RouteRules, wanted: Commodities, scale: Floats, origin: Ints, like: Routes | None = None
) -> tuple[Routes, Floats]:
    """The routes, and each commodity's scale. They are `like` if nothing has changed them."""
    cyclic = rules.circles(wanted.mode)
    first, commodity = distinct(
        ~cyclic, wanted.mode, wanted.value_of_time, wanted.target, wanted.period, scale
    )
    commodities = Commodities._make(column[first] for column in wanted)
    request = (*rules, *commodities, commodity, origin)
    if like and all(map(np.array_equal, request, like.request)):  # type: ignore[arg-type]
        return like, scale[first]
    _require_size(len(first), rules)

    stream_first, stream = distinct(commodities.mode, commodities.value_of_time, commodities.period)
    entry, states = np.zeros(len(origin), np.intp), 1
    no_arcs = np.zeros(0, np.intp)
    blocks: list[tuple[np.ndarray, ...]]
    blocks = [(np.full(1, -1), np.full(1, -1), np.zeros(1), no_arcs, no_arcs, no_arcs)]
    for block in _blocks(commodities, len(rules.tail)):
        mine = np.flatnonzero((commodity >= block.start) & (commodity < block.stop))
        sources = (commodity[mine] - block.start) * rules.nodes + origin[mine]
        place, nearness, tail, head, link = _search(rules, commodities, block, sources)
        number = np.zeros((block.stop - block.start) * rules.nodes, np.intp)
        number[place] = np.arange(states, states + len(place))
        owner, node = np.divmod(place, rules.nodes)
        owner += block.start
        leg = stream[owner][tail] * len(rules.tail) + link
        blocks.append((owner, node, nearness, tail + states, number[head], leg))
        entry[mine], states = number[sources], states + len(place)
    owner, node, nearness, tail, head, leg = (np.concatenate(column) for column in zip(*blocks, strict=True))

    used = np.zeros(len(stream_first) * len(rules.tail), bool)
    used[leg] = True
    leg_stream, leg_link = np.divmod(np.flatnonzero(used), len(rules.tail))
    leg = (np.cumsum(used) - 1)[leg]
    cyclic_states = int(np.searchsorted(owner, cyclic[first].sum())) - 1
    arrays = owner, node, nearness, tail, head, leg, leg_link, stream_first[leg_stream]
    return Routes(request, commodities, entry, *arrays, cyclic_states), scale[first]


def _require_size(commodities: int, rules: RouteRules) -> None:
    pairs = commodities * max(len(rules.tail), rules.nodes)
    if pairs > MAX_LINK_CHOICES:
        raise InputError(
            f"The model would hold {pairs:,} link choices ({commodities:,} combinations of mode, target, "
            f"value of time, period and scale, on {len(rules.tail):,} links); the limit is "
            f"{MAX_LINK_CHOICES:,}. Merge destinations or lots, or use fewer periods, values of time and "
            "scales."
        )


def _blocks(commodities: Commodities, links: int) -> Iterator[slice]:
    """Runs of commodities that share a mode and a value of time, and so the costs of links."""
    kind = distinct(commodities.mode, commodities.value_of_time)[1]
    ends = [*np.flatnonzero(np.diff(kind)) + 1, len(kind)]
    step = max(1, _BLOCK // max(1, links))
    for start, stop in zip([0, *ends], ends, strict=False):
        yield from (slice(first, min(first + step, stop)) for first in range(start, stop, step))


def _search(
    rules: RouteRules, commodities: Commodities, block: slice, sources: Ints
) -> tuple[Ints, Floats, Ints, Ints, Ints]:
    """Treats the block's graphs as one, in which each commodity has its own copy (a *place*) of every node.

    Returns the places that can be reached, in order, with their nearness; and for the arcs, the tail's
    position in that order, the head's place, and the link.
    """
    mode, nodes = int(commodities.mode[block.start]), rules.nodes
    targets, target_of = np.unique(commodities.target[block], return_inverse=True)
    cost = np.maximum(
        commodities.value_of_time[block.start] / 60 * rules.minutes + rules.money, LEAST_LINK_COST
    )
    nearness = _nearness(rules, mode, cost, targets)

    ahead = nearness.take(rules.head, axis=1)
    kept = ahead < nearness.take(rules.tail, axis=1) - NEARER_BY
    if rules.may_circle[mode].any():
        kept |= rules.may_circle[mode] & np.isfinite(ahead)
    by_tail = np.argsort(rules.tail, kind="stable")
    owner, link = np.nonzero((kept & rules.toward(mode, targets)).take(by_tail, axis=1)[target_of])
    link, owner, size = by_tail[link], owner * nodes, len(target_of) * nodes
    tail, head = owner + rules.tail[link], owner + rules.head[link]

    first = first_positions(tail, size)
    count = np.diff(first)
    place = np.flatnonzero(reached_from(sources, tail, head, size, first) & (count > 0))
    near = nearness[target_of[place // nodes], place % nodes]
    order = np.lexsort((near, place // nodes))
    place = place[order]
    arcs = ranges(first[place], count[place])
    return place, near[order], np.repeat(np.arange(len(place)), count[place]), head[arcs], link[arcs]


def _nearness(rules: RouteRules, mode: int, cost: Floats, targets: Ints) -> Floats:
    """[target, node]: the least cost of getting there. Each target has an extra node, where routes end."""
    if len(targets) > 1 and (rules.on_the_way[mode] & ~rules.last[mode]).any():
        # Such a link may not enter its own target, but may enter another's: no graph serves both.
        return np.vstack([_nearness(rules, mode, cost, target[None]) for target in targets])
    end = np.full(rules.nodes, -1)
    end[targets] = rules.nodes + np.arange(len(targets))
    passing = rules.on_the_way[mode] & ((end[rules.head] < 0) | (len(targets) > 1))
    ending = rules.last[mode] & (end[rules.head] >= 0)
    backwards = adjacency(
        np.append(rules.head[passing], end[rules.head[ending]]),
        np.append(rules.tail[passing], rules.tail[ending]),
        np.append(cost[passing], cost[ending]),
        rules.nodes + len(targets),
    )
    nearness = csgraph.dijkstra(backwards, indices=end[targets])[:, : rules.nodes]
    nearness[np.arange(len(targets)), targets] = 0.0
    return nearness
