"""Who may park in a lot or at a kerb, for how long, and at what fee."""

import re
from dataclasses import dataclass, field

from parkpermit.scenarios.importers.osm import passage
from parkpermit.scenarios.importers.osm.conditions import UNREAD, VARIES, Hours
from parkpermit.scenarios.importers.osm.passage import Access
from parkpermit.scenarios.importers.osm.summary import Doubt
from parkpermit.scenarios.importers.osm.tagging import Tags, first, hours_in, number

NO_PARKING = ("no_parking", "no_stopping", "no_standing", "loading", "loading_only", "charging_only")
OTHER_VEHICLES = ("hgv", "goods", "bus", "coach", "tourist_bus", "taxi", "motorcycle", "motorhome", "caravan")
RESERVED_FOR = ("disabled", "charging", "parent", "car_sharing", *OTHER_VEHICLES)
CAR_CAPACITIES = ("capacity:motorcar", "capacity:car")
_TERMS = {*passage.CAR_KEYS, "fee", "charge", "maxstay", "restriction"}
_NO_LIMIT = ("", "no", "none", "unlimited", "0")
_FEWEST_MINUTES = 10  # a smaller `maxstay` without a unit is in hours
_WHOLE_HOURS = ("12", "24", "48", "72")  # which no sign gives as minutes
_LOCK_UPS = ("garage_boxes", "carports", "sheds")  # each is somebody's own, unless tagged otherwise
_MONEY = r"(?:[a-z]{3}|r?[£€$])"


@dataclass(frozen=True)
class Terms:
    closed: bool
    booked: bool  # not for the public, so that sharing could open it. Customers count as the public
    access: str
    paid: str
    charge: str
    fee: float | None
    maxstay: float | None  # hours
    park_ride: str
    doubts: frozenset[Doubt]


@dataclass
class Lot:
    """A row of parking.csv. `spaces` and `estimate` still include the reserved bays."""

    name: str
    osm_type: str
    osm_id: int
    lon: float
    lat: float
    parking: str
    is_garage: bool
    spaces: float
    spaces_from: str
    estimate: float
    terms: Terms
    street: str = ""
    reserved: dict[str, float] = field(default_factory=dict)
    doubts: set[Doubt] = field(default_factory=set)


def terms_of(tags: Tags, hours: Hours) -> Terms:
    who = passage.car_access(tags)
    charge = first(tags, "charge")
    maxstay = _maxstay(first(tags, "maxstay"))
    level, paid = passage.access(who), _paid(first(tags, "fee"), charge, hours)
    for_guests = bool(passage.GUESTS & {word.strip() for word in who.split(";")})
    amount = re.fullmatch(
        rf"{_MONEY}? ?(\d{{1,6}}(?:[.,]\d\d?)?)[ _]*{_MONEY}?(?: ?/ ?(?:1 ?)?(h\w*|day))?", charge
    )
    stated_fee = float(amount[1].replace(",", ".")) if amount else None
    unread_stay = maxstay is None and first(tags, "maxstay") not in _NO_LIMIT
    open_share = hours.share(first(tags, "opening_hours"))
    part_time = hours.share(first(tags, "fee")) is not None or (open_share is not None and open_share < 1)
    is_lock_up = not who and first(tags, "parking") in _LOCK_UPS
    doubts = {
        Doubt.ACCESS: level is None,
        Doubt.HOURLY: paid == "yes" and amount is not None and (amount[2] or "day") != "day",
        Doubt.TIMED: _about_terms(tags.get(VARIES, "")) or part_time,
        Doubt.UNREAD: _about_terms(tags.get(UNREAD, "")) or unread_stay,
    }
    park_ride = first(tags, "park_ride") not in ("", "no") or first(tags, "parking") == "park_and_ride"
    return Terms(
        closed=level == Access.CLOSED or _shut(tags, open_share) or _for_others(tags),
        booked=is_lock_up or (level in (Access.SOME, None) and not for_guests),
        access=who,
        paid=paid,
        charge=charge,
        fee=0.0 if paid == "no" else stated_fee,
        maxstay=maxstay,
        park_ride="yes" if park_ride else "no",
        doubts=frozenset(doubt for doubt, holds in doubts.items() if holds),
    )


def reserved_bays(tags: Tags) -> dict[str, float]:
    """`capacity` includes them all, and a count of cars includes those that are for cars."""
    with_all_vehicles = "capacity" in tags and not first(tags, *CAR_CAPACITIES)
    users = [user for user in RESERVED_FOR if with_all_vehicles or user not in OTHER_VEHICLES]
    return {user: bays for user in users if (bays := number(first(tags, f"capacity:{user}")))}


def _about_terms(keys: str) -> bool:
    return any(key.rpartition(":")[2] in _TERMS for key in keys.split())


def _paid(fee: str, charge: str, hours: Hours) -> str:
    if fee in ("no", "free", "donation"):
        return "no"
    if (share := hours.share(fee)) is not None:  # the value may be the hours in which one pays
        return "yes" if share >= 0.5 else "no"
    return "yes" if charge or fee not in ("", "unknown") else ""


def _maxstay(text: str) -> float | None:
    if re.fullmatch(r"\d+(\.\d+)?", text) and (float(text) < _FEWEST_MINUTES or text in _WHOLE_HOURS):
        text += " h"
    return round(hours_in(text) or 0, 4) or None


def _shut(tags: Tags, open_share: float | None) -> bool:
    former = any(tags.get(f"{state}:amenity") == "parking" for state in ("disused", "abandoned", "was"))
    unfinished = tags.get("construction") == "yes" or tags.get("building") == "construction"
    gone = passage.out_of_use(tags) or unfinished or (former and tags.get("amenity") != "parking")
    forbidden = first(tags, "restriction") in NO_PARKING or first(tags, "maxstay") == "load-unload"
    return gone or forbidden or (open_share is not None and open_share < 0.5)


def _for_others(tags: Tags) -> bool:
    users = {user: first(tags, user) for user in RESERVED_FOR}
    if "only" in (*users.values(), *(first(tags, f"capacity:{user}") for user in users)):
        return True
    names_cars = first(tags, "motorcar", *CAR_CAPACITIES) or passage.car_access(tags) == "yes"
    counted_apart = "capacity" in tags and reserved_bays(tags)
    return "designated" in users.values() and not names_cars and not counted_apart
