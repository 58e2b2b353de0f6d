"""Each policy as data: who may book, at what charge, and in which markets."""

from dataclasses import dataclass

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.models.network import Network
from parkpermit.scenarios import Scenario


@dataclass(frozen=True, eq=False)
class Policy:
    kind: str
    guests_may_book: bool = True
    booking_fee: float = 0.0  # what a guest pays the operator, on top of the lot's fee
    limit: float | None = None  # of each market; None where there is no market, or it is closed
    one_market: bool = False  # for the whole day; otherwise each period has its own
    floor: float = 0.0
    ceiling: float = np.inf
    trade_cost: float = 0.0
    tradable: bool = False  # whether there are holders, and the price is paid between people
    holders_may_cruise: bool = False
    tolled: bool = False  # whether every load carries its marginal cost, and lots' prices are paid
    notices: tuple[str, ...] = ()

    def open_links(self, network: Network) -> Flags:
        """Without a single permit, whatever takes one is closed."""
        if not self.tradable or self.limit is not None:
            return network.links.open
        return network.links.open & (network.links.permit_rate + parking_rate(network) == 0)


def parking_rate(network: Network) -> Floats:
    """For each link, the permits that parking by it takes."""
    return np.append(network.lots.permit_rate, 0.0)[network.links.parked_lot]


def are_guests(network: Network, row: Ints, lot: Ints) -> Flags:
    """For pairs of a demand row and a lot: whether the lot is booked, and not the row's own."""
    owner = network.lots.owner[lot]
    own = network.rows.internal[row] & ((owner < 0) | (owner == network.rows.destination[row]))
    return network.lots.booked[lot] & ~own


def policy_of(scenario: Scenario) -> Policy:
    settings = scenario.settings.policy
    if settings.kind == "permits":
        if scenario.issued_permits == 0 and settings.price_ceiling is None:
            notice = "No permits are issued, so booking is closed and there is no permit price."
            return Policy("permits", tradable=True, notices=(notice,))
        return Policy(
            "permits",
            limit=float(scenario.issued_permits),
            one_market=settings.permit_span == "day",
            floor=settings.price_floor,
            ceiling=np.inf if settings.price_ceiling is None else settings.price_ceiling,
            trade_cost=settings.trade_cost,
            tradable=True,
            holders_may_cruise=settings.holders_may_cruise,
        )
    if settings.kind == "booking":
        if not settings.shared_spaces:
            notice = "No spaces are shared, so external people cannot book and there is no shadow price."
            return Policy("booking", guests_may_book=False, notices=(notice,))
        return Policy("booking", booking_fee=settings.booking_fee or 0.0, limit=float(settings.shared_spaces))
    if settings.kind == "optimum":
        return Policy("optimum", tolled=True)
    return Policy("none", guests_may_book=False)
