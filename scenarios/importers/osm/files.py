"""Reads the streets, obstacles and parking of an OpenStreetMap file, clipped or whole."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from parkpermit.errors import InputError
from parkpermit.scenarios.importers.geometry import distances, on_earth
from parkpermit.scenarios.importers.osm.conditions import Hours
from parkpermit.scenarios.importers.osm.passage import FENCES, obstacle
from parkpermit.scenarios.importers.osm.summary import Summary
from parkpermit.scenarios.importers.osm.tagging import Tags
from parkpermit.scenarios.importers.osm.tidying import plain_extract
from parkpermit.scenarios.reading import sizes

MOST_POINTS = 20_000_000
_OBSTACLE_KEYS = ("railway", "waterway", "natural", "landuse", "barrier")
_OPEN_BUILDINGS = ("no", "roof", "carport")


@dataclass(frozen=True)
class Way:
    id: int
    tags: Tags
    nodes: NDArray[np.int64]
    lonlat: NDArray[np.float64]  # NaN where the extract lacks the node

    @property
    def present(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.lonlat[:, 0])

    def part(self, start: int, stop: int) -> "Way":
        return Way(self.id, self.tags, self.nodes[start:stop], self.lonlat[start:stop])

    def runs(self, usable: NDArray[np.bool_] | None = None) -> list["Way"]:
        """The unbroken stretches. A gap is never bridged, since nobody knows what lies in it."""
        usable = self.present if usable is None else self.present & usable
        if usable.all():
            return [self] if len(usable) > 1 else []
        edges = np.flatnonzero(np.diff(np.concatenate([[False], usable, [False]]))).reshape(-1, 2)
        return [self.part(start, stop) for start, stop in edges if stop - start > 1]

    def along(self) -> NDArray[np.float64]:
        """Metres from the first node to each."""
        points = on_earth(self.lonlat)
        return np.append(0.0, np.cumsum(distances(points[:-1], points[1:])))


class Member(NamedTuple):
    type: str
    id: int
    role: str


@dataclass(frozen=True)
class Feature:
    """A node, way or relation that is about parking. A node is an outline of one point."""

    type: str
    id: int
    tags: Tags
    outer: list[Way]
    inner: list[Way] = field(default_factory=list)
    whole: bool = True  # false where the extract lacks a member
    members: list[Member] = field(default_factory=list)


@dataclass
class Extract:
    ways: list[Way] = field(default_factory=list)  # a multipolygon's ways come with its id and tags
    parking: list[Feature] = field(default_factory=list)
    barriers: dict[int, Tags] = field(default_factory=dict)  # by node
    buildings: list[tuple[int, str]] = field(default_factory=list)  # ids, and outlines as well-known text
    unplaced: int = 0  # highways that have none of their nodes in the file


def read_extract(
    path: Path, around: tuple[float, float] | None, radius: float | None, hours: Hours, summary: Summary
) -> Extract:
    """What lies beyond `radius` metres of `around` is treated as if the file lacked it."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            file = plain_extract(path, Path(scratch), summary)
            return _Reader(path.name, file, around, radius or 0.0, hours, summary).read()
        except InputError:
            raise
        except Exception as error:  # osmium raises several built-in kinds, and one of its own
            raise InputError(
                f"{path.name} is cut short, damaged or no OpenStreetMap file ({error}); download it again"
            ) from None


def is_parking(tags: Tags) -> bool:
    if amenity := tags.get("amenity"):
        if amenity in ("parking", "parking_entrance", "parking_space"):
            return True
        if amenity.endswith("_parking"):  # for bicycles, say
            return False
    building = tags.get("building")
    return building == "parking" or tags.get("site") == "parking" or bool(building and _has_decks(tags))


def _has_decks(tags: Tags) -> bool:
    return tags.get("parking") == "multi-storey" or tags.get("building:use") == "parking"


def _is_line(tags: Tags) -> bool:
    """Whether people travel along it, or cannot cross it."""
    if (
        "highway" in tags
        or "barrier" in tags
        or tags.get("route") == "ferry"
        or tags.get("man_made") == "pier"
    ):
        return True
    return any(key in tags for key in _OBSTACLE_KEYS) and obstacle(tags) is not None


def _is_building(tags: Tags) -> bool:
    return tags.get("building", "no") not in _OPEN_BUILDINGS and tags.get("location") != "underground"


class _Reader:
    """One pass for each type of object, so that their order in the file does not matter."""

    def __init__(
        self,
        name: str,
        file: Any,
        around: tuple[float, float] | None,
        radius: float,
        hours: Hours,
        summary: Summary,
    ) -> None:
        import osmium

        self.name, self.file, self.hours, self.summary = name, file, hours, summary
        self.radius, self.points = radius, 0
        self.centre = None if around is None else on_earth(np.array([around]))
        self.index = osmium.index.create_map("flex_mem")
        self.locations = osmium.NodeLocationsForWays(self.index)
        self.locations.ignore_errors()
        self.drafts: dict[int, tuple[float, float]] | None = None
        self.text_of = osmium.geom.WKTFactory().create_linestring
        self.extract = Extract()

    def read(self) -> Extract:
        relations = self._relations()
        self._read_nodes()
        wanted = {member.id for found in relations for member in found.members if member.type == "way"}
        members = self._read_ways(wanted)
        for relation in relations:
            self._add_relation(relation, members)
        self._mark_barrier_lines()
        return self.extract

    def _objects(self, entities: Any, *filters: Any) -> Iterator[Any]:
        import osmium

        processor: Any = osmium.FileProcessor(self.file, entities)
        for step in filters:
            processor.with_filter(step)
        return (found for found in processor if not found.deleted)

    def _relations(self) -> list[Feature]:
        from osmium.osm import RELATION

        relations, types = [], {"n": "node", "w": "way", "r": "relation"}
        for found in self._objects(RELATION):
            tags = _tags(found)
            area = tags.get("type") == "multipolygon"
            # In the old style, a multipolygon's tags are on its outer way.
            drawn = area and (len(tags) == 1 or _is_line(tags) or _is_building(tags))
            if drawn or is_parking(tags) or tags.get("route") == "ferry":
                members = [Member(types[m.type], m.ref, m.role) for m in found.members]
                relations.append(Feature("relation", found.id, self.hours.settled(tags), [], members=members))
        return relations

    def _read_nodes(self) -> None:
        from osmium.filter import KeyFilter
        from osmium.osm import NODE

        for node in self._objects(NODE, self.locations, KeyFilter("amenity", "barrier", "building")):
            if "barrier" in node.tags:
                self.extract.barriers[node.id] = self.hours.settled(_tags(node))
            if is_parking(node.tags) and (point := self._point(node.id, _lonlat(node.location))):
                tags = self.hours.settled(_tags(node))
                self.extract.parking.append(Feature("node", node.id, tags, point))

    def _read_ways(self, wanted: set[int]) -> dict[int, Way]:
        """Gives the wanted ones, which are members of relations."""
        from osmium.osm import WAY

        members = {}
        self.locations.apply_nodes_to_ways = not self._ways_have_positions()
        for found in self._objects(WAY, self.locations):
            tags = _tags(found)
            line, parking = _is_line(tags), is_parking(tags)
            if _is_building(tags):
                self._add_building(found)
            if not (line or parking or found.id in wanted):
                continue
            way = self._way(found, tags)
            if not way.present.any():
                continue
            if way.id in wanted:
                members[way.id] = way
            if line:
                self.extract.ways.append(way)
            if parking:
                self.extract.parking.append(Feature("way", way.id, way.tags, [way]))
        return members

    def _ways_have_positions(self) -> bool:
        """As after `osmium add-locations-to-ways`, which drops the nodes without tags."""
        from osmium.osm import WAY

        for found in self._objects(WAY):
            return any(node.location.valid() for node in found.nodes)
        return False

    def _add_building(self, found: Any) -> None:
        """They are many, and only their outlines are needed, so osmium writes these."""
        import osmium

        if self.centre is not None and len(found.nodes):
            corner = on_earth(np.array([_lonlat(found.nodes[0].location)]))
            if math.dist(corner[0], self.centre[0]) > self.radius:
                return
        try:
            self.extract.buildings.append((found.id, self.text_of(found)))
        except (osmium.InvalidLocationError, RuntimeError):  # cut by the extract's edge, or an editor's draft
            self.extract.ways += self._way(found, {"building": "yes"}).runs()

    def _add_relation(self, relation: Feature, ways: dict[int, Way]) -> None:
        listed = [member for member in relation.members if member.type == "way"]
        outer = [ways[member.id] for member in listed if member.id in ways and member.role != "inner"]
        inner = [ways[member.id] for member in listed if member.id in ways and member.role == "inner"]
        tags = relation.tags
        if is_parking(tags) or (len(tags) == 1 and outer and all(is_parking(way.tags) for way in outer)):
            whole = len(outer) + len(inner) == len(listed)
            nodes = [member.id for member in relation.members if member.type == "node"]
            points = [point for node in nodes for point in self._point(node, self._stored(node))]
            self.extract.parking.append(replace(relation, outer=outer or points, inner=inner, whole=whole))
        if tags.get("route") == "ferry":
            own = {key: value for key, value in tags.items() if key != "duration" or len(listed) == 1}
            crossings = {way.id for way in outer if "highway" not in way.tags}
            self.extract.ways = [way for way in self.extract.ways if way.id not in crossings]
            self.extract.ways += [replace(w, tags=own | dict(w.tags)) for w in outer if w.id in crossings]
        elif _is_line(tags) or _is_building(tags):
            area = {**tags, "area": "yes"}
            self.extract.ways += [replace(way, id=relation.id, tags=area) for way in outer + inner]

    def _mark_barrier_lines(self) -> None:
        """A gate or a row of bollards that is drawn as a line bars the roads that share a node with it.

        A fence does not, since a path that is drawn through one has an opening.
        """
        for way in self.extract.ways:
            kind = way.tags.get("barrier")
            if (
                kind
                and kind not in (*FENCES, "kerb", "guard_rail", "handrail", "yes")
                and "highway" not in way.tags
            ):
                for node in way.nodes.tolist():
                    self.extract.barriers.setdefault(node, way.tags)

    def _point(self, node: int, lonlat: tuple[float, float]) -> list[Way]:
        """The node as an outline, or nothing if it is off the map."""
        point = Way(node, {}, np.array([node]), self._within(np.array([lonlat])))
        return [point] if point.present.all() else []

    def _stored(self, ref: int) -> tuple[float, float]:
        try:
            return self._draft(ref) if ref < 0 else _lonlat(self.index.get(ref))
        except KeyError:
            return np.nan, np.nan

    def _way(self, found: Any, tags: Tags) -> Way:
        rows = [(n.ref, self._draft(n.ref) if n.ref < 0 else _lonlat(n.location)) for n in found.nodes]
        rows = [row for at, row in enumerate(rows) if not at or row[0] != rows[at - 1][0]]
        lonlat = np.array([place for _, place in rows]).reshape(-1, 2)
        nodes = np.array([ref for ref, _ in rows], dtype=np.int64)
        way = Way(found.id, self.hours.settled(tags), nodes, self._within(lonlat))
        placed = int(way.present.sum())
        self.points += placed
        sizes.refuse_above(self.points, MOST_POINTS, "points on its ways", self.name)
        if "highway" in tags and placed < max(len(nodes), 1):
            lacking = np.isnan(lonlat[:, 0])
            self.extract.unplaced += bool(lacking.all())
            if placed and lacking.any():
                self.summary.count("{n} way(s) run off the extract, and end at their last node on it")
        return way

    def _draft(self, ref: int) -> tuple[float, float]:
        """Editors number what is not yet uploaded below 0, and osmium's index leaves those out."""
        from osmium.osm import NODE

        if self.drafts is None:
            self.drafts = {node.id: _lonlat(node.location) for node in self._objects(NODE) if node.id < 0}
        return self.drafts.get(ref, (np.nan, np.nan))

    def _within(self, lonlat: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.centre is None:
            return lonlat
        near = distances(on_earth(lonlat), self.centre) <= self.radius
        return np.where(near[:, None], lonlat, np.nan)


def _tags(found: Any) -> dict[str, str]:
    """By their count, since osmium's own end of a list is slow."""
    tags = found.tags
    return dict(islice(tags, len(tags)))


def _lonlat(location: Any) -> tuple[float, float]:
    return (location.lon, location.lat) if location.valid() else (np.nan, np.nan)
