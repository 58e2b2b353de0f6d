"""From OpenStreetMap's ways to road links between junctions, and to the paths that `attach` measures on."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from parkpermit.scenarios.importers.geometry import METRES_A_MINUTE, linestring, simplified
from parkpermit.scenarios.importers.osm import tagging
from parkpermit.scenarios.importers.osm.files import Extract, Way
from parkpermit.scenarios.reading.log import InputLog

_DRAWN_WITHIN = 8.0  # metres between a road and its line on a map
_LINK_COLUMNS = ["from", "to", "minutes", "capacity", "name", "facility_type", "metres", "osm_id", "geometry"]


def road_tables(extract: Extract, log: InputLog) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Links and nodes. A junction is a node where roads meet, or where one of the map's ways ends."""
    blocks = {node for node, tags in extract.barriers.items() if tagging.stops_cars(tags)}
    ways = [way for way in extract.ways if tagging.car_directions(way.tags)]
    roads = [run for way in ways for run in way.runs(np.array([n not in blocks for n in way.nodes.tolist()]))]
    numbers, uses = np.unique(np.concatenate([[0], *(road.nodes for road in roads)]), return_counts=True)
    shared = set(numbers[uses > 1].tolist())
    junctions: dict[int, np.ndarray] = {}
    rows, untagged = [], []
    for road in roads:
        tags, directions = road.tags, tagging.car_directions(road.tags)
        usual = tagging.ROAD_CLASSES[tags["highway"]]
        labels = (tags.get("name") or tags.get("ref", ""), tags["highway"])
        for piece in _between_junctions(road, shared):
            metres, shape = piece.along()[-1], simplified(piece.lonlat, _DRAWN_WITHIN)
            junctions |= {piece.nodes[end]: piece.lonlat[end] for end in (0, -1)}
            for direction in directions:
                step = 1 if direction == "forward" else -1
                kmh = tagging.speed(tags, direction)
                untagged.append(kmh is None)
                minutes = metres / ((kmh or usual.kmh) * METRES_A_MINUTE["km/h"])
                capacity = usual.lane_capacity * tagging.lanes(tags, direction, len(directions) == 2)
                ends = map(str, piece.nodes[[0, -1]][::step])
                line = linestring(shape[::step], 5) if len(shape) > 2 else ""
                rows.append((*ends, round(minutes, 5), capacity, *labels, round(metres, 1), road.id, line))
    log.note_count(untagged, "{n} link(s) have no maxspeed, and take the usual speed of their class of road")
    nodes = pd.DataFrame(list(junctions.values()), columns=["lon", "lat"])
    links = pd.DataFrame(rows, columns=_LINK_COLUMNS).astype({"osm_id": str}).assign(mode="road")
    return links, nodes.assign(node=list(map(str, junctions)), x=nodes["lon"], y=nodes["lat"], through=True)


def _between_junctions(road: Way, shared: set[int]) -> Iterator[Way]:
    last = len(road.nodes) - 1
    cuts = [at for at, node in enumerate(road.nodes.tolist()) if at in (0, last) or node in shared]
    for start, end in pairwise(cuts):
        # No link may end where it starts, so a loop gets a junction halfway round.
        stops = (start, (start + end) // 2, end) if road.nodes[start] == road.nodes[end] else (start, end)
        yield from (road.part(first, final + 1) for first, final in pairwise(stops))


def path_table(extract: Extract) -> pd.DataFrame:
    rows = []
    for way in extract.ways:
        if kind := tagging.path_kind(way.tags):
            slip_road = way.tags.get("highway", "").endswith("_link")
            frontage = kind != "barrier" and tagging.at_ground(way.tags) and not slip_road
            rows += [(kind, frontage, way.id, linestring(run.lonlat, 7)) for run in way.runs()]
    return pd.DataFrame(rows, columns=["kind", "frontage", "osm_id", "geometry"])
