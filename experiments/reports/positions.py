"""Where to draw each node: at its coordinates, or else where the links suggest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from parkpermit.models.arrays import Flags, Floats
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.importers.geometry import METRES, fits_straight_line, median_ratio

_PIVOTS = 30
_MOST_NODES_TO_REFINE = 400
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
_METRES_IN_A_DEGREE = 111_195.0  # of latitude, on a sphere
_SLOWEST_KMH, _FASTEST_KMH = 2.0, 200.0


@dataclass(frozen=True, eq=False)
class Positions:
    """The nodes on a plane.

    Attributes:
        names: The nodes.
        points: By node, two coordinates with one scale on both axes.
        schematic: Whether the layout is computed from the links.
        latitude: That at which the map is true to scale, if the coordinates are degrees.
        metres: The length of one unit of `points`, if it is known.
    """

    names: pd.Index
    points: Floats
    schematic: bool
    latitude: float | None = None
    metres: float | None = None

    def at(self, names: pd.Series) -> Floats:
        return self.points[self.names.get_indexer(pd.Index(names))]


def flattened(lonlat: Floats, latitude: float) -> Floats:
    """Longitudes shortened to the scale of the latitudes."""
    return lonlat * (np.cos(np.radians(latitude)), 1.0)


def positions_of(scenario: Scenario) -> Positions:
    nodes, links = scenario.nodes, scenario.links
    names, points = pd.Index(nodes["node"]), nodes[["x", "y"]].to_numpy(float, copy=True)
    ends = [names.get_indexer(pd.Index(links[end])) for end in ("from", "to")]
    known = np.isfinite(points).all(axis=1)
    schematic = known.sum() < 0.25 * len(known) or not np.ptp(points[known], axis=0).any()
    latitude = metres = None
    if not schematic:
        straight = np.linalg.norm(points[ends[1]] - points[ends[0]], axis=1)
        if _in_degrees(points[known], median_ratio(straight, links["minutes"])):
            latitude, metres = float(points[known, 1].mean()), _METRES_IN_A_DEGREE
            points = flattened(points, latitude)
        elif "metres" in links:
            ratio = median_ratio(pd.to_numeric(links["metres"], errors="coerce"), straight)
            metres = next((unit for unit in METRES.values() if fits_straight_line(ratio / unit)), None)
    if schematic or not known.all():
        # Roads give a district its shape, so other links count as longer.
        lengths = pd.Series(np.where(links["mode"] == "road", 1.0, 3.0)).groupby(ends).min()
        pairs = tuple(lengths.index.get_level_values(level) for level in (0, 1))
        graph = sparse.csr_matrix((lengths.to_numpy(), pairs), shape=(len(names), len(names)))
        points = _from_distances(graph) if schematic else _among_neighbours(graph, points, known)
    return Positions(names, points, bool(schematic), latitude, metres)


def _in_degrees(points: Floats, units_a_minute: float) -> bool:
    """A town spans a few degrees at most, and its links then have speeds that a vehicle can have."""
    on_earth = (np.abs(points) <= (180, 85)).all()
    kmh = units_a_minute * _METRES_IN_A_DEGREE * 60 / 1000
    absurd = kmh < _SLOWEST_KMH or kmh > _FASTEST_KMH  # neither, where no link has two known ends
    return bool(on_earth and np.ptp(points, axis=0).max() < 5 and (points % 1).any() and not absurd)


def _ring(count: int) -> Floats:
    angles = _GOLDEN_ANGLE * np.arange(count)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _among_neighbours(graph: sparse.csr_matrix, points: Floats, known: Flags) -> Floats:
    """Each node with no position goes beside the mean of its neighbours."""
    closeness = graph.power(-4.0)
    laplacian = csgraph.laplacian(closeness + closeness.T).tocsr()[~known]
    centre, count = points[known].mean(axis=0), int((~known).sum())
    held = laplacian[:, ~known] + 1e-9 * sparse.identity(count)  # for parts with no position at all
    found = spsolve(held.tocsc(), -laplacian[:, known] @ (points[known] - centre)).reshape(count, 2)
    points[~known] = centre + found + 0.025 * np.ptp(points[known], axis=0).max() * _ring(count)
    return points


def _from_distances(graph: sparse.csr_matrix) -> Floats:
    """Brandes and Pich's pivot scaling, which is linear in the network; small ones are then refined."""
    count, rows = graph.shape[0], [csgraph.dijkstra(graph, directed=False, indices=0)]
    for _ in range(_PIVOTS):
        rows.append(csgraph.dijkstra(graph, directed=False, indices=np.min(rows, axis=0).argmax()))
    squares = _finite(np.array(rows)).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(values[:2])
    if count > _MOST_NODES_TO_REFINE:
        return points
    points = points + 0.1 * _ring(count)  # twins must start apart
    wanted = _finite(csgraph.shortest_path(graph, directed=False)) + np.eye(count)
    weight = wanted**-2 - np.eye(count)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight)
    for _ in range(60):  # stress majorisation
        pull = weight * wanted / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points


def _finite(distances: Floats) -> Floats:
    """Unconnected parts lie a little further apart than any connected nodes."""
    connected = np.isfinite(distances)
    return np.where(connected, distances, distances[connected].max() + 1)
