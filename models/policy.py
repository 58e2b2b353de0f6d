"""The three policies as data: who may book, at what charge, and under which limit."""

from dataclasses import dataclass

import numpy as np

from parkpermit.models.arrays import Flags, Floats
from parkpermit.models.network import Rows
from parkpermit.scenarios import Scenario


@dataclass(frozen=True, eq=False)
class Policy:
    """The arrays have one entry for each demand row."""

    kind: str
    may_book: Flags
    charge: Floats  # paid to the operator for a booking, on top of the lot's fee
    in_market: Flags  # whose bookings count against the limit, and face its price
    limit: float | None  # None where there is no market, or it is closed
    tradable: bool = False  # whether there are holders, and the price is paid between people
    holders_may_cruise: bool = False
    notices: tuple[str, ...] = ()


def policy_of(scenario: Scenario, rows: Rows) -> Policy:
    settings = scenario.settings.policy
    nobody, free = np.zeros(len(rows.users), bool), np.zeros(len(rows.users))
    if settings.kind == "permits":
        if scenario.total_permits == 0:
            notice = "No permits are issued, so booking is closed and there is no permit price."
            return Policy("permits", nobody, free, nobody, None, tradable=True, notices=(notice,))
        return Policy(
            "permits",
            may_book=~nobody,
            charge=free,
            in_market=~nobody,
            limit=float(scenario.total_permits),
            tradable=True,
            holders_may_cruise=settings.holders_may_cruise,
        )
    if settings.kind == "booking":
        if not settings.shared_spaces:
            notice = "No spaces are shared, so external people cannot book and there is no shadow price."
            return Policy("booking", rows.internal, free, nobody, None, notices=(notice,))
        return Policy(
            "booking",
            may_book=~nobody,
            charge=np.where(rows.internal, 0.0, settings.booking_fee or 0.0),
            in_market=~rows.internal,
            limit=float(settings.shared_spaces),
        )
    return Policy("none", rows.internal, free, nobody, None)
