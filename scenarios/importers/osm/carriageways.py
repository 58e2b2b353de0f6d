"""How fast a road is, and how many of its lanes are for cars."""

import re
from itertools import zip_longest
from typing import NamedTuple

from parkpermit.scenarios.importers.osm.tagging import Tags, first, number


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
_KMH = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}
_NAMED_KMH = {"walk": 6, "urban": 50, "living_street": 10, "nsl_restricted": 48.28, "bicycle_road": 30}
_NAMED_KMH |= {"rural": 90, "motorway": 120, "nsl_single": 96.56, "nsl_dual": 112.65}
_UNLIMITED_KMH = 130.0
_IMPLIED_LIMITS = ("maxspeed:type", "zone:maxspeed", "source:maxspeed", "zone:traffic")
_LANE_OWNERS = ("bus", "psv", "taxi", "hov", "bicycle")


def speed(tags: Tags, direction: str) -> float | None:
    """The limit in km/h, from the most specific tag that gives one."""
    keys = (f"maxspeed:motorcar:{direction}", "maxspeed:motorcar", f"maxspeed:{direction}", "maxspeed")
    for key in (*keys, f"maxspeed:lanes:{direction}", "maxspeed:lanes", *_IMPLIED_LIMITS):
        if key in tags and (kmh := _kmh(re.split("[;|]", first(tags, key))[0].strip(), tags["highway"])):
            return kmh
    return None


def _kmh(text: str, highway: str) -> float | None:
    if (found := re.fullmatch(r"(\d{1,3}(?:\.\d+)?)\s*([a-z/]*)", text)) and found[2] in _KMH:
        return float(found[1]) * _KMH[found[2]]
    if zone := re.fullmatch(r"(?:([a-z]{2})(?:-[a-z]+)?:)?(?:zone[:_ ]?)?(\d{1,3})( ?mph)?", text):
        return float(zone[2]) * (_KMH["mph"] if zone[3] or zone[1] in ("gb", "uk", "us") else 1)
    if text == "none":  # on lesser roads, mappers mean by it that there is no sign
        return _UNLIMITED_KMH if highway in ("motorway", "trunk") else None
    return _NAMED_KMH.get(text.rpartition(":")[2])


def lanes(tags: Tags, direction: str, two_way: bool, keep_left: bool) -> float:
    """The lanes open to cars in one direction. `lanes` counts both directions, and bus lanes too."""
    if not any("lanes" in key for key in tags):
        return ROAD_CLASSES[tags["highway"]].lanes
    opposite = DIRECTIONS[direction == "forward"]
    listed = _lanes_open(tags, f":{direction}") or ([] if two_way else _lanes_open(tags, ""))
    if not all(listed):
        return max(sum(listed), 1)
    total = _count(tags, "lanes") - _count(tags, "lanes:both_ways")
    own, other = _count(tags, f"lanes:{direction}"), _count(tags, f"lanes:{opposite}")
    own_buses, other_buses = (_bus_lanes(tags, way, two_way, keep_left) for way in (direction, opposite))
    either_way = _count(tags, "lanes:psv", "lanes:bus") or (two_way and _lanes_open(tags, "").count(False))
    if two_way:
        if not (own_buses or other_buses):
            own_buses = other_buses = either_way / 2
        # An odd lane is the bus lane, if only one direction has one.
        half = (total + own_buses - other_buses) / 2 if total % 2 else total / 2
        own = own or (total - other if other else half)
    else:  # whatever runs against a one-way street is a bus lane
        contraflow = other or other_buses
        own, own_buses = own or total - contraflow, own_buses or max(either_way - contraflow, 0)
    if not (total > 0 or own > 0):
        return len(listed) or ROAD_CLASSES[tags["highway"]].lanes
    return max(own - own_buses, 1)


def _count(tags: Tags, *keys: str) -> float:
    return number(first(tags, *keys)) or 0.0


def _lanes_open(tags: Tags, suffix: str) -> list[bool]:
    """For each lane of lists such as `bus:lanes=||designated`, whether cars may use it."""

    def by_lane(modes: tuple[str, ...]) -> list[list[str]]:
        return [first(tags, key).split("|") for mode in modes if (key := f"{mode}:lanes{suffix}") in tags]

    for_cars = zip_longest(*by_lane(("motorcar", "motor_vehicle", "vehicle", "access")), fillvalue="")
    for_others = zip_longest(*by_lane(_LANE_OWNERS), fillvalue="")
    is_open = []
    for cars, others in zip_longest(for_cars, for_others, fillvalue=()):
        stated = next((value for value in cars if value), "")
        is_open.append(
            stated not in ("no", "private", "psv", "bus") if stated else "designated" not in others
        )
    return is_open


def _bus_lanes(tags: Tags, direction: str, two_way: bool, keep_left: bool) -> float:
    """Those that are tagged for this direction."""
    counted = _count(tags, f"lanes:psv:{direction}", f"lanes:bus:{direction}")
    if counted := counted or _lanes_open(tags, f":{direction}").count(False):
        return counted
    if two_way:
        side = "left" if keep_left == (direction == "forward") else "right"
        return float(first(tags, f"busway:{side}", "busway:both", "busway") in ("lane", "opposite_lane"))
    with_the_flow = (direction == "backward") == (first(tags, "oneway") in ("-1", "reverse"))
    sides = [first(tags, f"busway:{side}", "busway:both") for side in ("left", "right")]
    wanted = "lane" if with_the_flow else "opposite_lane"
    return sides.count(wanted) or float(first(tags, "busway") == wanted)
