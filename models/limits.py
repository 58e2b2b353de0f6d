"""The named limits of a problem: lots' spaces and the policy's markets, one row of data each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.models.network import Network
from parkpermit.models.policy import Policy


@dataclass(frozen=True, eq=False)
class ResourceLimits:
    """At a price above its floor a limit's use is at least its size, and below its ceiling at most."""

    lot: Ints  # -1 for a market
    period: Ints  # -1 for a market that spans the day
    size: Floats
    floor: Floats
    ceiling: Floats
    paid: Flags  # whether the price changes hands; a shadow price does not
    held: Flags  # whether each holder has one unit to use or to sell

    def __len__(self) -> int:
        return len(self.size)

    @cached_property
    def market(self) -> Flags:
        return self.lot < 0

    def miss(self, price: Floats, use: Floats, weight: Floats | float = 1.0) -> Floats:
        """Zero where a limit clears. `weight` is how many people a unit of price counts for."""
        return np.clip(use - self.size, (self.floor - price) * weight, (self.ceiling - price) * weight)


def limits_of(network: Network, policy: Policy) -> ResourceLimits:
    lots = network.lots
    # Under direct cruising a public lot needs no limit: its search time keeps it from filling.
    priced = np.isfinite(lots.period_spaces) & (lots.period_spaces > 0) & (lots.booked | (not network.direct))
    period, lot = np.nonzero(priced)
    markets = np.array([-1]) if policy.one_market else np.arange(len(network.periods))
    markets = markets[:0] if policy.limit is None else markets
    market = np.append(np.zeros(len(lot), bool), np.ones(len(markets), bool))
    return ResourceLimits(
        lot=np.append(lot, np.full(len(markets), -1)),
        period=np.append(period, markets),
        size=np.append(lots.period_spaces[priced], np.full(len(markets), policy.limit or 0.0)),
        floor=np.where(market, policy.floor, 0.0),
        ceiling=np.where(market, policy.ceiling, np.inf),
        paid=np.where(market, policy.tradable, policy.tolled),
        held=market & policy.tradable,
    )
