"""Which links each mode may use on the way to a target."""

from dataclasses import dataclass

import numpy as np

from parkpermit.errors import InputError
from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.models.graphs import distance_to, reached_from
from parkpermit.models.network import BOOKED, CRUISE, DRIVE, TRANSIT, Network
from parkpermit.scenarios.settings import MODES, Settings

LEAST_LINK_COST = 1e-6  # keeps zero-time connectors efficient
NEARER_BY = 1e-9
MAX_LINK_CHOICES = 100_000_000  # at about 110 bytes each; Chicago-Sketch has 1.1 million
_BLOCK = 250_000  # commodities times links handled at once


@dataclass(frozen=True, eq=False)
class Commodities:
    """People who face the same route choice, wherever they start; one entry each."""

    mode: Ints
    target: Ints  # a node: the destination, or for `booked` the lot
    value_of_time: Floats
    scale: Floats

    def __len__(self) -> int:
        return len(self.mode)


@dataclass(frozen=True, eq=False)
class Routes:
    """The links of every commodity that can be reached from its origins, one entry each."""

    commodity: Ints
    link: Ints
    prior: Floats  # the random walk's term: part of the choice, but of nobody's cost
    efficient: Flags


def mode_links(network: Network, mode: Ints, target: Ints) -> Flags:
    """[commodity, link]: each mode's graph toward its target, before links are tested for efficiency."""
    links = network.links
    booked_lot = np.append(network.lots.booked, False)
    leaves_lot, enters_lot = network.lot_at[links.tail] >= 0, links.visited_lot >= 0
    on_the_way, last = np.zeros((2, len(MODES), len(links.tail)), bool)
    on_the_way[TRANSIT] = last[TRANSIT] = ~links.road & ~leaves_lot & ~enters_lot
    on_the_way[DRIVE] = last[DRIVE] = on_the_way[BOOKED] = links.road & ~leaves_lot & ~enters_lot
    last[BOOKED] = links.road & ~leaves_lot
    on_the_way[CRUISE] = links.road & ~booked_lot[links.visited_lot]
    last[CRUISE] = (links.parked_lot >= 0) & ~booked_lot[links.parked_lot]
    on_the_way &= network.through[links.head]
    arrives, leaves = links.head == target[:, None], links.tail == target[:, None]
    return np.where(arrives, last[mode], on_the_way[mode]) & ~leaves & links.open


def find_routes(
    network: Network, settings: Settings, commodities: Commodities, commodity: Ints, origin: Ints
) -> Routes:
    """The routes of people who start at these pairs of commodity and origin."""
    pairs = len(commodities) * max(len(network.links.tail), len(network.names))
    if pairs > MAX_LINK_CHOICES:
        raise InputError(
            f"The model would hold {pairs:,} link choices ({len(commodities):,} combinations of mode, "
            f"target, value of time and scale, on {len(network.links.tail):,} links); the limit is "
            f"{MAX_LINK_CHOICES:,}. Merge destinations, or use fewer distinct values of time and scales."
        )
    step = max(1, _BLOCK // max(1, len(network.links.tail)))
    blocks: list[tuple[Ints, Ints, Floats, Flags]]
    blocks = [(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros(0, bool))]
    for first in range(0, len(commodities), step):
        mine = (commodity >= first) & (commodity < first + step)
        sources = (commodity[mine] - first) * len(network.names) + origin[mine]
        blocks.append(_block_routes(network, settings, commodities, slice(first, first + step), sources))
    return Routes(*(np.concatenate(column) for column in zip(*blocks, strict=True)))


def _block_routes(
    network: Network, settings: Settings, commodities: Commodities, block: slice, sources: Ints
) -> tuple[Ints, Ints, Floats, Flags]:
    """Treats the block's graphs as one, in which each commodity has its own copy of every node."""
    links, nodes = network.links, len(network.names)
    mode, target = commodities.mode[block], commodities.target[block]
    owner, link = np.nonzero(mode_links(network, mode, target))
    tail, head, size = owner * nodes + links.tail[link], owner * nodes + links.head[link], len(mode) * nodes

    minutes = network.link_minutes(links.minutes, network.lots.search_minutes)
    cost = commodities.value_of_time[block][owner] / 60 * minutes[link] + links.money[link]
    targets = np.arange(len(mode)) * nodes + target
    distance = distance_to(targets, tail, head, np.maximum(cost, LEAST_LINK_COST), size)
    efficient = distance[head] < distance[tail] - NEARER_BY

    may_circle = np.zeros((len(MODES), len(links.tail)), bool)
    may_circle[[BOOKED, DRIVE]] = settings.choice.routes == "all"
    may_circle[CRUISE] = ~links.road | (network.cruising[links.tail] & network.cruising[links.head])
    kept = efficient | (may_circle[mode[owner], link] & np.isfinite(distance[head]))
    kept &= reached_from(sources, tail[kept], head[kept], size)[tail]
    owner, link, tail = owner[kept], link[kept], tail[kept]

    prior = np.zeros(len(link))
    if settings.choice.cruise_prior == "random_walk":
        walks = (mode[owner] == CRUISE) & network.cruising[links.tail[link]]
        prior[walks] = np.log(np.bincount(tail)[tail[walks]]) / commodities.scale[block][owner[walks]]
    return owner + block.start, link, prior, efficient[kept]
