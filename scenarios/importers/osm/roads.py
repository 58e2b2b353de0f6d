"""From OpenStreetMap's ways to road links between junctions."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.scenarios.importers.geometry import METRES_A_MINUTE, distances, linestring, on_earth, on_plane
from parkpermit.scenarios.importers.osm import carriageways, passage
from parkpermit.scenarios.importers.osm.conditions import UNREAD
from parkpermit.scenarios.importers.osm.files import Extract, Way
from parkpermit.scenarios.importers.osm.passage import Access
from parkpermit.scenarios.importers.osm.summary import Summary
from parkpermit.scenarios.importers.osm.tagging import first, hours_in

_DRAWN_WITHIN = 8.0  # metres between a road and its line on a map
_FERRY_KMH = 10.0  # without a `duration`, and with the time to board
_LINK_COLUMNS = ["from", "to", "minutes", "capacity", "name", "facility_type", "metres", "osm_id", "geometry"]


def road_tables(extract: Extract, summary: Summary) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Links and nodes. A junction is a node where roads meet, or where one of the map's ways ends."""
    blocks = {node for node, tags in extract.barriers.items() if passage.cars_through(tags) != Access.OPEN}
    ways = [(way, directions) for way in extract.ways if (directions := passage.car_directions(way.tags))]
    runs = [way.runs(np.array([node not in blocks for node in way.nodes.tolist()])) for way, _ in ways]
    passed = np.concatenate([[0], *(run.nodes for stretches in runs for run in stretches)])
    numbers, uses = np.unique(passed, return_counts=True)
    shared, keep_left = set(numbers[uses > 1].tolist()), _keeps_left(extract.ways)
    cut = [[piece for run in stretches for piece in _between_junctions(run, shared)] for stretches in runs]
    measures = _lengths_and_shapes([piece for pieces in cut for piece in pieces])
    junctions: dict[int, np.ndarray] = {}
    rows = []
    for (way, directions), pieces in zip(ways, cut, strict=True):
        if passage.is_carriageway(way.tags):
            facility = way.tags["highway"]
            service = _speeds_and_capacities(way, directions, keep_left, len(pieces), summary)
        else:
            facility, service = "ferry", dict.fromkeys(directions, (_ferry_kmh(way, summary), np.nan))
        labels = (way.tags.get("name") or way.tags.get("ref", ""), facility)
        for piece in pieces:
            metres, shape = next(measures)
            junctions |= {piece.nodes[end]: piece.lonlat[end] for end in (0, -1)}
            ends = str(piece.nodes[0]), str(piece.nodes[-1])
            for direction, (kmh, capacity) in service.items():
                step = 1 if direction == "forward" else -1
                minutes = round(metres / (kmh * METRES_A_MINUTE["km/h"]), 5)
                line = linestring(shape[::step], 5) if len(shape) > 2 else ""
                rows.append((*ends[::step], minutes, capacity, *labels, round(metres, 1), way.id, line))
    closing = {node for way, _ in ways for node in blocks.intersection(way.nodes.tolist())}
    summary.count("{n} barrier(s) close a street to cars", len(closing))
    nodes = pd.DataFrame(list(junctions.values()), columns=["lon", "lat"])
    links = pd.DataFrame(rows, columns=_LINK_COLUMNS).astype({"osm_id": str}).assign(mode="road")
    return links, nodes.assign(node=list(map(str, junctions)), x=nodes["lon"], y=nodes["lat"], through=True)


def _lengths_and_shapes(pieces: list[Way]) -> Iterator[tuple[float, NDArray[np.float64]]]:
    """Each piece's metres, and the few of its points that draw it."""
    import shapely

    lonlat = np.concatenate([piece.lonlat for piece in pieces])
    piece_of = np.repeat(np.arange(len(pieces)), [len(piece.nodes) for piece in pieces])
    points, within = on_earth(lonlat), np.diff(piece_of) == 0
    metres = np.bincount(piece_of[1:][within], distances(points[:-1], points[1:])[within])
    numbered = np.column_stack([on_plane(lonlat, lonlat[0]), np.arange(len(lonlat))])  # the number rides as z
    lines = shapely.simplify(
        shapely.linestrings(numbered, indices=piece_of), _DRAWN_WITHIN, preserve_topology=False
    )
    kept = shapely.get_coordinates(lines, include_z=True)[:, 2].astype(int)
    shapes = np.split(lonlat[kept], np.cumsum(shapely.get_num_coordinates(lines))[:-1])
    yield from zip(metres.tolist(), shapes, strict=True)


def _speeds_and_capacities(
    way: Way, directions: list[str], keep_left: bool, pieces: int, summary: Summary
) -> dict[str, tuple[float, float]]:
    usual, service = carriageways.ROAD_CLASSES[way.tags["highway"]], {}
    for direction in directions:
        kmh = carriageways.speed(way.tags, direction)
        lanes = carriageways.lanes(way.tags, direction, len(directions) == 2, keep_left)
        service[direction] = kmh or usual.kmh, usual.lane_capacity * lanes
        if kmh is None:
            summary.count(
                "{n} link(s) have no maxspeed, and take the usual speed of their class of road", pieces
            )
    if set(way.tags.get(UNREAD, "").split()) & {*passage.CAR_KEYS, "oneway", "maxspeed"}:
        summary.count("{n} street(s) have a rule for certain dates or cases, which is passed over")
    return service


def _ferry_kmh(way: Way, summary: Summary) -> float:
    """With the mean wait, which is half the interval."""
    hours = hours_in(first(way.tags, "duration"))
    if not hours or not way.present.all() or not way.along()[-1]:
        summary.count(f"{{n}} car ferry(s) have no duration or leave the map, and go at {_FERRY_KMH:g} km/h")
        return _FERRY_KMH
    interval = hours_in(first(way.tags, "interval"))
    if interval is None:
        summary.count("{n} car ferry(s) have no interval, so nobody waits for them")
    return way.along()[-1] / 1000 / (hours + (interval or 0) / 2)


def _keeps_left(ways: list[Way]) -> bool:
    """Where traffic keeps left, roundabouts run clockwise."""
    leftward = 0.0
    for run in (run for way in ways if way.tags.get("junction") == "roundabout" for run in way.runs()):
        east, north = np.diff(on_plane(run.lonlat, run.lonlat[0]), axis=0).T
        leftward += np.sign((east[:-1] * north[1:] - north[:-1] * east[1:]).sum())
    return leftward < 0


def _between_junctions(road: Way, shared: set[int]) -> Iterator[Way]:
    last = len(road.nodes) - 1
    cuts = [at for at, node in enumerate(road.nodes.tolist()) if at in (0, last) or node in shared]
    for start, end in pairwise(cuts):
        # No link may end where it starts, so a loop gets a junction halfway round.
        stops = (start, (start + end) // 2, end) if road.nodes[start] == road.nodes[end] else (start, end)
        yield from (road.part(first, final + 1) for first, final in pairwise(stops))
