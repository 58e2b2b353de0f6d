"""Reads the streets, barriers and car parks of an OpenStreetMap file, clipped or whole."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parkpermit.errors import InputError
from parkpermit.scenarios.importers.geometry import distances, on_earth
from parkpermit.scenarios.reading import sizes

Tags = Mapping[str, str]

MOST_PACKED_BYTES = 512 * 2**20
MOST_XML_BYTES = 8 * 2**30
MOST_POINTS = 20_000_000
WATER = ("water", "coastline")
_WAY_KEYS = ("highway", "amenity", "railway", "waterway", "natural")
_SIGNATURES = {b"\x1f\x8b": "osm.gz", b"BZh": "osm.bz2"}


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


@dataclass(frozen=True)
class CarPark:
    """An `amenity=parking`. A node is an outline of one point."""

    type: str
    id: int
    tags: Tags
    outer: list[Way]
    inner: list[Way] = field(default_factory=list)
    whole: bool = True  # false where the extract lacks a member


@dataclass
class Extract:
    ways: list[Way] = field(default_factory=list)
    car_parks: list[CarPark] = field(default_factory=list)
    barriers: dict[int, Tags] = field(default_factory=dict)
    clipped: int = 0  # highways that lack some of their nodes in the file


def read_extract(path: Path, around: tuple[float, float] | None, radius: float | None) -> Extract:
    """What lies beyond `radius` metres of `around` is treated as if the file lacked it."""
    kind = _format(path)
    try:
        return _Reader(path, kind, around, radius).read()
    except InputError:
        raise
    except Exception as error:  # osmium raises several built-in kinds, and one of its own
        raise InputError(
            f"{path.name} is cut short, damaged or no OpenStreetMap file ({error}); download it again"
        ) from None


def _format(path: Path) -> str:
    """By content, so that a file with the wrong ending still reads."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file; give the path of an .osm or .osm.pbf extract")
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check its permissions") from None
    if not start:
        raise InputError(f"{path.name} is empty; download it again")
    packed = (kind for signature, kind in _SIGNATURES.items() if start.startswith(signature))
    kind = "pbf" if b"OSMHeader" in start else next(packed, "osm")
    limit = MOST_XML_BYTES if kind == "osm" else MOST_PACKED_BYTES
    sizes.refuse_above(-(-path.stat().st_size // 2**20), limit // 2**20, "MB", path.name)
    return kind


class _Reader:
    """One pass for each type of object, so that their order in the file does not matter."""

    def __init__(
        self, path: Path, kind: str, around: tuple[float, float] | None, radius: float | None
    ) -> None:
        import osmium

        self.name, self.file = path.name, osmium.io.File(str(path.resolve()), kind)
        self.centre = None if around is None else on_earth(np.array([around]))
        self.radius, self.points = radius or 0.0, 0
        self.index = osmium.index.create_map("flex_mem")
        self.locations = osmium.NodeLocationsForWays(self.index)
        self.locations.ignore_errors()
        self.drafts: dict[int, tuple[float, float]] | None = None

    def read(self) -> Extract:
        from osmium.filter import KeyFilter
        from osmium.osm import NODE, WAY

        extract = Extract()
        for node in self._objects(NODE, self.locations, KeyFilter("amenity", "barrier")):
            if "barrier" in node.tags:
                extract.barriers[node.id] = dict(node.tags)
            if node.tags.get("amenity") == "parking":
                extract.car_parks.append(CarPark("node", node.id, dict(node.tags), [self._point(node)]))
        seen = set()  # merged extracts repeat the ways on their common border
        for found in self._objects(WAY, self.locations, KeyFilter(*_WAY_KEYS)):
            tags = found.tags
            parking = tags.get("amenity") == "parking"
            wanted = "highway" in tags or "railway" in tags or "waterway" in tags
            if found.id in seen or not (parking or wanted or tags.get("natural") in WATER):
                continue
            seen.add(found.id)
            way, clipped = self._way(found)
            if way.present.any():
                extract.clipped += clipped and "highway" in tags
                extract.ways.append(way)
                if parking:
                    extract.car_parks.append(CarPark("way", way.id, way.tags, [way]))
        extract.car_parks += self._relations()
        extract.car_parks = [lot for lot in extract.car_parks if any(w.present.any() for w in lot.outer)]
        return extract

    def _objects(self, entities: Any, *filters: Any) -> Iterator[Any]:
        import osmium

        processor: Any = osmium.FileProcessor(self.file, entities)
        for step in filters:
            processor.with_filter(step)
        return (found for found in processor if not found.deleted)

    def _relations(self) -> Iterator[CarPark]:
        from osmium.filter import IdFilter, TagFilter
        from osmium.osm import RELATION, WAY

        relations = {
            found.id: (dict(found.tags), [(m.type, m.ref, m.role) for m in found.members])
            for found in self._objects(RELATION, TagFilter(("amenity", "parking")))
        }
        wanted = {ref for _, members in relations.values() for kind, ref, _ in members if kind == "w"}
        ways = {}
        if wanted:
            only = [IdFilter(wanted)] if min(wanted) > 0 else []
            for found in self._objects(WAY, *only, self.locations):
                if found.id in wanted:
                    ways[found.id] = self._way(found)[0]
        for number, (tags, members) in relations.items():
            rings = [(ways[ref], role) for kind, ref, role in members if kind == "w" and ref in ways]
            outer = [way for way, role in rings if role != "inner"]
            whole = len(rings) == sum(kind == "w" for kind, _, _ in members)
            outer = outer or [self._stored(ref) for kind, ref, _ in members if kind == "n"]
            yield CarPark("relation", number, tags, outer, [w for w, role in rings if role == "inner"], whole)

    def _point(self, node: Any) -> Way:
        return Way(node.id, {}, np.array([node.id]), self._within(np.array([_lonlat(node.location)])))

    def _stored(self, ref: int) -> Way:
        try:
            lonlat = self._draft(ref) if ref < 0 else _lonlat(self.index.get(ref))
        except KeyError:
            lonlat = (np.nan, np.nan)
        return Way(ref, {}, np.array([ref]), self._within(np.array([lonlat])))

    def _way(self, found: Any) -> tuple[Way, bool]:
        rows = [(n.ref, self._draft(n.ref) if n.ref < 0 else _lonlat(n.location)) for n in found.nodes]
        rows = [row for at, row in enumerate(rows) if not at or row[0] != rows[at - 1][0]]
        lonlat = np.array([place for _, place in rows]).reshape(-1, 2)
        nodes = np.array([ref for ref, _ in rows], dtype=np.int64)
        way = Way(found.id, dict(found.tags), nodes, self._within(lonlat))
        self.points += int(way.present.sum())
        sizes.refuse_above(self.points, MOST_POINTS, "points on its ways", self.name)
        return way, bool(np.isnan(lonlat).any())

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


def _lonlat(location: Any) -> tuple[float, float]:
    return (location.lon, location.lat) if location.valid() else (np.nan, np.nan)
