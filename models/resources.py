"""What people compete for, as three sparse matrices over the chain's legs.

    adds[delay, leg]      what the leg adds to the delay's load
    suffers[delay, leg]   what a minute of the delay costs on the leg
    takes[limit, leg]     what the leg takes from the limit

A *resource* is a delay or a limit; delays come first. Each has one *unknown*, which solvers look for:
a delay's effective load (see `Delays`), or a limit's price.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from parkpermit.models.arrays import Floats, Ints, ranges, totals
from parkpermit.models.choice.chain import Legs
from parkpermit.models.costs import Delays
from parkpermit.models.limits import ResourceLimits
from parkpermit.models.network import BOOKED, DRIVE, OUTSIDE, Network
from parkpermit.models.policy import Policy, are_guests

Entries = tuple[Ints, Ints, Floats | float]  # resources (-1 for none), legs and coefficients


class Resources:
    def __init__(
        self, network: Network, policy: Policy, legs: Legs, delays: Delays, limits: ResourceLimits
    ) -> None:
        self.network, self.legs, self.delays = network, legs, delays
        self._limit_places, self._market = (
            (limits.period, limits.lot),
            "permits" if policy.tradable else "shared spaces",
        )
        self.count = len(delays) + len(limits)
        self.loads, self.prices = slice(0, len(delays)), slice(len(delays), self.count)

        rows = network.rows
        drives = rows.modes[:, BOOKED : DRIVE + 1].any(axis=1) & (rows.users > 0)
        values = rows.value_of_time[drives] if drives.any() else np.array([60.0])
        # Solvers compare delays with prices at one reference value of time.
        self.per_minute = float(np.sqrt(values.min() * values.max())) / 60
        self.worth = self.per_minute * delays.weight
        self.relative_value = legs.value_of_time / (60 * self.per_minute)

        self._parked_lot = np.append(network.links.parked_lot, -1)[legs.link]
        self._parks = parks = np.flatnonzero(self._parked_lot >= 0)
        length = legs.until[parks] - legs.arrival[parks] + 1
        self._stay = np.repeat(parks, length), ranges(legs.arrival[parks], length)  # legs, and their periods
        self.guest = np.zeros(len(legs.link), bool)
        self.guest[parks] = are_guests(network, legs.row[parks], self._parked_lot[parks])

        adds, suffers = self._delay_entries()
        takes = [self._lot_entries(limits), *self._market_entries(policy, limits)]
        self.uses = self._matrix([*adds, *takes])
        self.faces = self._matrix([*suffers, *takes])  # a delay's row is in units of its `worth`
        self.symmetric = self.uses.nnz == self.faces.nnz and np.allclose(
            self.uses.data, self.faces.data, 1e-14, 0
        )
        self.payment, self.loss = self._payments(policy), self._losses(policy)
        self.fixed_cost = legs.value_of_time / 60 * self._fixed_minutes() + self.payment + self.loss

    @cached_property
    def adds(self) -> csr_array:
        return self.uses[self.loads]

    @cached_property
    def suffers(self) -> csr_array:
        return csr_array(self.faces[self.loads] * self.worth[:, None])

    @cached_property
    def takes(self) -> csr_array:
        return self.uses[self.prices]

    @cached_property
    def faced_by(self) -> csr_array:
        return self.faces.T

    def leg_cost(
        self, minutes: Floats, prices: Floats, tolls: Floats | None = None, link_toll: Floats | None = None
    ) -> Floats:
        """Each leg's cost when the delays take so long, with the given prices and tolls; no prior."""
        cost = self.fixed_cost + self.faced_by @ np.concatenate([self.worth * minutes, prices])
        if tolls is not None:
            cost += tolls @ self.adds
        if link_toll is not None:
            cost += np.append(link_toll, 0.0)[self.link_period]
        return cost

    def marginal_tolls(self, unknowns: Floats, leg_flow: Floats) -> Floats:
        """What one more of each load costs all who suffer it."""
        return self.delays.slope(unknowns[self.loads]) * (self.suffers @ leg_flow)

    @cached_property
    def link_period(self) -> Ints:
        """Each leg's place among the links of all periods, or -1."""
        return np.where(
            self.legs.link < 0, -1, self.legs.arrival * len(self.network.links.tail) + self.legs.link
        )

    def link_flow(self, leg_flow: Floats) -> Floats:
        """For each link of each period in turn."""
        size = len(self.network.periods) * len(self.network.links.tail)
        return totals(self.link_period + 1, leg_flow, size + 1)[1:]

    def present(self, leg_flow: Floats) -> Floats:
        """[period, lot]: the cars that are parked there."""
        (leg, period), shape = self._stay, self.network.lots.period_spaces.shape
        return totals(period * shape[1] + self._parked_lot[leg], leg_flow[leg], shape[0] * shape[1]).reshape(
            shape
        )

    def spread_out(self, by_delay: Floats, on_links: Floats, in_lots: Floats) -> tuple[Floats, Floats]:
        """The delays' values as [period, link] and [period, lot], filled up with the given ones."""
        delays, periods = self.delays, len(self.network.periods)
        on_links, in_lots = np.tile(on_links, (periods, 1)), np.tile(in_lots, (periods, 1))
        on_links[:, delays.links] = by_delay[delays.on_roads].reshape(periods, -1)
        in_lots[:, delays.lots] = by_delay[delays.in_lots].reshape(periods, -1)
        return on_links, in_lots

    def times(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The minutes of every link, and of a visit to every lot, in each period."""
        minutes = self.delays.minutes(unknowns[self.loads])
        return self.spread_out(minutes, self.network.links.minutes, self.network.lots.search_minutes)

    def name(self, resource: int) -> str:
        """For a message."""
        network, delays = self.network, self.delays
        if resource < delays.on_roads.stop:
            period, position = divmod(resource, len(delays.links))
            ends = (
                network.names[end[delays.links[position]]] for end in (network.links.tail, network.links.head)
            )
            return "the road from '{}' to '{}'".format(*ends) + network.during(period)
        if resource < len(delays):
            period, position = divmod(resource - delays.in_lots.start, len(delays.lots))
            lot = delays.lots[position]
        else:
            period, lot = (int(column[resource - len(delays)]) for column in self._limit_places)
        what = f"the policy's {self._market}" if lot < 0 else f"lot '{network.names[network.lots.node[lot]]}'"
        return what + network.during(period)

    def _delay_entries(self) -> tuple[list[Entries], list[Entries]]:
        network, legs = self.network, self.legs
        none = np.full(len(network.links.tail) + 1, -1), np.full(len(network.lots.node) + 1, -1)
        road, search = self.spread_out(np.arange(len(self.delays)), *none)  # type: ignore[arg-type]
        every = np.arange(len(legs.link))
        lot = self._parked_lot if network.direct else np.append(network.links.visited_lot, -1)[legs.link]
        met = road[legs.arrival, legs.link], search[legs.arrival, lot]
        suffers: list[Entries] = [(delay, every, self.relative_value) for delay in met]  # type: ignore[misc]
        # Only arrivals search, but the cars that stay on take up spaces.
        staying, period = self._stay
        in_lots = (search[period, lot[staying]], staying) if network.direct else (met[1], every)
        return [(met[0], every, 1.0), (*in_lots, 1.0)], suffers  # type: ignore[list-item]

    def _lot_entries(self, limits: ResourceLimits) -> Entries:
        number, of_lot = np.full(self.network.lots.period_spaces.shape, -1), np.flatnonzero(~limits.market)
        number[limits.period[of_lot], limits.lot[of_lot]] = self.prices.start + of_lot
        staying, period = self._stay
        return number[period, self._parked_lot[staying]], staying, 1.0

    def _market_entries(self, policy: Policy, limits: ResourceLimits) -> list[Entries]:
        if policy.limit is None:
            return []
        network, legs, (staying, period) = self.network, self.legs, self._stay
        market = np.broadcast_to(self.prices.start + np.flatnonzero(limits.market), len(network.periods))
        if not policy.tradable:
            return [(market[period], staying, self.guest[staying].astype(float))]
        counted = (period == legs.arrival[staying]) | (not policy.one_market)
        return [
            (market[period], staying, counted * network.lots.permit_rate[self._parked_lot[staying]]),
            (
                market[legs.arrival],
                np.arange(len(legs.link)),
                np.append(network.links.permit_rate, 0.0)[legs.link],
            ),
        ]

    def _matrix(self, entries: list[Entries]) -> csr_array:
        resource, leg, value = map(
            np.concatenate, zip(*(np.broadcast_arrays(*part) for part in entries), strict=True)
        )
        kept = (resource >= 0) & (value != 0)
        return csr_array((value[kept], (resource[kept], leg[kept])), (self.count, len(self.legs.link)))

    def _fixed_minutes(self) -> Floats:
        network = self.network
        on_links, in_lots = network.links.minutes.copy(), network.lots.search_minutes.copy()
        on_links[self.delays.links] = in_lots[self.delays.lots] = 0.0
        return np.append(network.weighted_minutes(on_links, in_lots), 0.0)[self.legs.link]

    def _payments(self, policy: Policy) -> Floats:
        """Fares and fees: somebody's revenue."""
        legs, parks = self.legs, self._parks
        payment = np.append(self.network.links.fare, 0.0)[legs.link] + policy.booking_fee * self.guest
        payment[parks] += self.network.lots.stay_fee(
            self._parked_lot[parks], legs.arrival[parks], legs.until[parks]
        )
        return payment

    def _losses(self, policy: Policy) -> Floats:
        """Costs that are nobody's revenue: staying away, and trading."""
        legs = self.legs
        trading = policy.trade_cost * ((legs.mode == BOOKED) & (legs.holder == 0))
        return np.where(legs.mode == OUTSIDE, self.network.rows.outside_cost[legs.row], trading)
