"""Distances along a town's footways and streets, so that no walk or entrance crosses a river or a railway."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parkpermit.scenarios.importers.geometry import DETOUR, distances, on_plane
from parkpermit.scenarios.reading.columns import Column, Table
from parkpermit.scenarios.reading.log import InputLog

_KINDS = ("street", "footway", "drive", "barrier", "fence", "gate", "building")
PATH_COLUMNS = (
    Column("kind", "choice", required=True, choices=_KINDS),
    Column("frontage", "flag", blank=True),
    Column("bounds_block", "flag", blank=True),
    Column("private", "flag", blank=False),
    Column("geometry", "name", required=True, aliases=("wkt",)),
)
_PIECE = 20.0  # metres: lines are cut this short, so that the pieces near a place are found by their middles
_CANDIDATES = 48
_DOORS_WITHIN = 20.0  # a place opens onto every path that is at most this much farther than the nearest
_OFF_THE_MAP = 250.0  # metres from any path
_ACROSS_A_BLOCK = 250.0  # metres: the longest walk off the paths
_ROUND_A_GATE = 50.0  # metres: a shut gate stands in a fence, though the map may not draw that
_AT_A_WALL = 3.0  # metres from a building, within which a place belongs to it
_PRIVATE_GATE = 1e7  # metres that it counts for, so that any drive without one is shorter
_TILE = 1000.0  # metres: walks that start in one tile are searched for on the paths round it
_CELLS = 10_000_000  # of a table of distances held at once

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]


@dataclass(frozen=True)
class _Doors:
    """Where places step onto the paths. Each array has a row for a place and a column for a nearby piece."""

    piece: Ints
    along: Floats  # metres from the piece's first end
    approach: Floats  # metres from the place to there; infinite where that is no door
    off_map: NDArray[np.bool_]


class Paths:
    """The lines of `paths.csv` on a plane, in metres. Two lines meet where they share a point."""

    def __init__(self, table: Table, junctions: Floats, log: InputLog) -> None:
        """`junctions` are the longitudes and latitudes of the roads' junctions that places may join."""
        from scipy.spatial import KDTree

        frame, self.centre = table.frame, junctions[0]
        lonlat, line = _points_of_lines(table, log)
        of_building = frame["kind"].to_numpy()[line] == "building"
        self._walls = lonlat[of_building], line[of_building]
        lonlat, line = lonlat[~of_building], line[~of_building]
        if not len(line):
            log.errors.append(f"{table.source.name} has no rows; remove it, or import the map again")
        log.raise_errors()
        corners, corner = np.unique(lonlat @ [1, 1j], return_inverse=True)
        step = np.flatnonzero((line[:-1] == line[1:]) & (corner[:-1] != corner[1:]))
        points = on_plane(np.column_stack([corners.real, corners.imag]), self.centre)
        self.points, self.ends, source = _cut(points, np.column_stack([corner[step], corner[step + 1]]))
        row = line[step][source]
        self.kind = frame["kind"].to_numpy()[row]
        self.frontage, self.private = (frame[name].to_numpy(bool)[row] for name in ("frontage", "private"))
        self.barriers, self.fences = self.kind == "barrier", self.kind == "fence"
        self._block_edges = frame["bounds_block"].to_numpy(bool)[row] & np.isin(
            self.kind, ("street", "drive")
        )
        gap, self.junction_points = KDTree(points).query(on_plane(junctions, self.centre))
        self.junction_points[gap > 1] = -1  # such as a motorway's
        if (gap > 1).all():
            log.errors.append(
                f"{table.source.name} passes through no junction of the network; give the paths of this map"
            )
        log.raise_errors()

    @cached_property
    def _on_foot(self) -> "_Graph":
        return _Graph(self, np.isin(self.kind, ("street", "footway")))

    def walks(self, starts: ArrayLike, ends: ArrayLike, most: ArrayLike | None = None) -> Floats:
        """Metres from each start to its end, both in degrees.

        They are NaN where either lies off the map, and infinite above `most`, which by default is a detour
        that nobody would make.
        """
        here, there = self._on_plane(starts), self._on_plane(ends)
        line = distances(here, there)
        most = np.broadcast_to(3 * line + 1000 if most is None else most, line.shape)
        metres = self._on_foot.between(here, there, most) if len(line) else line
        # Two places at one piece need not go round by its ends, nor two in one block by the streets round it.
        roundabout = (line <= np.minimum(most, _ACROSS_A_BLOCK)) & (metres > DETOUR * line)
        close = np.flatnonzero(roundabout | (line < _PIECE))
        close = close[~self._fenced_off(here[close], there[close])]
        beside, apart = close[line[close] < _PIECE], close[line[close] >= _PIECE]
        straight = np.append(beside, apart[self._in_the_open(here[apart], there[apart])])
        metres[straight] = line[straight]
        return np.where(metres > most, np.inf, metres)

    def _fenced_off(self, starts: Floats, ends: Floats) -> NDArray[np.bool_]:
        import shapely

        fenced = self.crosses(starts, ends, self.barriers | self.fences)
        gates = shapely.STRtree(shapely.points(self.points[self.ends[self.kind == "gate", 0]]))
        reach = np.minimum(distances(starts, ends) / 2, _ROUND_A_GATE)
        fenced[gates.query(shapely.linestrings(np.stack([starts, ends], axis=1)), "dwithin", reach)[0]] = True
        return fenced

    def _in_the_open(self, starts: Floats, ends: Floats) -> NDArray[np.bool_]:
        """Whether no street lies between, nor any building but those of the two places."""
        import shapely

        metre = (ends - starts) / distances(starts, ends)[:, None]  # a kerb's point lies on its street
        clear = ~self.crosses(starts + metre, ends - metre, self._block_edges)
        if clear.any():
            pairs = np.stack([starts, ends], axis=1)
            line, building = self._buildings.query(shapely.linestrings(pairs), "intersects")
            own = shapely.dwithin(
                self._buildings.geometries[building], shapely.multipoints(pairs[line]), _AT_A_WALL
            )
            clear[line[~own]] = False
        return clear

    @cached_property
    def _buildings(self) -> Any:
        """A tree of their outlines, each filled in where it is closed."""
        import shapely

        lonlat, line = self._walls
        building = np.unique(line, return_inverse=True)[1]
        walls = (
            shapely.linestrings(on_plane(lonlat, self.centre), indices=building)
            if len(line)
            else np.empty(0, object)
        )
        closed = shapely.is_closed(walls) & (shapely.get_num_points(walls) > 3)
        corners, of_ring = shapely.get_coordinates(walls[closed], return_index=True)
        if closed.any():
            walls[closed] = shapely.polygons(shapely.linearrings(corners, indices=of_ring))
        return shapely.STRtree(walls)

    def entrances(
        self, places: ArrayLike, usable: NDArray[np.bool_], has_key: NDArray[np.bool_]
    ) -> tuple[Ints, Floats]:
        """For each place, the nearest usable junction by streets and drives, and its metres or infinity.

        Cars without a key pass a private gate only if there is no other way in.
        """
        from scipy.sparse.csgraph import dijkstra

        junctions = np.flatnonzero(usable & (self.junction_points >= 0))
        points = self._on_plane(places)
        found, metres = np.zeros(len(points), dtype=np.intp), np.full(len(points), np.inf)
        junction_at = np.zeros(len(self.points), dtype=np.intp)
        junction_at[self.junction_points[junctions]] = junctions
        drives = np.isin(self.kind, ("street", "drive"))
        # A map may draw the last stretch to a lot as a track or a footway, but a footbridge is no entrance.
        for chosen, key in product(
            (drives, drives | ((self.kind == "footway") & self.frontage)), (False, True)
        ):
            if len(left := np.flatnonzero(np.isinf(metres) & (has_key == key))) and len(junctions):
                graph = _Graph(self, chosen, None if key else _PRIVATE_GATE * self.private)
                far, _, source = dijkstra(
                    graph.matrix,
                    indices=self.junction_points[junctions],
                    min_only=True,
                    return_predecessors=True,
                )
                ends, lengths = graph.exits(graph.doors(points[left], within=0.5, cross_if_shut_in=False))
                total = lengths + far[ends]
                best = (np.arange(len(left)), total.argmin(axis=1))
                found[left], metres[left] = junction_at[np.maximum(source[ends[best]], 0)], total[best]
        return found, np.mod(metres, _PRIVATE_GATE, out=metres, where=np.isfinite(metres))

    def divided(self, starts: ArrayLike, ends: ArrayLike) -> NDArray[np.bool_]:
        """Whether a barrier lies between each start and its end, both in degrees."""
        return self.crosses(self._on_plane(starts), self._on_plane(ends), self.barriers)

    def _on_plane(self, places: ArrayLike) -> Floats:
        return on_plane(np.reshape(places, (-1, 2)), self.centre)

    def crosses(self, starts: Floats, ends: Floats, pieces: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whether each straight line on the plane meets one of these pieces."""
        from scipy.spatial import KDTree

        crossed = np.zeros(len(starts), dtype=bool)
        barriers = self.points[self.ends[pieces]]
        if len(barriers) and len(starts):
            reach = (np.linalg.norm(ends - starts, axis=1) + _PIECE) / 2
            near = KDTree(barriers.mean(axis=1)).query_ball_point((starts + ends) / 2, reach)
            line = np.repeat(np.arange(len(starts)), list(map(len, near)))
            a, b = np.moveaxis(barriers[np.concatenate(near).astype(int)], 1, 0)
            p, q = starts[line], ends[line]
            meet = (_turn(p, q, a) * _turn(p, q, b) <= 0) & (_turn(a, b, p) * _turn(a, b, q) < 0)
            crossed[line[meet]] = True
        return crossed


class _Graph:
    """Some of the pieces, without the fragments that lead to no junction."""

    def __init__(self, paths: Paths, pieces: NDArray[np.bool_], penalties: Floats | None = None) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        chosen = np.flatnonzero(pieces)
        chosen = chosen[np.unique(np.sort(paths.ends[chosen]), axis=0, return_index=True)[1]]
        ends, size = paths.ends[chosen], len(paths.points)
        lengths = np.linalg.norm(paths.points[ends[:, 1]] - paths.points[ends[:, 0]], axis=1)
        weights = lengths if penalties is None else lengths + penalties[chosen]
        one_way = csr_array((weights, tuple(ends.T)), shape=(size, size))
        self.paths, self.matrix = paths, (one_way + one_way.T).tocsr()
        component = connected_components(self.matrix, directed=False)[1]
        joined = np.isin(component[ends[:, 0]], component[paths.junction_points[paths.junction_points >= 0]])
        open_to_places = joined & paths.frontage[chosen]
        self.ends, self.lengths = ends[open_to_places], lengths[open_to_places]
        if not len(self.ends):  # a piece infinitely far away spares every later step the empty case
            self.ends, self.lengths = np.zeros((1, 2), dtype=np.intp), np.array([np.inf])
        self.tree = KDTree(paths.points[self.ends].mean(axis=1))

    def doors(self, places: Floats, within: float = _DOORS_WITHIN, cross_if_shut_in: bool = True) -> _Doors:
        piece = self.tree.query(places, k=np.arange(min(_CANDIDATES, self.tree.n)) + 1)[1]
        first, second = (self.paths.points[self.ends[piece, end]] for end in (0, 1))
        length, spot = self.lengths[piece], places[:, None, :]
        along = np.clip(((spot - first) * (second - first)).sum(axis=2) / length, 0, length)
        door = first + (second - first) * (along / length)[..., None]
        gap = np.where(np.isfinite(length), np.linalg.norm(door - spot, axis=2), np.inf)
        off_map = gap.min(axis=1) > _OFF_THE_MAP
        tried = np.nonzero(np.broadcast_to(~off_map[:, None], gap.shape))
        barred, fenced = np.zeros((2, *gap.shape), dtype=bool)
        barred[tried] = self.paths.crosses(places[tried[0]], door[tried], self.paths.barriers)
        fenced[tried] = self.paths.crosses(places[tried[0]], door[tried], self.paths.fences)
        if cross_if_shut_in:  # a station's point may lie between its tracks
            barred &= ~barred.all(axis=1, keepdims=True)
        # A fence that shuts a place in has an opening that the map lacks.
        barred |= fenced & ~(barred | fenced).all(axis=1, keepdims=True)
        gap[barred | off_map[:, None]] = np.inf
        # Of a path's successive pieces only the nearest is a door, or walks would cut across to the others.
        foot = ((along > 0) & (along < length)) | (gap <= gap.min(axis=1, keepdims=True) + 1e-6)
        near = gap <= gap.min(axis=1, keepdims=True) + within
        return _Doors(piece, along, np.where(near & foot, gap, np.inf), off_map)

    def exits(self, doors: _Doors) -> tuple[Ints, Floats]:
        """The points of the graph that each place reaches first, and the metres to them."""
        rest = np.where(np.isfinite(doors.approach), self.lengths[doors.piece] - doors.along, np.inf)
        ends = np.hstack([self.ends[doors.piece, 0], self.ends[doors.piece, 1]])
        return ends, np.hstack([doors.approach + doors.along, doors.approach + rest])

    def between(self, starts: Floats, ends: Floats, most: Floats) -> Floats:
        here, start = np.unique(starts, axis=0, return_inverse=True)
        there, end = np.unique(ends, axis=0, return_inverse=True)
        if len(here) > len(there):
            return self.between(ends, starts, most)
        start = start.ravel()
        end = end.ravel()
        leaving = self.doors(here)
        arriving = self.doors(there)
        first, first_metres = _least_for_each(*self.exits(leaving))
        last, last_metres = _least_for_each(*self.exits(arriving))
        metres = np.full(len(starts), np.nan)
        known = np.flatnonzero(~leaving.off_map[start] & ~arriving.off_map[end])
        tile = np.floor(starts[known] / _TILE) @ [1, 1j]
        for pairs in (known[tile == one] for one in np.unique(tile)):
            limit, sources = most[pairs].max(), np.unique(start[pairs])
            low, high = here[sources].min(axis=0) - limit, here[sources].max(axis=0) + limit
            near = ((self.paths.points >= low) & (self.paths.points <= high)).all(axis=1)
            batch = max(_CELLS // max(near.sum(), 1), 1)
            for some in np.split(sources, range(batch, len(sources), batch)):
                far, column = self._search(near, first[some], first_metres[some], limit)
                mine = pairs[np.isin(start[pairs], some)]
                reached = far[np.searchsorted(some, start[mine])[:, None], column[last[end[mine]]]]
                metres[mine] = (reached + last_metres[end[mine]]).min(axis=1)
        return metres

    def _search(
        self, near: NDArray[np.bool_], exits: Ints, metres: Floats, limit: float
    ) -> tuple[Floats, Ints]:
        """The metres from places with these exits to the near points, and each point's column in that."""
        from scipy.sparse import csr_array, vstack
        from scipy.sparse.csgraph import dijkstra

        kept, places = np.flatnonzero(near), len(exits)
        size = len(kept) + places + 1  # the last stands for all the far points
        column = np.where(near, np.cumsum(near) - 1, size - 1)
        # Each place is a point of its own that no edge enters, so that no walk cuts through another place.
        door = np.nonzero(np.isfinite(metres) & near[exits])
        added = csr_array((metres[door] + 1e-9, (door[0], column[exits[door]])), shape=(places, len(kept)))
        graph = vstack([self.matrix[kept][:, kept], added], format="csr")
        graph.resize((size, size))
        return dijkstra(graph, indices=len(kept) + np.arange(places), limit=limit), column


def _points_of_lines(table: Table, log: InputLog) -> tuple[Floats, Ints]:
    """Every point in degrees, and the row that it is of."""
    import shapely

    lines = shapely.from_wkt(table.frame["geometry"].to_numpy(object), on_invalid="ignore")
    lonlat, row = shapely.get_coordinates(lines, return_index=True)
    wrong = (shapely.get_type_id(lines) != shapely.GeometryType.LINESTRING) | shapely.is_empty(lines)
    wrong[row[~(np.abs(lonlat) <= (180, 90)).all(axis=1)]] = True
    log.flag(
        table.source, "geometry", wrong, "it is no line in degrees; write LINESTRING (LON LAT, LON LAT, ...)"
    )
    return lonlat, row


def _least_for_each(points: Ints, metres: Floats) -> tuple[Ints, Floats]:
    """Row by row, each point once with its least metres, and no more columns than are needed."""
    order = np.lexsort((metres, points))
    points, metres = np.take_along_axis(points, order, axis=1), np.take_along_axis(metres, order, axis=1)
    metres[:, 1:][points[:, 1:] == points[:, :-1]] = np.inf
    order = metres.argsort(axis=1)[:, : max(np.isfinite(metres).sum(axis=1).max(), 1)]
    return np.take_along_axis(points, order, axis=1), np.take_along_axis(metres, order, axis=1)


def _cut(points: Floats, segments: Ints) -> tuple[Floats, Ints, Ints]:
    """The points with new ones between them, the ends of each short piece, and the segment that it is of."""
    first, span = points[segments[:, 0]], points[segments[:, 1]] - points[segments[:, 0]]
    counts = np.clip(np.ceil(np.linalg.norm(span, axis=1) / _PIECE), 1, 1000).astype(int)
    source = np.repeat(np.arange(len(segments)), counts)
    rank = np.arange(len(source)) - np.repeat(np.cumsum(counts) - counts, counts)
    inner = rank > 0
    tails = np.where(inner, len(points) + np.cumsum(inner) - 1, segments[source, 0])
    heads = np.where(rank == counts[source] - 1, segments[source, 1], np.roll(tails, -1))
    between = first[source] + span[source] * (rank / counts[source])[:, None]
    return np.vstack([points, between[inner]]), np.column_stack([tails, heads]), source


def _turn(a: Floats, b: Floats, c: Floats) -> Floats:
    """Positive where c lies to the left of the line from a to b."""
    return (b[:, 0] - a[:, 0]) * (c[:, 1] - a[:, 1]) - (b[:, 1] - a[:, 1]) * (c[:, 0] - a[:, 0])
