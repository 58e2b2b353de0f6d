"""What people compete for, and how its state prices the arcs of the chain.

A *resource* is a delay (a congested road, the search in a public lot), whose level is its load, or a
limit (a lot's spaces, the policy's market), whose level is its price. Delays come first.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from parkpermit.models.arrays import Floats, Ints, totals
from parkpermit.models.choice.chain import Chain
from parkpermit.models.costs import Delays
from parkpermit.models.network import TRANSIT, Network


class Resources:
    def __init__(self, network: Network, chain: Chain, delays: Delays, has_market: bool) -> None:
        self.network, self.chain, self.delays, self.has_market = network, chain, delays, has_market
        self.limited_lots = np.flatnonzero(network.lots.limited)
        self.count = len(delays) + len(self.limited_lots) + has_market
        self.loads, self.prices = slice(0, len(delays)), slice(len(delays), self.count)
        self.items = chain.market_item + 1

        # Each item uses at most one resource of each sort; `count` stands for none.
        links, lots = network.links, len(network.lots.node)
        self.of_item = np.full((3, self.items), self.count)
        self.of_item[0, delays.links] = np.arange(len(delays.links))
        self.of_item[1, :-2] = self._numbered(delays.lots, lots, len(delays.links))[links.visited_lot]
        self.of_item[2, :-2] = self._numbered(self.limited_lots, lots, len(delays))[links.parked_lot]
        if has_market:
            self.of_item[2, chain.market_item] = self.count - 1

        self.values_of_time = np.unique(network.rows.value_of_time)
        self._slot = (
            np.searchsorted(self.values_of_time, chain.value_of_time)[chain.tail] * self.items + chain.item
        )
        self._fixed_minutes = np.append(network.link_minutes(*self.times(np.zeros(len(delays)))), [0.0, 0.0])
        self._money = np.append(links.money, [0.0, 0.0])

        rows = network.rows
        drives = np.delete(rows.modes, TRANSIT, axis=1).any(axis=1) & (rows.users > 0)
        drivers_values = np.unique(rows.value_of_time[drives]) if drives.any() else np.array([60.0])
        self.mixed_values_of_time = len(drivers_values) > 1
        # The reference value of time, at which solvers compare delays with prices.
        self.per_minute = float(np.sqrt(drivers_values[0] * drivers_values[-1])) / 60

    def _numbered(self, chosen: Ints, lots: int, first: int) -> Ints:
        number = np.full(lots + 1, self.count)
        number[chosen] = first + np.arange(len(chosen))
        return number

    def times(self, delay_minutes: Floats) -> tuple[Floats, Floats]:
        """The minutes of every link, and of a visit to every lot, when the delays take so long."""
        on_links, in_lots = self.network.links.minutes.copy(), self.network.lots.search_minutes.copy()
        split = len(self.delays.links)
        on_links[self.delays.links], in_lots[self.delays.lots] = delay_minutes[:split], delay_minutes[split:]
        return on_links, in_lots

    def arc_cost(self, delay_minutes: Floats, prices: Floats, link_toll: Floats | None = None) -> Floats:
        """Time, fares, fees and charges on each arc, with the given prices and tolls; no prior."""
        minutes, money = self._per_item(np.concatenate([delay_minutes, prices]))
        if link_toll is not None:
            money[:-2] += link_toll
        return self._per_arc(minutes + self._fixed_minutes, money + self._money) + self.chain.charge

    def arc_cost_change(self, rise: Floats) -> Floats:
        """What a rise in the resources' costs does to each arc's; delays are priced at `per_minute`."""
        time_cost, money = self._per_item(rise)
        return self._per_arc(time_cost / self.per_minute, money)

    def exposure(self, by_arc: Floats) -> Floats:
        """The transpose of `arc_cost_change`."""
        return np.append(self.use(by_arc * self.impatience)[self.loads], self.use(by_arc)[self.prices])

    def _per_item(self, minutes_and_prices: Floats) -> tuple[Floats, Floats]:
        road, search, price = np.append(minutes_and_prices, 0.0)[self.of_item]
        return road + search, price

    def _per_arc(self, minutes: Floats, money: Floats) -> Floats:
        return (self.values_of_time[:, None] / 60 * minutes + money).ravel()[self._slot]

    def item_flow(self, arc_flow: Floats) -> Floats:
        return totals(self.chain.item, arc_flow, self.items)

    def use_by_items(self, item_flow: Floats) -> Floats:
        return totals(self.of_item.ravel(), np.tile(item_flow, 3), self.count + 1)[:-1]

    def use(self, arc_flow: Floats) -> Floats:
        """How many people use each resource."""
        return self.use_by_items(self.item_flow(arc_flow))

    @cached_property
    def incidence(self) -> csr_array:
        """[resource, arc]: 1 where the arc uses the resource."""
        resource = self.of_item[:, self.chain.item]
        sort, arc = np.nonzero(resource < self.count)
        return csr_array((np.ones(len(arc)), (resource[sort, arc], arc)), shape=(self.count, len(self._slot)))

    @cached_property
    def arc_uses(self) -> tuple[Ints, Ints]:
        """The resource and the arc of each entry of `incidence`."""
        return np.repeat(np.arange(self.count), np.diff(self.incidence.indptr)), self.incidence.indices

    @cached_property
    def use_by_head(self) -> csr_array:
        """`incidence`, with each arc's entry in the column of its head."""
        uses = self.incidence
        return csr_array(
            (uses.data, self.chain.head[uses.indices], uses.indptr), (self.count, self.chain.states)
        )

    @cached_property
    def impatience(self) -> Floats:
        """For each arc, its people's value of time over the reference value."""
        return self.chain.value_of_time[self.chain.tail] / (60 * self.per_minute)

    def joint_use(self, item_flow: Floats) -> Floats:
        """[resource, resource]: the flow on the items that use both."""
        size = self.count + 1
        cells = self.of_item[:, None] * size + self.of_item
        return totals(cells.ravel(), np.tile(item_flow, 9), size**2).reshape(size, size)[:-1, :-1]
