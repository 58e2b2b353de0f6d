"""What a Pyomo model is indexed by: the used part of the chain, under the user's own names.

A *point* of choice is a node on the way to a target, a row's choice of booked lot, or a class's choice of
mode. An *arc* is a point with one of its alternatives:

    point                                   arc
    ("cruise to shop", "a")                 ("cruise to shop", "a", "kerb")
    ("car_owner home to office", "booked")  ("car_owner home to office", "booked", "staff")
    ("car_owner home to office", "holder")  ("car_owner home to office", "holder", "transit")

Keys that would repeat, such as those of parallel links, end in 1, 2, ... in the input's order.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from parkpermit.models.formulations.curves import curves_of
from parkpermit.models.problem import Problem
from parkpermit.scenarios.settings import MODES

Key: TypeAlias = tuple[Any, ...]


class Arc(NamedTuple):
    number: int  # in the chain
    family: str  # the variable that holds its flow
    tail: Key
    head: Key | None  # None at the target
    link: Key | None
    per_minute: float  # its people's value of time
    fixed_cost: float  # fares, fees, charges, the prior, and the times that do not depend on flows
    delays: tuple[Key, ...]  # the congested road and the search that it meets
    lot: str | None  # the limited lot that it parks in
    in_market: bool


class Point(NamedTuple):
    number: int  # in the chain
    scale: float
    arrivals: float  # the people who start here
    arcs_in: list[Key]
    arcs_out: list[Key]


class Layout:
    """Holds no Pyomo component, so that the clones of a model can share it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        network, delays = problem.network, problem.delays
        names = network.names
        ends = zip(network.links.tail.tolist(), network.links.head.tolist(), strict=True)
        self.links = _distinct((names[tail], names[head]) for tail, head in ends)
        self.lots = [names[node] for node in network.lots.node]
        delay_keys = [("road", *self.links[link]) for link in delays.links]
        delay_keys += [("search", self.lots[lot]) for lot in delays.lots]

        self.points: dict[Key, Point] = {}
        self.arcs: dict[Key, Arc] = {}
        self._add_arcs(delay_keys)
        met = {delay for arc in self.arcs.values() for delay in arc.delays}
        self.delays = {key: number for number, key in enumerate(delay_keys) if key in met}
        self.curves = dict(zip(self.delays, curves_of(problem, list(self.delays.values())), strict=True))
        parked_in = {arc.lot for arc in self.arcs.values()}
        self.spaces = {
            name: float(spaces)
            for name, spaces in zip(self.lots, network.lots.spaces, strict=True)
            if name in parked_in
        }
        self.has_market = any(arc.in_market for arc in self.arcs.values())
        tradable = problem.policy.tradable
        self.market = "permit_market" if tradable else "booking_market"
        self.market_price = "permit_price" if tradable else "booking_shadow_price"

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def _add_arcs(self, delay_keys: list[Key]) -> None:
        problem = self.problem
        chain, resources = problem.chain, problem.resources
        named = self._named_arcs()
        live = np.flatnonzero(problem.live_arcs).tolist()
        keys = _distinct(named[number][1] for number in live)
        point_at = {int(chain.tail[number]): key[:2] for number, key in zip(live, keys, strict=True)}
        for state, key in point_at.items():
            self.points[key] = Point(state, float(chain.scale[state]), float(problem.arrivals[state]), [], [])

        fixed_cost, uses = resources.fixed_cost[chain.leg] + chain.prior, resources.uses.T.tocsr()
        lot_of = {len(delay_keys) + i: self.lots[lot] for i, lot in enumerate(problem.limits.lot) if lot >= 0}
        links = [*self.links, None]
        for number, key in zip(live, keys, strict=True):
            leg = chain.leg[number]
            used = uses.indices[uses.indptr[leg] : uses.indptr[leg + 1]].tolist()
            self.arcs[key] = arc = Arc(
                number,
                named[number][0],
                key[:2],
                point_at.get(int(chain.head[number])),
                links[chain.legs.link[leg]],
                float(chain.legs.value_of_time[leg]) / 60,
                float(fixed_cost[number]),
                tuple(delay_keys[delay] for delay in used if delay < len(delay_keys)),
                next((lot_of[limit] for limit in used if limit in lot_of), None),
                any(limit >= len(delay_keys) and limit not in lot_of for limit in used),
            )
            self.points[arc.tail].arcs_out.append(key)
            if arc.head:
                self.points[arc.head].arcs_in.append(key)

    def _named_arcs(self) -> dict[int, tuple[str, Key]]:
        problem = self.problem
        chain, routes, demand = problem.chain, problem.chain.routes, problem.scenario.demand
        commodities, link = routes.commodities, chain.legs.link[chain.leg]
        scales = chain.scale[
            np.minimum(np.searchsorted(routes.commodity, np.arange(len(commodities.mode))), chain.states - 1)
        ]
        trips = [
            f"{MODES[mode]} to {problem.network.names[target]}"
            for mode, target in zip(commodities.mode, commodities.target, strict=True)
        ]
        shared = Counter(trips)
        labels = [
            trip if shared[trip] == 1 else f"{trip} vot {value:g} scale {scale:g}"
            for trip, value, scale in zip(trips, commodities.value_of_time, scales, strict=True)
        ]
        labels += (demand["group"] + " " + demand["origin"] + " to " + demand["destination"]).tolist()
        labels = [" #".join(map(str, key)) for key in _distinct((label,) for label in labels)]
        rows = labels[len(trips) :]

        on_route = np.arange(len(routes.tail))
        routed = (on_route, routes.commodity[routes.tail], link[on_route])
        named = {
            arc: ("route_flow", (labels[commodity], *self.links[link]))
            for arc, commodity, link in zip(*(column.tolist() for column in routed), strict=True)
        }
        for arc in range(chain.nests.arcs.start, chain.nests.arcs.stop):
            named[arc] = (
                "lot_flow",
                (rows[chain.legs.row[chain.leg[arc]]], "booked", self.links[link[arc]][0]),
            )
        for arc, row, holder, mode in zip(*(column.tolist() for column in chain.mode_arcs), strict=True):
            named[arc] = "mode_flow", (rows[row], "holder" if holder else "non_holder", MODES[mode])
        return named


def _distinct(keys: Iterable[Key]) -> list[Key]:
    listed = list(keys)
    repeats, seen = Counter(listed), Counter[Key]()
    for position, key in enumerate(listed):
        if repeats[key] > 1:
            seen[key] += 1
            listed[position] = (*key, seen[key])
    return listed
