"""What people can choose from: a mode and a period, a lot that they pick before they set out, and routes."""

from typing import NamedTuple

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints, distinct, ranges
from parkpermit.models.equilibrium.routes import Commodities, Graphs, Routes, find_routes
from parkpermit.models.parking.bans import Bans
from parkpermit.models.parking.biting import NONE, Steps, joined, names_holders, told_apart
from parkpermit.models.parking.graphs import graphs_of
from parkpermit.models.parking.network import Network
from parkpermit.models.parking.policies import Policy


class Alternatives(NamedTuple):
    """A *trip* is a class with a mode and a period. Trips that face the same lots and routes share a *setting
    out*, which has one *way*, or one for each lot. Only what is allowed and has a route is here.
    """

    trips: Steps  # sorted by row, holder, period and mode
    setting_out: Ints  # of each trip
    ways: Steps  # sorted by their setting out
    way_setting_out: Ints
    way_entry: Ints  # the state where its route begins; 0 for staying away
    routes: Routes
    route_scale: Floats  # for each commodity
    streams: Steps  # somebody of each stream
    graphs: Graphs
    has_route: Flags  # [row, mode]: whether it has one, though a rule may ban the trip or its lots
    left_out: Flags  # [row, holder]: empty classes that lack the circling which a member would have


def find_alternatives(
    network: Network,
    policy: Policy,
    bans: Bans,
    people: Flags,
    like: Routes | None = None,
    judge: Network | None = None,
) -> Alternatives:
    """`people` is [row, holder]. Circling, which may be endless, is offered only in rows where it has some.

    The times and money of `judge`, by default the network itself, say which links are efficient.
    """
    modes, rows = network.modes, network.rows
    trips = _every_trip(network, policy)
    allowed = bans.allow(trips)
    circles, left_out = modes.circles[trips.mode], np.zeros(people.shape, bool)
    holder = trips.holder.astype(int)
    somebody_circles = np.isin(trips.row, trips.row[circles & allowed & people[trips.row, holder]])
    idle = circles & allowed & ~somebody_circles
    left_out[trips.row[idle], holder[idle]] = True
    # Routes that cannot circle are found whatever is banned, so that policies can share them.
    routed = ~circles | (allowed & somebody_circles)
    trips, allowed = trips.take(routed), allowed[routed]

    holders_differ = any(rule.on != "trip" and names_holders(rule) for rule in policy.rules.values())
    first, setting_out = distinct(trips.row, trips.holder & holders_differ, trips.period, trips.mode)
    ways, way_setting_out = _every_way(network, trips.take(first))
    is_open = bans.allow(ways) & np.isin(way_setting_out, setting_out[allowed])
    # Circling that nobody may do could still be endless, so all routes are found only for open ways.
    all_routes = modes.by_vehicle & (network.scenario.settings.choice.routes == "all")
    unrouted = all_routes[ways.mode] & ~is_open
    travels = np.flatnonzero(~modes.stays_away[ways.mode] & ~unrouted)
    routing = _Routing(network, policy, bans, ways.take(travels), judge or network)
    routes, route_scale, entry = find_routes(
        routing.graphs, routing.commodities, routing.scale, routing.origin, like
    )
    way_entry = np.zeros(len(ways.row), np.intp)
    way_entry[travels] = entry

    exists = (way_entry > 0) | modes.stays_away[ways.mode]
    has_route = np.ones(rows.modes.shape, bool)
    has_route[trips.row, trips.mode] = False
    has_route[ways.row[exists | unrouted], ways.mode[exists | unrouted]] = True
    exists &= is_open
    allowed &= np.isin(setting_out, way_setting_out[exists])
    return Alternatives(
        trips=trips.take(allowed),
        setting_out=setting_out[allowed],
        ways=ways.take(exists),
        way_setting_out=way_setting_out[exists],
        way_entry=way_entry[exists],
        routes=routes,
        route_scale=route_scale,
        streams=routing.streams,
        graphs=routing.graphs,
        has_route=has_route,
        left_out=left_out,
    )


def windows(network: Network) -> tuple[Ints, Ints]:
    """For each row, the first period in which its people may arrive, and how many there are."""
    midpoints, rows = network.midpoints, network.rows
    wished, reach = midpoints[rows.arrival], rows.shift_hours + 1e-9
    first = np.searchsorted(midpoints, wished - reach, "left")
    return first, np.searchsorted(midpoints, wished + reach, "right") - first


def chooses_period(network: Network) -> Flags:
    """For each row."""
    return windows(network)[1] > 1


def onward_links(network: Network, trips: Steps) -> tuple[Ints, Ints]:
    """The links to each trip's destination from its mode's lots that are open for its stay.

    Returns a position in `trips`, and a link, for each.
    """
    links, modes, nodes = network.links, network.modes, len(network.through)
    leaving = np.flatnonzero((links.parked_lot >= 0) & links.open)
    mode, position = np.nonzero(modes.onward[:, leaving] & modes.lots[:, links.parked_lot[leaving]])
    ends = mode * nodes + links.head[leaving[position]]
    order = np.argsort(ends, kind="stable")
    wanted = trips.mode * nodes + network.rows.destination[trips.row]
    first, last = (np.searchsorted(ends[order], wanted, side) for side in ("left", "right"))
    trip = np.repeat(np.arange(len(wanted)), last - first)
    link = leaving[position[order]][ranges(first, last - first)]
    is_open = network.lots.open_for(links.parked_lot[link], trips.period[trip], trips.until[trip])
    return trip[is_open], link[is_open]


def _every_trip(network: Network, policy: Policy) -> Steps:
    rows = network.rows
    has_people = rows.users > 0
    row, holder = np.nonzero(np.column_stack([has_people, has_people & rows.internal & policy.has_holders]))
    first, count = (part[row] for part in windows(network))
    row, holder, period = np.repeat(row, count), np.repeat(holder, count), ranges(first, count)
    in_wished_period = (period == rows.arrival[row])[:, None]
    at, mode = np.nonzero(rows.modes[row] & (in_wished_period | ~network.modes.stays_away))
    row, period, nowhere = row[at], period[at], np.full(len(at), NONE)
    until = np.where(rows.stays_on[row], np.maximum(period, rows.until[row]), period)
    return Steps(row, holder[at] == 1, mode, period, until, nowhere, nowhere, np.ones(len(at), bool))


def _every_way(network: Network, settings_out: Steps) -> tuple[Steps, Ints]:
    """With the setting out that each belongs to. Those by a lot come first."""
    picks_lot = network.modes.picks_lot[settings_out.mode]
    by_lot, direct = np.flatnonzero(picks_lot), np.flatnonzero(~picks_lot)
    position, link = onward_links(network, settings_out.take(by_lot))
    parking = settings_out.take(by_lot[position]).along(network, link)
    going_on = settings_out.take(direct)._replace(is_trip=np.zeros(len(direct), bool))
    return joined(parking, going_on), np.append(by_lot[position], direct)


class _Routing:
    """The commodity of each way. People share routes wherever no rule tells them apart."""

    def __init__(self, network: Network, policy: Policy, bans: Bans, ways: Steps, judge: Network) -> None:
        rows, circles = network.rows, network.modes.circles[ways.mode]
        self.origin = rows.origin[ways.row]
        self.scale = np.where(circles, rows.cruise_scale[ways.row], rows.route_scale[ways.row])
        sharp, value_of_time = np.isinf(self.scale), rows.value_of_time[ways.row]

        tests: dict[str, list[Flags]] = {}
        for name, rule in policy.rules.items():
            if rule.on == "link" or (rule.on == "lot" and circles.any()):
                meets = circles | (rule.on == "link")  # only a circling driver parks on the route itself
                tests[name] = [test & meets for test in told_apart(network, rule, ways)]
        of_bans = [test for name in bans.rules for test in tests.get(name, ())]
        graph_example, graph = distinct(ways.mode, sharp, *of_bans)
        of_all = [test for some in tests.values() for test in some]
        stream_example, stream = distinct(graph, value_of_time, ways.period, *of_all)

        self.streams = ways.take(stream_example)
        examples = ways.take(graph_example)
        allowed = np.ones((len(graph_example), len(network.links.tail)), bool)
        for number, mode in enumerate(examples.mode if tests.keys() & bans.rules.keys() else ()):
            parks_on_route = network.modes.circles[mode] & (network.links.parked_lot >= 0)
            link = np.flatnonzero(network.modes.links[mode] | parks_on_route)
            steps = on_route(network, examples.take(np.full(len(link), number)), link)
            allowed[number, link] = bans.allow(steps)
        self.graphs = graphs_of(judge, examples.mode, allowed, sharp[graph_example])
        target = np.where(ways.link >= 0, network.links.tail[ways.link], rows.destination[ways.row])
        self.commodities = Commodities(graph, judge.rows.value_of_time[ways.row], stream, target, sharp)


def on_route(network: Network, people: Steps, link: Ints) -> Steps:
    steps = people.along(network, link)
    return steps._replace(lot=np.where(network.modes.circles[steps.mode], steps.lot, NONE))
