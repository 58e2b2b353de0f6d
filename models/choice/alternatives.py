"""What each demand row can choose from: its modes, and the lots that it picks before it sets out."""

from typing import NamedTuple

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints, ranges
from parkpermit.models.choice.routes import Commodities, RouteRules, Routes, find_routes
from parkpermit.models.network import BOOKED, CRUISE, OUTSIDE, Network
from parkpermit.models.policy import Policy, are_guests


class Alternatives(NamedTuple):
    """Ways to set out that have a route: one for each row and mode, or for each of the mode's lots."""

    row: Ints
    mode: Ints
    parking_link: Ints  # the walk from the lot, or -1
    entry: Ints  # the state where the route begins


def find_alternatives(
    network: Network, policy: Policy, rules: RouteRules, wanted: Flags, like: Routes | None
) -> tuple[Alternatives, Routes, Floats]:
    """The alternatives of the [row, mode] pairs that are wanted, their routes, and each commodity's scale."""
    rows, links = network.rows, network.links
    row, mode, link = _candidates(network, rows.modes[:, :OUTSIDE] & (rows.users > 0)[:, None])
    offered, parks = wanted[row, mode], link >= 0
    offered[parks] &= may_park(network, policy, row[parks], link[parks])
    # Routes that cannot circle are found whatever the policy, so that every policy can share them.
    routed = offered | ~rules.circles(mode)
    row, mode, link, offered = row[routed], mode[routed], link[routed], offered[routed]

    target = np.where(link >= 0, links.tail[link], rows.destination[row])
    scale = np.where((mode == CRUISE) & (link < 0), rows.cruise_scale[row], rows.route_scale[row])
    commodities = Commodities(mode, target, rows.value_of_time[row], rows.arrival[row])
    routes, scale = find_routes(rules, commodities, scale, rows.origin[row], like)
    offered &= routes.entry > 0
    return Alternatives(row[offered], mode[offered], link[offered], routes.entry[offered]), routes, scale


def may_park(network: Network, policy: Policy, row: Ints, link: Ints) -> Flags:
    """Whether the policy lets each row use each parking link."""
    guests = are_guests(network, row, network.links.parked_lot[link])
    return policy.open_links(network)[link] & (policy.guests_may_book | ~guests)


def parking_links(network: Network, row: Ints, booked: Flags) -> tuple[Ints, Ints]:
    """The walks to each row's destination from booked or from public lots that are open for its stay.

    Returns a position in `row`, and a link, for each.
    """
    links, lots, rows = network.links, network.lots, network.rows
    walks = np.flatnonzero((links.parked_lot >= 0) & links.open)
    ends = 2 * links.head[walks] + lots.booked[links.parked_lot[walks]]
    order = np.argsort(ends, kind="stable")
    first, last = (
        np.searchsorted(ends[order], 2 * rows.destination[row] + booked, side) for side in ("left", "right")
    )
    position, link = np.repeat(np.arange(len(row)), last - first), walks[order][ranges(first, last - first)]
    is_open = lots.open_for(links.parked_lot[link], rows.arrival[row[position]], rows.until[row[position]])
    return position[is_open], link[is_open]


def _candidates(network: Network, wanted: Flags) -> tuple[Ints, Ints, Ints]:
    """Row, mode and parking link of every alternative, whether or not it has a route. Lots come first."""
    row, mode = np.nonzero(wanted)
    by_lot = (mode == BOOKED) | ((mode == CRUISE) & network.direct)
    position, link = parking_links(network, row[by_lot], mode[by_lot] == BOOKED)
    order = np.append(np.flatnonzero(by_lot)[position], np.flatnonzero(~by_lot))
    return row[order], mode[order], np.append(link, np.full((~by_lot).sum(), -1))
