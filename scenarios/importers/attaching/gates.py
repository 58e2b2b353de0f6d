"""Where trips from beyond the map enter it: where its edge cuts the main roads."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.scenarios.importers.attaching.road_map import RoadMap
from parkpermit.scenarios.importers.geometry import on_plane

_MAIN_ROADS = "motorway|freeway|highway|trunk|primary|secondary|arterial"
_SECTORS = 24
_OUTER_SHARE = 0.25  # of a sector's junctions: a main road that stops short of them does not leave the map
_COMPASS = ("E", "NE", "N", "NW", "W", "SW", "S", "SE")


class Approaches:
    """The roads as seen from the destinations. `plane` and `minutes` have a row for each node."""

    def __init__(self, roads: RoadMap, links: pd.DataFrame, destinations: pd.DataFrame) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra
        from scipy.spatial import KDTree

        self.roads, self._links = roads, links[links["mode"] == "road"]
        self._ends = destinations[["x", "y"]].to_numpy()
        self.plane, self.destinations = self.flatten(roads.coordinates), self.flatten(self._ends)
        junctions, size = np.flatnonzero(roads.joinable), len(roads.names)
        quickest = roads.streets.sort_values("minutes").drop_duplicates(["tail", "head"])
        back = csr_array((quickest["minutes"] + 1e-6, (quickest["head"], quickest["tail"])), (size, size))
        arrivals = junctions[KDTree(self.plane[junctions]).query(self.destinations)[1]]
        self.minutes = dijkstra(back, indices=np.unique(arrivals), min_only=True)  # to the nearest of them

    def flatten(self, coordinates: NDArray[np.float64]) -> NDArray[np.float64]:
        """Metres east and north of the destinations' centre."""
        if self.roads.unit == "degree":
            ends = on_plane(self._ends, self._ends[0])
            return on_plane(coordinates, self._ends[0]) - ends.mean(axis=0)
        points, ends = (
            self.roads.locate(pd.DataFrame(one, columns=["x", "y"]))[:, :2]
            for one in (coordinates, self._ends)
        )
        return points - ends.mean(axis=0)

    def encloses(self, points: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Whether each point of the plane lies among the junctions."""
        from scipy.spatial import ConvexHull, QhullError

        try:
            sides = ConvexHull(self.plane[self.roads.joinable]).equations
        except QhullError:  # the map is one straight road
            return np.zeros(len(points), dtype=bool)
        return (points @ sides[:, :2].T + sides[:, 2] <= 0).all(axis=1)

    def gates(self) -> NDArray[np.intp]:
        """The nodes near the edge where a main road that leads in begins. A road along a shore has none.

        Where there are hardly any, as on a grid, each direction has the farthest node of a main road.
        """
        nodes = pd.DataFrame({"radius": np.hypot(*self.plane.T), "sector": _sector(self.plane, _SECTORS)})
        nodes = nodes[np.isfinite(self.minutes) & nodes["radius"].notna()]
        outer = nodes["radius"] >= nodes.groupby("sector")["radius"].transform("quantile", 1 - _OUTER_SHARE)
        main, names = self._main_roads(), pd.Series(self.roads.names)[nodes.index]
        both_ways = np.concatenate([main[["from", "to"]], main[["to", "from"]]])
        neighbours = pd.DataFrame(both_ways).drop_duplicates()[0].value_counts()
        on_main = names.isin(main["from"])
        cut = outer & on_main & (names.map(neighbours) == 1)
        if nodes["sector"][cut].nunique() > 1:
            return nodes.index[cut].to_numpy(np.intp)
        chosen = outer & on_main if (outer & on_main).any() else outer
        return nodes[chosen].groupby("sector")["radius"].idxmax().to_numpy(np.intp)

    def _main_roads(self) -> pd.DataFrame:
        """By their class; or else the quarter with the most capacity."""
        links = self._links
        classes = links.get("facility_type", pd.Series("", links.index)).astype(str)
        if (main := classes.str.contains(_MAIN_ROADS, case=False, na=False)).any():
            return links[main]
        return links[~(links["capacity"] < links["capacity"].quantile(0.75))]


def compass(point: NDArray[np.float64]) -> str:
    return _COMPASS[int(_sector(point[None], len(_COMPASS))[0])]


def _sector(points: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    return np.round(np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi) * count) % count
