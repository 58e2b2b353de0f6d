"""What OpenStreetMap's tags say about a way: who may use it, in which direction, and how fast."""

import re
from typing import Any, NamedTuple

from parkpermit.scenarios.importers.osm.files import WATER, Tags

Row = dict[str, Any]  # of parking.csv


class RoadClass(NamedTuple):
    kmh: float  # without a `maxspeed`
    lanes: int  # in each direction, without `lanes`
    lane_capacity: float  # cars an hour, allowing for junctions


ROAD_CLASSES = {
    "motorway": RoadClass(100, 2, 2000),
    "motorway_link": RoadClass(60, 1, 1500),
    "trunk": RoadClass(80, 1, 1600),
    "trunk_link": RoadClass(50, 1, 1300),
    "primary": RoadClass(50, 1, 1200),
    "primary_link": RoadClass(40, 1, 1200),
    "secondary": RoadClass(40, 1, 1000),
    "secondary_link": RoadClass(40, 1, 1000),
    "tertiary": RoadClass(40, 1, 900),
    "tertiary_link": RoadClass(40, 1, 900),
    "unclassified": RoadClass(30, 1, 800),
    "road": RoadClass(30, 1, 800),
    "residential": RoadClass(30, 1, 600),
    "living_street": RoadClass(10, 1, 300),
    "service": RoadClass(15, 1, 400),
}
DIRECTIONS = ("forward", "backward")
_FOOTWAYS = {"footway", "pedestrian", "path", "steps", "cycleway", "track", "bridleway", "corridor"}
_FOOTWAYS |= {"platform", "elevator", "crossing"}
_DRIVES = {"parking_aisle", "driveway", "drive-through", "emergency_access"}
_CAR_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific key decides
_OPEN = {"yes", "permissive", "designated", "destination", "official", "public", "discouraged", "unknown"}
_FOR_SOME = {"private", "permit", "customers", "residents", "employees", "staff"}
_CLOSED = {"no", "delivery", "agricultural", "forestry", "military", "emergency", "psv", "bus", "taxi"}
_CLOSED |= {"disabled", "service", "use_sidepath"}
_BLOCKS = {"bollard", "block", "bus_trap", "sump_buster", "jersey_barrier", "planter", "cycle_barrier"}
_BLOCKS |= {"chain", "debris", "kissing_gate", "stile", "turnstile", "fence", "wall"}
_KMH = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}
_NAMED_KMH = {"walk": 6, "none": 130, "urban": 50, "living_street": 10, "nsl_restricted": 48.28}
_NAMED_KMH |= {"rural": 90, "motorway": 120, "nsl_single": 96.56, "nsl_dual": 112.65}


def first(tags: Tags, *keys: str) -> str:
    return next((tags[key].strip().lower() for key in keys if key in tags), "")


def number(text: str) -> float | None:
    """The number that a value starts with: of `~120`, `40-50` or `2;3`, the first."""
    text = re.sub(r"(?<=\d)[, ](?=\d{3}\b)", "", text)
    found = re.match(r"(?:~|ca?\.?|approx\.?|>)?\s*(\d{1,6}(?:[.,]\d+)?)(?!\d)", text.strip())
    return float(found[1].replace(",", ".")) if found else None


def access(value: str) -> str:
    """`open` to all, for `some` such as staff or customers, or `closed`. An unknown value is open."""
    values = {word.strip() for word in value.split(";")}
    if values & _OPEN:
        return "open"
    return "some" if values & _FOR_SOME else "closed" if values & _CLOSED else "open"


def car_access(tags: Tags, direction: str | None = None) -> str:
    suffixes = (f":{direction}", "") if direction else ("",)
    return first(tags, *(key + suffix for key in _CAR_KEYS for suffix in suffixes))


def _is_carriageway(tags: Tags) -> bool:
    return tags.get("highway") in ROAD_CLASSES and tags.get("area") != "yes"


def car_directions(tags: Tags) -> list[str]:
    """The directions in which anyone may drive along the way. Drives and aisles are not streets."""
    if not _is_carriageway(tags) or (tags["highway"] == "service" and tags.get("service") in _DRIVES):
        return []
    implied = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    oneway = first(tags, "oneway:motorcar", "oneway:motor_vehicle", "oneway:vehicle", "oneway")
    allowed: tuple[str, ...] = DIRECTIONS
    if oneway in ("yes", "true", "1") or (implied and not oneway):
        allowed = ("forward",)
    elif oneway in ("-1", "reverse"):
        allowed = ("backward",)
    elif oneway == "reversible":  # the map does not say which way it runs at the hour studied
        allowed = ()
    return [direction for direction in allowed if access(car_access(tags, direction)) == "open"]


def stops_cars(barrier: Tags) -> bool:
    """Of a node: a bollard does unless tagged otherwise, and a gate does only if tagged so."""
    stated = car_access(barrier)
    return access(stated) != "open" if stated else barrier["barrier"] in _BLOCKS


def speed(tags: Tags, direction: str) -> float | None:
    """The tagged limit in km/h."""
    text = first(tags, f"maxspeed:{direction}", "maxspeed").split(";")[0].strip()
    if (found := re.fullmatch(r"(\d{1,3}(?:\.\d+)?)\s*([a-z/]*)", text)) and found[2] in _KMH:
        return float(found[1]) * _KMH[found[2]] or None
    if zone := re.fullmatch(r"([a-z]{2}):zone:?(\d{1,3})", text):
        return float(zone[2]) * (_KMH["mph"] if zone[1] in ("gb", "uk", "us") else 1) or None
    return _NAMED_KMH.get(text.rpartition(":")[2])


def lanes(tags: Tags, direction: str, two_way: bool) -> float:
    """The lanes open to cars in one direction. `lanes` counts both directions, and bus lanes too."""

    def count(*keys: str) -> float:
        return number(first(tags, *keys)) or 0.0

    ways = 2 if two_way else 1
    other = count(f"lanes:{DIRECTIONS[direction == 'forward']}")
    total = count("lanes") - count("lanes:both_ways")
    own = count(f"lanes:{direction}") or (total - other if other else total / ways)
    if own <= 0:
        return ROAD_CLASSES[tags["highway"]].lanes
    buses = count(f"lanes:psv:{direction}", f"lanes:bus:{direction}")
    return max(own - (buses or count("lanes:psv", "lanes:bus") / ways), 1)


def path_kind(tags: Tags) -> str | None:
    """`street` for walkers and cars, `footway`, `drive` for cars alone, or a `barrier` to both."""
    highway = tags.get("highway")
    if highway in ("motorway", "motorway_link") and access(first(tags, "foot") or "no") != "open":
        return "barrier" if at_ground(tags) else None
    if highway is None:
        line = tags.get("railway") in ("rail", "light_rail", "subway", "narrow_gauge")
        water = tags.get("waterway") in ("river", "canal", "riverbank") or tags.get("natural") in WATER
        return "barrier" if (line or water) and at_ground(tags) else None
    cars = _is_carriageway(tags) and access(car_access(tags)) != "closed"
    sidewalk = first(tags, "sidewalk", "sidewalk:both") in ("yes", "both", "left", "right")
    if "foot" in tags:
        walkers = access(first(tags, "foot")) == "open" or first(tags, "foot") == "customers"
    elif highway in ROAD_CLASSES:  # those who park on private ground may walk out by its drive
        walkers = sidewalk or (first(tags, "access") != "no" and tags.get("motorroad") != "yes")
    else:
        walkers = highway in _FOOTWAYS and first(tags, "access") not in ("no", "private")
    if highway in ("construction", "proposed"):
        return None
    return ("street" if walkers else "drive") if cars else "footway" if walkers else None


def at_ground(tags: Tags) -> bool:
    tunnel = tags.get("tunnel", "no") not in ("no", "building_passage")
    return not tunnel and tags.get("bridge", "no") == "no" and tags.get("location") != "underground"


def terms(who: str, paid: str, charge: str, kind: str) -> Row:
    """A lot that is not for the public is one that sharing could open. Customers count as the public."""
    private = access(who) == "some" and "customers" not in who
    amount = re.fullmatch(
        r"[£€$]?(\d{1,6}(?:[.,]\d\d?)?)[ _]*(?:[a-z]{3}|[£€$])?(?: ?/ ?(?:1 ?)?h\w*)?", charge
    )
    paid = "no" if paid in ("no", "free") else "yes" if paid or charge else ""
    fee = 0.0 if paid == "no" else float(amount[1].replace(",", ".")) if amount else None
    return {"kind": "booked" if private else kind, "access": who, "paid": paid, "charge": charge, "fee": fee}
