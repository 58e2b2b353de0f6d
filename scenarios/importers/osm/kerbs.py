"""Parking at the kerb, which OpenStreetMap tags on the street: `parking:both`, or `parking:lane:both`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely

from parkpermit.scenarios.importers.osm import passage
from parkpermit.scenarios.importers.osm.conditions import VARIES, Hours
from parkpermit.scenarios.importers.osm.drawings import Drawing, Plane, Role
from parkpermit.scenarios.importers.osm.files import Way
from parkpermit.scenarios.importers.osm.passage import Access
from parkpermit.scenarios.importers.osm.sizing import AT_THE_KERB, KERB_METRES
from parkpermit.scenarios.importers.osm.summary import Doubt, Summary
from parkpermit.scenarios.importers.osm.tagging import Tags, first, number
from parkpermit.scenarios.importers.osm.terms import NO_PARKING, Lot, reserved_bays, terms_of

_OLDER_POSITIONS = (*KERB_METRES, "marked", "inline", "orthogonal", "yes")
_RESERVED = ("wheelchair", "diplomat", "police", "fire_lane", "no")
_STRETCH_METRES = 150.0  # of kerb in one lot
_KERB_WITHIN = 12.0  # metres from a street's middle


@dataclass(frozen=True)
class _Piece:
    """One side of a stretch of a way, with a fractional number of spaces."""

    lot: Lot
    place: tuple[int, int, int]  # shared by the two sides
    metres: float
    ends: frozenset[int]


def kerb_lots(
    ways: list[Way], drawings: list[Drawing], plane: Plane, hours: Hours, summary: Summary
) -> Iterator[Lot]:
    bays = shapely.STRtree([lot.shape for lot in drawings if lot.form in AT_THE_KERB or lot.role == Role.BAY])
    streets = [way for way in ways if any(key.startswith("parking:") for key in way.tags)]
    pieces = [
        piece
        for way in streets
        if passage.cars_along(way.tags)
        for side in ("left", "right")
        if (tags := _side_tags(way.tags, side, hours))
        for piece in _pieces(way, side, tags, bays, plane, hours, summary)
    ]
    return _stretches(pieces)


def _under(tags: Tags, prefix: str, side: str) -> dict[str, str]:
    """The tags of this side, without their prefix. The prefix's own value is under ""."""
    found: dict[str, str] = {}
    for start in (f"{prefix}:both", f"{prefix}:{side}"):
        found |= {
            key[len(start) + 1 :]: first(tags, key) for key in tags if f"{key}:".startswith(f"{start}:")
        }
    return found


def _side_tags(street: Tags, side: str, hours: Hours) -> Tags | None:
    """A side's tags as a car park would have them. None if it has no parking, or that is drawn apart."""
    present, older = _under(street, "parking", side), _under(street, "parking:lane", side)
    position = present.get("", "")
    if position not in (*AT_THE_KERB, "yes") and (
        position in ("no", "separate") or older.get("") not in _OLDER_POSITIONS
    ):
        return None
    tags = _older_terms(_under(street, "parking:condition", side), hours)
    tags["orientation"] = older.get("", "").replace("orthogonal", "perpendicular")
    tags |= {key: value for key, value in older.items() if key == "capacity"} | present
    for mark in (key for key in street if key.startswith("parkpermit:")):
        own = [key for key in street[mark].split() if f":{side}" in key or ":both" in key]
        tags[mark] = " ".join([tags.get(mark, ""), *own])
    street_access = passage.car_access(street)
    if not passage.car_access(tags) and passage.access(street_access) == Access.SOME:
        tags["access"] = street_access
    return tags


def _older_terms(conditions: dict[str, str], hours: Hours) -> dict[str, str]:
    """`parking:condition` in the present scheme's words. Up to three conditions each hold at their times."""
    tags, holding = {}, {"": conditions.get("default", "")}
    for prefix in ("3:", "2:", ""):
        own = {key: conditions.get(f"{prefix}{key}".strip(":"), "") for key in ("", "maxstay", "vehicles")}
        share = hours.share(conditions.get(f"{prefix}time_interval", ""))
        if share is not None:
            tags[VARIES] = "fee"
        if any(own.values()) and (not prefix if share is None else share >= 0.5):
            holding = own
    condition, vehicles = holding[""], set(holding.get("vehicles", "").split(";"))
    if condition in (*NO_PARKING, *_RESERVED) or not vehicles & {"", "car", "motorcar", "motor_vehicle"}:
        tags["access"] = "no"
    elif "ticket" in condition:  # `ticket;residents` is open to whoever pays
        tags["fee"] = "yes"
    elif "free" in condition or "disc" in condition:
        tags["fee"] = "no"
    elif passage.access(condition) in (Access.SOME, Access.CLOSED):
        tags["access"] = condition
    return tags | {"maxstay": holding.get("maxstay", "")}


def _pieces(
    way: Way, side: str, tags: Tags, bays: shapely.STRtree, plane: Plane, hours: Hours, summary: Summary
) -> Iterator[_Piece]:
    terms, street = terms_of(tags, hours), way.tags.get("name", "")
    metres_a_car = KERB_METRES.get(tags["orientation"], KERB_METRES["parallel"])
    capacity = number(first(tags, "capacity")) if way.present.all() else None
    for run in way.runs():
        along = run.along()
        drawn = _drawn_apart(shapely.LineString(plane(run.lonlat)), side, bays)
        count = max(round(along[-1] / _STRETCH_METRES), 1)
        metres = along[-1] / count
        for part in range(count if metres else 0):
            start, end = part * metres, (part + 1) * metres
            covered = shapely.LineString([(start, 0), (end, 0)]).intersection(drawn).length
            left = 1 - covered / metres
            if covered and left * metres < metres_a_car:
                left = 0.0
            spaces = metres / metres_a_car if capacity is None else capacity / count
            if spaces * (1 - left) >= 1:
                summary.note(Doubt.TWICE, spaces * (1 - left), f"way {way.id}")
            lot = Lot(
                name=f"{street} kerb" if street else "",
                osm_type="way",
                osm_id=way.id,
                lon=float(np.interp((start + end) / 2, along, run.lonlat[:, 0])),
                lat=float(np.interp((start + end) / 2, along, run.lonlat[:, 1])),
                parking="kerb",
                is_garage=False,
                spaces=spaces * left,
                spaces_from="kerb" if capacity is None else "tag",
                estimate=metres / metres_a_car * left,
                terms=terms,
                reserved={user: own * left * metres / along[-1] for user, own in reserved_bays(tags).items()},
                doubts={Doubt.LENGTH} if capacity is None else set(),
            )
            ends = [node for node, at in ((run.nodes[0], 0), (run.nodes[-1], count - 1)) if part == at]
            if left:
                yield _Piece(lot, (way.id, run.nodes[0], part), metres, frozenset(ends))


def _drawn_apart(street: shapely.LineString, side: str, bays: shapely.STRtree) -> shapely.Geometry:
    """Where this side's bays are also drawn as lots: spans of the x axis, in metres along the street."""
    spans = []
    for shape in bays.geometries[bays.query(street, "dwithin", _KERB_WITHIN)]:
        middle = shape.centroid
        at = street.project(middle)
        behind, ahead = (street.interpolate(max(at + step, 0)) for step in (-1, 1))
        if shapely.LinearRing([behind, ahead, middle]).is_ccw == (side == "left"):
            metres = shapely.line_locate_point(street, shapely.points(shapely.get_coordinates(shape)))
            spans.append(shapely.box(metres.min() - 0.01, -1, metres.max() + 0.01, 1))
    return shapely.union_all(spans)


def _stretches(pieces: list[_Piece]) -> Iterator[Lot]:
    """One lot for both sides of a street, and for short ways that follow each other, on the same terms."""
    streets: dict[tuple, dict[tuple, list[_Piece]]] = defaultdict(lambda: defaultdict(list))
    for piece in pieces:
        lot = piece.lot
        streets[lot.name or lot.osm_id, lot.spaces_from, replace(lot.terms, doubts=frozenset())][
            piece.place
        ].append(piece)
    for places in streets.values():
        waiting = list(places.values())
        while waiting:
            stretch = waiting.pop(0)
            ends, room = stretch[0].ends, _STRETCH_METRES - stretch[0].metres
            while onward := [sides for sides in waiting if sides[0].ends & ends and sides[0].metres <= room]:
                waiting.remove(onward[0])
                stretch, ends = stretch + onward[0], ends | onward[0][0].ends
                room -= onward[0][0].metres
            yield _together([piece.lot for piece in stretch])


def _together(lots: list[Lot]) -> Lot:
    users = {user for lot in lots for user in lot.reserved}
    return replace(
        max(lots, key=lambda lot: lot.spaces),
        spaces=sum(lot.spaces for lot in lots),
        estimate=sum(lot.estimate for lot in lots),
        reserved={user: sum(lot.reserved.get(user, 0) for lot in lots) for user in users},
        doubts={doubt for lot in lots for doubt in (*lot.doubts, *lot.terms.doubts)},
    )
