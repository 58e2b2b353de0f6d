"""What each demand row can choose from: its modes, and for `booked` its lots."""

from dataclasses import dataclass

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints, ranges
from parkpermit.models.choice.routes import Commodities, Routes, find_routes
from parkpermit.models.network import BOOKED, CRUISE, Network
from parkpermit.scenarios.settings import Settings


@dataclass(frozen=True, eq=False)
class Options:
    """Ways to set out that have a route: one for each row and mode, and under `booked` each parking link."""

    row: Ints
    mode: Ints
    commodity: Ints
    parking_link: Ints  # the walk from the booked lot, or -1


def find_options(network: Network, settings: Settings, wanted: Flags) -> tuple[Options, Commodities, Routes]:
    """The options and their routes, for the [row, mode] pairs that are wanted."""
    rows, links, nodes = network.rows, network.links, len(network.names)
    row, mode, parking_link = _candidates(network, wanted)
    target = np.where(mode == BOOKED, links.tail[parking_link], rows.destination[row])
    scale = np.where(mode == CRUISE, rows.cruise_scale[row], rows.route_scale[row])
    first, commodity = _distinct(mode, target, rows.value_of_time[row], scale)
    commodities = Commodities(mode[first], target[first], rows.value_of_time[row[first]], scale[first])
    routes = find_routes(network, settings, commodities, commodity, rows.origin[row])
    has_way_on = np.zeros(len(commodities) * nodes, bool)
    has_way_on[routes.commodity * nodes + links.tail[routes.link]] = True
    found = has_way_on[commodity * nodes + rows.origin[row]]
    return Options(row[found], mode[found], commodity[found], parking_link[found]), commodities, routes


def booked_parking_links(network: Network) -> Ints:
    links = network.links
    return np.flatnonzero(np.append(network.lots.booked, False)[links.parked_lot] & links.open)


def _candidates(network: Network, wanted: Flags) -> tuple[Ints, Ints, Ints]:
    """Row, mode and parking link of every option, whether or not it has a route."""
    row, mode = np.nonzero(wanted)
    walks = booked_parking_links(network)
    walks = walks[np.argsort(network.links.head[walks], kind="stable")]
    ends, destination = network.links.head[walks], network.rows.destination[row]
    first = np.searchsorted(ends, destination)
    count = np.where(mode == BOOKED, np.searchsorted(ends, destination, side="right") - first, 1)
    position = ranges(first, count)
    row, mode = np.repeat(row, count), np.repeat(mode, count)
    return row, mode, np.where(mode == BOOKED, np.append(walks, -1)[position], -1)


def _distinct(*columns: Ints | Floats) -> tuple[Ints, Ints]:
    """The first position of each distinct combination of values, and each position's combination."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values = np.unique(column)
        key = key * len(values) + np.searchsorted(values, column)
    _, first, combination = np.unique(key, return_index=True, return_inverse=True)
    return first, combination
