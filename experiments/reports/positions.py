"""Where to draw each node: at its coordinates, or else where the links suggest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from parkpermit.models.arrays import Flags, Floats
from parkpermit.scenarios import Scenario

_PIVOTS = 30
_MOST_NODES_TO_REFINE = 400
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


@dataclass(frozen=True, eq=False)
class Positions:
    names: pd.Index
    points: Floats  # [node, 2], with one scale on both axes
    schematic: bool

    def at(self, names: pd.Series) -> Floats:
        return self.points[self.names.get_indexer(pd.Index(names))]

    def of_only(self, names: pd.Series) -> "Positions":
        kept = self.names.isin(names)
        return Positions(self.names[kept], self.points[kept], self.schematic)


def positions_of(scenario: Scenario) -> Positions:
    nodes, links = scenario.nodes, scenario.links
    names, points = pd.Index(nodes["node"]), nodes[["x", "y"]].to_numpy(float, copy=True)
    known = np.isfinite(points).all(axis=1)
    schematic = known.sum() < 0.25 * len(known) or not np.ptp(points[known], axis=0).any()
    if not schematic and _in_degrees(points[known]):
        points[:, 0] *= np.cos(np.radians(points[known, 1].mean()))
    if schematic or not known.all():
        # Roads give a district its shape, so other links count as longer.
        ends = [names.get_indexer(pd.Index(links[end])) for end in ("from", "to")]
        lengths = pd.Series(np.where(links["mode"] == "road", 1.0, 3.0)).groupby(ends).min()
        pairs = tuple(lengths.index.get_level_values(level) for level in (0, 1))
        graph = sparse.csr_matrix((lengths.to_numpy(), pairs), shape=(len(names), len(names)))
        points = _from_distances(graph) if schematic else _among_neighbours(graph, points, known)
    return Positions(names, points, bool(schematic))


def _in_degrees(points: Floats) -> bool:
    """A town's longitudes and latitudes span a few degrees at most, and are not whole numbers."""
    on_earth = (np.abs(points) <= (180, 85)).all()
    return bool(on_earth and np.ptp(points, axis=0).max() < 5 and (points != points.round()).any())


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
