"""`paths.csv`: the lines along which `attach` measures walks and entrances, and those in their way."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.scenarios.importers.geometry import linestring
from parkpermit.scenarios.importers.osm import passage
from parkpermit.scenarios.importers.osm.files import Extract, Way
from parkpermit.scenarios.importers.osm.passage import Access
from parkpermit.scenarios.importers.osm.summary import Summary
from parkpermit.scenarios.importers.osm.tagging import Tags

_AT_A_BARRIER = 0.5  # metres of a path, on either side, that have the barrier's rules
_AT_AN_OPENING = 5.0  # metres of a fence, on either side of a gate, that are left out


class Line(NamedTuple):
    kind: str
    frontage: bool  # whether a place beside it can step onto it
    osm_id: int
    geometry: str
    bounds_block: bool = False
    private: bool = False  # a gate for those who have its key


def path_table(extract: Extract, summary: Summary) -> pd.DataFrame:
    lines: list[Line] = []
    fence_posts = set()
    walls: dict[int, list] = defaultdict(list)  # of multipolygons, and of buildings that the extract cuts
    for way in extract.ways:
        if obstacle := passage.obstacle(way.tags):
            lines += _obstacle_lines(way, obstacle, extract.barriers)
        if way.tags.get("barrier") in passage.FENCES:
            fence_posts.update(way.nodes[1:-1].tolist())
        if "building" in way.tags and (way.tags.get("area") == "yes" or len(way.tags) == 1):
            walls[way.id] += [run.lonlat for run in way.runs()]
    fence_posts -= extract.barriers.keys()
    for way in extract.ways:
        if way.tags.get("highway") in ("motorway", "motorway_link") and not passage.walkers_along(way.tags):
            continue
        if own := list(_path_lines(way, extract.barriers)):
            lines += own
            if not fence_posts.isdisjoint(way.nodes[1:-1].tolist()):
                summary.count("{n} path(s) meet a fence or wall with no gate, and are taken to pass it")
    outlines = [(number, ring) for number, parts in walls.items() for ring in _end_to_end(parts)]
    lines += [Line("building", False, number, outline) for number, outline in outlines + extract.buildings]
    return pd.DataFrame(lines, columns=Line._fields)


def _end_to_end(parts: list[NDArray[np.float64]]) -> list[str]:
    import shapely

    merged = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(parts)))
    return [linestring(shapely.get_coordinates(line), 7) for line in merged]


def _kind(cars: bool, walkers: bool) -> str | None:
    return {(True, True): "street", (True, False): "drive", (False, True): "footway"}.get((cars, walkers))


def _path_lines(way: Way, barriers: dict[int, Tags]) -> Iterator[Line]:
    cars, walkers = passage.cars_along(way.tags), passage.walkers_along(way.tags)
    kind, highway = _kind(cars, walkers), way.tags.get("highway", "")
    if kind is None:
        return
    at_ground = passage.at_ground(way.tags)
    frontage = at_ground and not highway.endswith("_link")
    bounds_block = cars and at_ground and highway != "service"
    for run in way.runs():
        stops = {}
        for at, node in enumerate(run.nodes.tolist()):
            if node in barriers:
                by_car = passage.cars_through(barriers[node])
                on_foot = passage.walkers_through(barriers[node], way.tags)
                if by_car != Access.OPEN or not on_foot:
                    stops[at] = by_car, on_foot
        for stop, points in _cut_round(run, list(stops), _AT_A_BARRIER):
            line = Line(kind, frontage, way.id, linestring(points, 7), bounds_block)
            if stop is None:
                yield line
                continue
            by_car, on_foot = stops[stop]
            if through := _kind(cars and by_car != Access.CLOSED, walkers and on_foot):
                yield line._replace(kind=through, frontage=False, private=by_car == Access.SOME)
            if not on_foot:
                yield line._replace(kind="gate", frontage=False)


def _obstacle_lines(way: Way, kind: str, barriers: dict[int, Tags]) -> Iterator[Line]:
    for run in way.runs():
        nodes = enumerate(run.nodes.tolist()) if way.tags.get("barrier") in passage.FENCES else ()
        openings = [
            at for at, node in nodes if node in barriers and passage.walkers_through(barriers[node], {})
        ]
        for opening, points in _cut_round(run, openings, _AT_AN_OPENING):
            if opening is None:
                yield Line(kind, False, way.id, linestring(points, 7))


def _cut_round(run: Way, stops: list[int], metres: float) -> Iterator[tuple[int | None, NDArray[np.float64]]]:
    """The line in parts: a short one round each stop, with that stop, and those between them, with None."""
    if not stops:
        yield None, run.lonlat
        return
    along = run.along()

    def towards(stop: int, neighbour: int) -> list[NDArray[np.float64]]:
        if not 0 <= neighbour < len(along):
            return []
        share = metres / max(abs(along[neighbour] - along[stop]), 2.5 * metres)
        return [run.lonlat[stop] + share * (run.lonlat[neighbour] - run.lonlat[stop])]

    done = 0
    after: list[NDArray[np.float64]] = []
    for stop in stops:
        if before := towards(stop, stop - 1):
            yield None, np.array([*after, *run.lonlat[done:stop], *before])
        done, after = stop + 1, towards(stop, stop + 1)
        yield stop, np.array([*before, run.lonlat[stop], *after])
    if after:
        yield None, np.array([*after, *run.lonlat[done:]])
