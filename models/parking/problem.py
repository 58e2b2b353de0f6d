"""A compiled scenario: the general game, with what its legs and resources are in the scenario's own terms."""

from dataclasses import dataclass
from functools import cached_property
from zlib import crc32

import numpy as np
import pandas as pd

from parkpermit.models.arrays import Flags, Floats, Ints, ranges, totals
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.parking.biting import Steps
from parkpermit.models.parking.network import Network
from parkpermit.models.parking.policies import Policy
from parkpermit.models.parking.resources import ROAD, SEARCH, Places
from parkpermit.models.parking.solution import Solution
from parkpermit.models.parking.times import CostFunctions
from parkpermit.scenarios import Scenario


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(Game):
    """Its classes are [row, holder]. This is the one statement of the model that every formulation reads."""

    scenario: Scenario
    network: Network
    policy: Policy
    functions: CostFunctions
    legs: Steps
    leg_nest: Ints
    places: Places  # of every resource
    left_out: Flags  # empty classes that were compiled without the circling which a member would have
    notices: tuple[str, ...]

    @property
    def limit_places(self) -> Places:
        return self.places.take(self.resources.prices)

    def load(
        self,
        unknowns: Floats,
        tolls: Floats | None = None,
        link_toll: Floats | None = None,
        near: Loading | None = None,
        shares: Floats | None = None,
    ) -> Loading:
        """Everyone's choices, at these loads and prices. `link_toll` is for a vehicle on a road."""
        cost = self.leg_cost(unknowns, tolls)
        if link_toll is not None:
            cost += self.per_person(link_toll)
        return Loading(self.chain, cost, near, shares)

    @property
    def link_period(self) -> Ints:
        """Each leg's place among the links of all periods, or -1."""
        return self._on_links[0]

    @property
    def link_share(self) -> Floats:
        """What a person on each leg adds to its link's flow: vehicles on roads, and people elsewhere."""
        return self._on_links[1]

    @property
    def _on_links(self) -> tuple[Ints, Floats]:
        if "on links" not in self._derived:
            legs, links = self.legs, len(self.network.links.tail)
            place = np.where(legs.link < 0, -1, legs.period * links + legs.link)
            self._derived["on links"] = place, legs.vehicle_share(self.network, "link")
        return self._derived["on links"]

    def per_person(self, by_link: Floats) -> Floats:
        """An amount for each unit of `link_flow`, as it falls on a person on each leg."""
        return np.append(by_link, 0.0)[self.link_period] * self.link_share

    def link_flow(self, leg_flow: Floats) -> Floats:
        """For each link of each period in turn."""
        size = len(self.network.periods) * len(self.network.links.tail)
        return totals(self.link_period + 1, leg_flow * self.link_share, size + 1)[1:]

    def cars_in_lots(self, leg_flow: Floats, lot: Ints, whole_stay: bool = False) -> Floats:
        """[period, lot]: the cars on the legs that have a `lot`, as they arrive or all through their stay."""
        legs, at, shape = self.legs, np.flatnonzero(lot >= 0), self.network.lots.period_spaces.shape
        length = legs.until[at] - legs.period[at] + 1 if whole_stay else np.ones(len(at), np.intp)
        period, at = ranges(legs.period[at], length), np.repeat(at, length)
        cars = leg_flow[at] / self.network.modes.occupancy[legs.mode[at]]
        return totals(period * shape[1] + lot[at], cars, shape[0] * shape[1]).reshape(shape)

    @property
    def visited_lot(self) -> Ints:
        """The lot that each leg enters, or -1."""
        return np.append(self.network.links.visited_lot, -1)[self.legs.link]

    def spread_out(self, by_resource: Floats, name: str, elsewhere: Floats) -> Floats:
        """The values of ROAD, SEARCH or SPACES as [period, link or lot], filled up with the given ones."""
        spread, own = np.tile(elsewhere, (len(self.network.periods), 1)), self.built_in(name)
        spread[self.places.period[own], self.places.position[own]] = by_resource[own]
        return spread

    def built_in(self, name: str) -> Ints:
        """The resources of ROAD, SEARCH or SPACES."""
        return self.derived(f"resources of {name}", lambda: self.places.built_in(name))

    def times(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The minutes of every link, and of a visit to every lot, in each period."""
        minutes, network = self.delays.minutes(unknowns[self.resources.loads]), self.network
        on_links = self.spread_out(minutes, ROAD, network.links.minutes)
        return on_links, self.spread_out(minutes, SEARCH, network.lots.search_minutes)

    def solution_at(
        self, unknowns: Floats, link_flow: Floats, tolls: Floats | None = None, shares: Floats | None = None
    ) -> Solution:
        """`link_flow` supplies the flows that are no delay's load."""
        roads = self.built_in(ROAD)
        by_period = link_flow.reshape(len(self.network.periods), -1).copy()
        load = self.delays.load(unknowns[self.resources.loads])
        by_period[self.places.period[roads], self.places.position[roads]] = load[roads]
        return Solution(by_period.ravel(), unknowns, tolls, shares=shares)

    def unknowns_like(self, other: "Problem", unknowns: Floats) -> Floats:
        """Another problem's unknowns, for the resources that this one has too."""
        if np.array_equal(self.resource_ids, other.resource_ids):
            return self.bounded(unknowns)
        _, ours, theirs = np.intersect1d(self.resource_ids, other.resource_ids, return_indices=True)
        shared = np.zeros(self.resources.count)
        shared[ours] = unknowns[theirs]
        return self.bounded(shared)

    @cached_property
    def resource_ids(self) -> Ints:
        """A number for each resource, from its name, its period and its place, and whether it has a pole."""
        if "resource ids" not in self._derived:
            places, (code, names) = self.places, pd.factorize(self.places.name)
            kind = (
                4 * np.array([crc32(name.encode()) % 2**20 for name in names], np.int64)[code]
                + 2 * places.of_rule
            )
            kind[self.delays.poles] += 1
            self._derived["resource ids"] = (kind << 40) + ((places.period + 1) << 26) + places.position + 1
        return self._derived["resource ids"]

    def name(self, resource: int) -> str:
        """For a message."""
        network, places = self.network, self.places
        name, table, position = places.name[resource], places.table[resource], places.position[resource]
        if table == "links":
            ends = (network.names[end[position]] for end in (network.links.tail, network.links.head))
            place = "the {} from '{}' to '{}'".format(
                "road" if network.links.road[position] else "link", *ends
            )
        elif table == "lots":
            place = f"lot '{network.names[network.lots.node[position]]}'"
        else:
            place = network.who(np.array([position])) if table else ""
        if not places.of_rule[resource]:
            what = place
        elif name in self.policy.built_in:
            what = f"the policy's {name.replace('_', ' ')}"
        else:
            what = f"rule '{name}' at {place}" if place else f"rule '{name}'"
        return what + network.during(places.period[resource])
