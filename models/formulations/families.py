"""What the components of each family of delays or of limits are called.

The roads, the searches, the lots' spaces and each rule are a family, with an entry for each place and period.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from parkpermit.models.parking.policies import PERMITS, SHARED_SPACES


class DelayNames(NamedTuple):
    load: str
    minutes: str  # a variable, where the conditions are stated
    time: str  # its equation
    room: str  # the load that is left below a pole, in a program
    room_left: str  # its equation


class LimitNames(NamedTuple):
    limit: str
    price: str
    use: str
    total: str  # the equation of `use`; "" where that is an expression
    size: str
    sales: str = ""
    purchases: str = ""
    cap: str = ""
    floor: str = ""  # a `Param`, where there is one
    ceiling: str = ""


ROADS = DelayNames("link_flow", "road_minutes", "road_time", "road_room", "road_room_left")
LOTS = LimitNames("lot_limit", "lot_price", "present", "", "spaces")
_BUILT_IN_MARKETS = {
    PERMITS: LimitNames(
        limit="permit_market",
        price="permit_price",
        use="permits_used",
        total="market_total",
        size="permits",
        sales="operator_sales",
        purchases="operator_purchases",
        cap="price_cap",
        floor="price_floor",
        ceiling="price_ceiling",
    ),
    SHARED_SPACES: LimitNames(
        "booking_market", "booking_shadow_price", "guests_present", "market_total", "shared_spaces"
    ),
}
_ENDINGS = ("cost", "load", "total", "minutes", "time", "price", "used", "limit", "sales", "purchases", "cap")


def searches(load: str) -> DelayNames:
    return DelayNames(load, "search_minutes", "search_time", "vacant", "vacancy")


def of_delay_rule(stem: str) -> DelayNames:
    return DelayNames(f"{stem}_load", f"{stem}_minutes", f"{stem}_time", "", "")


def of_limit_rule(rule: str, stem: str) -> LimitNames:
    endings = ("price", "used", "total", "limit", "sales", "purchases", "cap")
    return _BUILT_IN_MARKETS.get(rule) or LimitNames(stem, *(f"{stem}_{ending}" for ending in endings))


def stems_of(rules: Iterable[str]) -> dict[str, str]:
    """Each rule's component is `rule_NAME`, and its others begin so. A clash is ended by underscores."""
    stems, taken = {}, set[str]()
    for rule in rules:
        stem = "rule_" + re.sub(r"\W", "_", rule)
        while not taken.isdisjoint(names := {stem, *(f"{stem}_{ending}" for ending in _ENDINGS)}):
            stem += "_"
        stems[rule] = stem
        taken |= names
    return stems
