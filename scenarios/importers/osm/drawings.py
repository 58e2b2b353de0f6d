"""One lot from all that mappers draw of it: outlines, a building, nodes, entrances, bays and relations."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
import shapely
from numpy.typing import NDArray

from parkpermit.scenarios.importers.osm import passage
from parkpermit.scenarios.importers.osm.files import Feature, Way
from parkpermit.scenarios.importers.osm.passage import Access
from parkpermit.scenarios.importers.osm.summary import Doubt, Summary
from parkpermit.scenarios.importers.osm.tagging import Tags, first

Plane = Callable[[NDArray[np.float64]], NDArray[np.float64]]  # from degrees to metres

GARAGES = ("multi-storey", "underground", "rooftop")
_SAME_NAME_METRES = 300.0
_RAMP_METRES = 40.0  # from a garage to its entrance
_NEXT_BAY_METRES = 8.0  # across an aisle
_BESIDE_METRES = 2.0
_OF_THE_DOOR = (*passage.CAR_KEYS, "level", "layer", "amenity")  # what an entrance's tags say only of itself


class Role(IntEnum):
    """Of two drawings of one lot, the earlier role is kept."""

    OUTLINE = 0
    BUILDING = 1
    SITE = 2
    NODE = 3
    ENTRANCE = 4
    BAY = 5


@dataclass(eq=False)
class Drawing:
    feature: Feature
    role: Role
    tags: dict[str, str]
    shape: shapely.Geometry  # in metres: an area, a row of bays as a line, or else points
    entrances: list[Tags] = field(default_factory=list)
    bays: list["Drawing"] = field(default_factory=list)
    site: Feature | None = None  # whose capacity it shares with other lots

    @property
    def form(self) -> str:
        """The value of `parking`, stated or implied."""
        tags = self.tags
        if (stated := first(tags, "parking")) not in ("", "yes"):
            return "multi-storey" if stated.startswith("multi") else stated
        if tags.get("location") == "underground":
            return "underground"
        if "parking" in (tags.get("building"), tags.get("building:use")):
            return "multi-storey"
        if first(tags, "level").startswith("-"):
            return "underground"
        return "rooftop" if tags.get("location") in ("roof", "rooftop") else ""

    def absorb(self, other: "Drawing") -> None:
        self.entrances += other.entrances
        self.bays += other.bays
        self.site = self.site or other.site
        if other.role != Role.BAY:
            self.tags = other.tags | self.tags


def distinct_lots(features: list[Feature], plane: Plane, summary: Summary) -> list[Drawing]:
    drawings = {
        (feature.type, feature.id): _drawing(feature, plane)
        for feature in features
        if feature.outer and not _is_site(feature)
    }
    relations = [feature for feature in features if feature.type == "relation"]
    for relation in sorted(relations, key=_is_site):  # a site may hold a multipolygon
        _gather_members(relation, drawings, plane)
    lots, distinct = [], _without_doubles(list(drawings.values()))
    doubles = [one for one in set(drawings.values()) - set(distinct) if one.role != Role.BAY]
    summary.count("{n} entrance(s), node(s) or outline(s) are taken as part of a lot nearby", len(doubles))
    for lot in distinct:
        doors = [passage.car_access(tags) for tags in lot.entrances]
        for_cars = [door for door in doors if passage.access(door) != Access.CLOSED]
        if for_cars and not passage.car_access(lot.tags):  # it is as open as its most open entrance
            lot.tags["access"] = max(for_cars, key=_openness)
        tells_of_garage = for_cars and (lot.form in GARAGES or (not lot.form and "name" in lot.tags))
        if lot.role == Role.ENTRANCE and not (tells_of_garage or "capacity" in lot.tags):
            summary.note(Doubt.ENTRANCE, 0, f"node {lot.feature.id}")
        else:
            lots.append(lot)
    return lots


def _openness(value: str) -> tuple[int, bool]:
    level = passage.access(value)
    return Access.SOME if level is None else level, value in passage.GUESTS


def _is_site(feature: Feature) -> bool:
    """A relation that groups things, where a multipolygon draws one."""
    by_roles = "type" not in feature.tags and any(member.role == "outer" for member in feature.members)
    return feature.type == "relation" and feature.tags.get("type") != "multipolygon" and not by_roles


def _drawing(feature: Feature, plane: Plane) -> Drawing:
    tags, amenity = dict(feature.tags), feature.tags.get("amenity")
    shape = _shape(feature, plane)
    if amenity == "parking_entrance":
        of_the_lot = {key: value for key, value in tags.items() if key not in _OF_THE_DOOR}
        return Drawing(feature, Role.ENTRANCE, of_the_lot, shape, entrances=[tags])
    if amenity == "parking_space":
        of_the_lot = {key: tags[key] for key in ("fee", "charge", "maxstay", "parking") if key in tags}
        if passage.access(passage.car_access(tags)) != Access.CLOSED:
            of_the_lot["access"] = passage.car_access(tags)
        bay = Drawing(feature, Role.BAY, of_the_lot, shape)
        bay.bays.append(replace(bay, tags=tags, bays=[]))
        return bay
    if feature.type == "node":
        return Drawing(feature, Role.NODE, tags, shape)
    return Drawing(feature, Role.OUTLINE if amenity == "parking" else Role.BUILDING, tags, shape)


def _shape(feature: Feature, plane: Plane) -> shapely.Geometry:
    ways = feature.outer + feature.inner
    if feature.whole and all(way.present.all() and len(way.nodes) > 1 for way in ways):
        outer, inner = _enclosed(feature.outer, plane), _enclosed(feature.inner, plane)
        if outer is not None and inner is not None and outer.area:
            return outer.difference(inner) if feature.inner else outer
        if feature.type == "way":
            return shapely.LineString(plane(ways[0].lonlat))
    return shapely.MultiPoint(plane(np.concatenate([way.lonlat[way.present] for way in feature.outer])))


def _enclosed(ways: list[Way], plane: Plane) -> shapely.Geometry | None:
    """The ways joined end to end, in whatever order and direction they come; None if some stay open."""
    lines = [shapely.LineString(plane(way.lonlat)) for way in ways]
    loose = shapely.line_merge(shapely.MultiLineString([line for line in lines if not line.is_closed]))
    areas = []
    for ring in [line for line in lines if line.is_closed] + list(shapely.get_parts(loose)):
        points = shapely.get_coordinates(ring)
        gap = np.linalg.norm(points[0] - points[-1])
        if len(points) < 4 or gap > ring.length / 3:  # a mapper may forget an outline's last side
            return None
        areas.append(shapely.make_valid(shapely.Polygon(points)))
    return shapely.union_all(areas)


def _gather_members(relation: Feature, drawings: dict[tuple[str, int], Drawing], plane: Plane) -> None:
    """A relation's tags hold for its members, unless these have their own."""
    key = (relation.type, relation.id)
    keys = [(member.type, member.id) for member in relation.members if member.role != "inner"]
    members = {member: drawings[member] for member in keys if member in drawings and member != key}
    lots = [member for member in members.values() if member.role not in (Role.ENTRANCE, Role.BAY)]
    areas = [lot for lot in lots if lot.shape.area]
    if _is_site(relation) and lots:
        own = None
    elif _is_site(relation):
        own = _site_drawing(relation, list(members.values()), plane)
    else:
        own = drawings.pop(key, None)
    if own and (_is_site(relation) or not len(areas) == len(relation.outer) > 1):
        drawings[key] = own
        for member_key, member in members.items():
            own.absorb(member)
            del drawings[member_key]
        return
    shared = {name: value for name, value in relation.tags.items() if not name.startswith("capacity")}
    for lot in lots:
        lot.tags, lot.site = shared | lot.tags, relation
        if own and own.shape.area:
            lot.shape = lot.shape.intersection(own.shape)  # without the multipolygon's holes
    for member_key, member in members.items():
        if lots and member not in lots:
            alike = [lot for lot in lots if _on_one_level(member, lot)]
            if alike:
                min(alike, key=lambda lot: lot.shape.distance(member.shape)).absorb(member)
                del drawings[member_key]
            else:
                member.tags, member.site = shared | member.tags, relation


def _site_drawing(site: Feature, members: list[Drawing], plane: Plane) -> Drawing | None:
    """A site without lots of its own: its plain outlines, or else the points of whatever it has."""
    outlines = [
        way for way in site.outer if len(way.nodes) > 1 and not {"amenity", "highway"} & set(way.tags)
    ]
    if outlines:
        feature = replace(site, outer=outlines)
        return Drawing(feature, Role.OUTLINE, dict(site.tags), _shape(feature, plane))
    feature = replace(
        site, outer=[way for m in members for way in m.feature.outer] or site.outer, whole=False
    )
    return Drawing(feature, Role.SITE, dict(site.tags), _shape(feature, plane)) if feature.outer else None


def _without_doubles(drawings: list[Drawing]) -> list[Drawing]:
    """Each drawing joins the nearest lot that it is part of, among those that rank before it."""
    ranked = sorted(drawings, key=lambda one: (one.role, -one.shape.area, -len(one.tags)))
    tree = shapely.STRtree([drawing.shape for drawing in ranked])
    lot_of: list[Drawing] = []
    for at, drawing in enumerate(ranked):
        reach = _SAME_NAME_METRES if "name" in drawing.tags else 2 * _RAMP_METRES
        if drawing.role == Role.BAY:
            reach = _NEXT_BAY_METRES
        near = tree.query(drawing.shape, "dwithin", reach)
        near = near[near < at]
        gaps = shapely.distance(drawing.shape, tree.geometries[near])
        homes = [
            lot_of[other]
            for gap, other in sorted(zip(gaps, near, strict=True))
            if _is_part(drawing, lot_of[other], gap)
        ]
        lot_of.append(homes[0] if homes else drawing)
        if homes:
            homes[0].absorb(drawing)
        if drawing.role == Role.BAY:  # it may link two groups of bays
            for group in {home for home in homes if home.role == Role.BAY} - {lot_of[at]}:
                lot_of[at].absorb(group)
                lot_of = [lot_of[at] if lot is group else lot for lot in lot_of]
        elif not homes and drawing.shape.area:  # a lot within another takes its ground from that one
            for around in (lot_of[other] for other in near[gaps == 0]):
                if around.shape.area and _on_one_level(drawing, around):
                    around.shape = around.shape.difference(drawing.shape)
    kept = set(lot_of)
    return [drawing for drawing in drawings if drawing in kept]


def _on_one_level(part: Drawing, lot: Drawing) -> bool:
    forms = {part.form, lot.form} - {""}
    if part.role in (Role.ENTRANCE, Role.SITE):  # a garage above ground may be entered from below
        return len({form in GARAGES for form in forms}) < 2
    if part.role == Role.BUILDING and lot.form == "underground" and "parking" not in part.tags:
        return True
    at_ground = not forms & set(GARAGES)
    return (
        (len(forms) < 2 or at_ground) and not _differ(part, lot, "level") and not _differ(part, lot, "layer")
    )


def _differ(one: Drawing, other: Drawing, key: str) -> bool:
    return len({first(one.tags, key), first(other.tags, key)} - {""}) > 1


def _is_part(part: Drawing, lot: Drawing, gap: float) -> bool:
    if part.role == Role.BAY:
        if lot.role == Role.BAY:
            return part.tags.get("access", "") == lot.tags.get("access", "")
        return gap <= (_BESIDE_METRES if lot.shape.area else _NEXT_BAY_METRES)
    if not _on_one_level(part, lot):
        return False
    if part.shape.area and lot.shape.area:
        return gap == 0 and _is_same_ground(part, lot)
    counted_apart = _differ(part, lot, "capacity")
    is_within = gap == 0 and not part.shape.length and (lot.shape.area or part.role >= Role.SITE)
    if is_within:  # unless it is a garage of its own, under a car park
        return not (counted_apart and part.form in GARAGES and lot.form not in GARAGES)
    return part.role >= Role.SITE and not counted_apart and _is_near_enough(part, lot, gap)


def _is_near_enough(part: Drawing, lot: Drawing, gap: float) -> bool:
    """Of a node or entrances, outside the lot."""
    by_entrances = part.role != Role.NODE
    if _differ(part, lot, "name"):  # an entrance may have a name of its own
        same_size = "capacity" in part.tags and "capacity" in lot.tags
        if not (by_entrances and (same_size or lot.shape.area)):
            return False
    elif (
        "name" in part.tags and "name" in lot.tags and (by_entrances or {part.form, lot.form} & set(GARAGES))
    ):
        return True
    if not by_entrances:
        return gap <= _BESIDE_METRES
    if lot.shape.area:
        return gap <= (_RAMP_METRES if lot.form in GARAGES else _NEXT_BAY_METRES)
    may_be_garage = lot.form in GARAGES or not lot.form
    return gap <= (2 * _RAMP_METRES if may_be_garage else _NEXT_BAY_METRES)


def _is_same_ground(part: Drawing, lot: Drawing) -> bool:
    """Whether two outlines are of one lot. A smaller one within, on terms of its own, is another lot."""
    shared = part.shape.intersection(lot.shape).area
    if shared < min(part.shape.area, lot.shape.area) / 2:
        return False
    if shared > max(part.shape.area, lot.shape.area) / 2 or (
        part.role == Role.BUILDING and lot.form in GARAGES
    ):
        return True
    same_terms = passage.car_access(part.tags) in ("", passage.car_access(lot.tags))
    return "capacity" in lot.tags and same_terms and part.form in ("", lot.form)
