"""Parking at the kerb, which OpenStreetMap tags on the street: `parking:both`, or `parking:lane:both`."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from parkpermit.scenarios.importers.osm import tagging
from parkpermit.scenarios.importers.osm.files import Tags, Way
from parkpermit.scenarios.importers.osm.tagging import Row, first, number

_KERB_METRES = {"parallel": 6.0, "diagonal": 3.2, "perpendicular": 2.5}
_KERB_POSITIONS = ("lane", "street_side", "on_kerb", "half_on_kerb", "shoulder", "yes")
_NO_PARKING = ("no_parking", "no_stopping", "no_standing", "loading", "loading_only", "charging_only")
_RESERVED = ("wheelchair", "diplomat", "police", "fire_lane")
_STRETCH_METRES = 150.0  # of kerb in one lot


def kerb_lots(ways: list[Way]) -> Iterator[Row]:
    return _stretches([row for way in ways for row in _kerbs(way)])


def _kerb_side(tags: Tags, side: str) -> tuple[float, float | None, Row] | None:
    """Metres for each car, the tagged capacity and the terms, under the present scheme or the older one."""

    def tag(*patterns: str) -> str:
        return first(tags, *(pattern.format(which) for pattern in patterns for which in (side, "both")))

    position, older = tag("parking:{}"), tag("parking:lane:{}")
    if position in _KERB_POSITIONS:
        orientation = tag("parking:{}:orientation")
    elif position not in ("no", "separate") and older in (
        *_KERB_METRES,
        "marked",
        "inline",
        "orthogonal",
        "yes",
    ):
        orientation = older.replace("orthogonal", "perpendicular")
    else:  # no parking, or parking that is drawn as an area of its own
        return None
    condition = tag("parking:condition:{}")
    access = tag("parking:{}:motorcar", "parking:{}:access")
    access = access or (condition if tagging.access(condition) != "open" else "")
    forbidden = tag("parking:{}:restriction") in _NO_PARKING or condition in (*_NO_PARKING, *_RESERVED)
    if forbidden or tagging.access(access) == "closed":
        return None
    if "ticket" in condition:  # `ticket;residents` is open to whoever pays
        access = ""
    paid = tag("parking:{}:fee") or ("yes" if "ticket" in condition else "no" if condition == "free" else "")
    capacity = number(tag("parking:{}:capacity", "parking:lane:{}:capacity"))
    terms = tagging.terms(access, paid, tag("parking:{}:charge"), "street")
    return _KERB_METRES.get(orientation, _KERB_METRES["parallel"]), capacity, terms


def _kerbs(way: Way) -> Iterator[Row]:
    """A row for each side of each stretch of the way, with a fractional number of spaces."""
    if "highway" not in way.tags or not any(key.startswith("parking:") for key in way.tags):
        return
    sides = [found for side in ("left", "right") if (found := _kerb_side(way.tags, side))]
    if tagging.path_kind(way.tags) not in ("street", "drive"):
        return
    for run in way.runs():
        along = run.along()
        count = max(round(along[-1] / _STRETCH_METRES), 1)
        for part in range(count):
            middle = (part + 0.5) * along[-1] / count
            ends = {run.nodes[0] if part == 0 else None, run.nodes[-1] if part == count - 1 else None}
            for metres, capacity, terms in sides:
                estimate = along[-1] / count / metres
                tagged = capacity is not None and way.present.all()
                yield terms | {
                    "lot": f"{way.tags['name']} kerb" if "name" in way.tags else "kerb",
                    "spaces": (capacity or 0) / count if tagged else estimate,
                    "spaces_from": "tag" if tagged else "kerb",
                    "estimate": estimate,
                    "osm_type": "way",
                    "osm_id": way.id,
                    "lon": np.interp(middle, along, run.lonlat[:, 0]),
                    "lat": np.interp(middle, along, run.lonlat[:, 1]),
                    "parking": "kerb",
                    "piece": (way.id, run.nodes[0], part),
                    "metres": along[-1] / count,
                    "ends": ends - {None},
                }


def _stretches(sides: list[Row]) -> Iterator[Row]:
    """One lot for both sides of a street, and for short ways that follow each other, on the same terms."""
    streets = defaultdict(list)
    for side in sides:
        street = side["lot"] if side["lot"] != "kerb" else side["osm_id"]
        streets[street, *(side[key] for key in ("spaces_from", "access", "paid", "charge"))].append(side)
    for street in streets.values():
        pieces = defaultdict(list)
        for side in street:
            pieces[side["piece"]].append(side)
        waiting = list(pieces.values())
        while waiting:
            stretch = waiting.pop(0)
            ends, room = set(stretch[0]["ends"]), _STRETCH_METRES - stretch[0]["metres"]
            while onward := [p for p in waiting if p[0]["ends"] & ends and p[0]["metres"] <= room]:
                waiting.remove(onward[0])
                stretch, ends = stretch + onward[0], ends | onward[0][0]["ends"]
                room -= onward[0][0]["metres"]
            totals = {key: sum(side[key] for side in stretch) for key in ("spaces", "estimate")}
            yield max(stretch, key=lambda side: side["spaces"]) | totals
