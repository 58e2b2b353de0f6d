"""Where a network's junctions lie on the ground, and which of them a lot can be joined to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.importers import geometry
from parkpermit.scenarios.importers.attaching.paths import Paths
from parkpermit.scenarios.importers.geometry import METRES, METRES_A_MINUTE, main_body, median_ratio
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.scenario import Scenario

_UNITS = ["degree", *METRES]
# The median road's speed along the straight line, in km/h, at which a unit of coordinates is believed.
_BELIEVABLE_KMH = {"degree": (2, 200), "metre": (3, 90), "foot": (40, 130)}
_JUNCTIONS_TRIED = 50


@dataclass(frozen=True)
class RoadMap:
    unit: str
    stretch: float  # of the projection: metres on the map for each on the ground
    names: NDArray[np.object_]
    points: NDArray[np.float64]
    joinable: NDArray[np.bool_]
    streets: pd.DataFrame  # tail, head, minutes and service, of the roads that a cruising driver may use
    coordinates: NDArray[np.float64]
    paths: Paths | None

    @classmethod
    def of(cls, network: Scenario, unit: str | None, paths: Table | None, log: InputLog) -> "RoadMap":
        nodes, links = network.nodes, network.links
        roads, names = links[links["mode"] == "road"], pd.Index(nodes["node"])
        tails, heads = names.get_indexer(roads["from"]), names.get_indexer(roads["to"])
        street = (nodes["through"] & ~nodes["node"].isin(network.lots["lot"])).to_numpy()
        # A lot belongs on the main body of the streets: not on a zone, an island or a motorway.
        inner = street[tails] & street[heads]
        joinable = (
            street & np.isin(np.arange(len(names)), heads) & main_body(tails[inner], heads[inner], len(names))
        )
        joinable &= nodes[["x", "y"]].notna().all(axis=1).to_numpy()
        if "facility_type" in roads:
            slow = ~roads["facility_type"].astype(str).str.contains(
                "motorway|freeway|ramp|ferry", case=False, na=False
            )
            on_street = joinable & np.isin(np.arange(len(names)), [tails[slow], heads[slow]])
            joinable = on_street if on_street.any() else joinable
        if not joinable.any():
            raise InputError(
                "the network has no road junction with coordinates; give x and y in nodes.csv "
                "(`import tntp` takes them from --nodes)"
            )
        if unit is None and paths is not None:
            unit = "degree"
        if unit is None:
            unit = _implied_unit(nodes, roads, tails, heads, log)
        unit = geometry.unit_named(unit, _UNITS, "--coordinates")
        if unit == "degree" and not geometry.could_be_degrees(nodes["x"], nodes["y"]):
            raise InputError(
                "the network's x and y are no longitude and latitude; give another --coordinates"
            )
        points = geometry.positions(nodes["x"], nodes["y"], unit)
        stretch = _stretch(unit, geometry.distances(points[tails], points[heads]), roads, log)
        streets = pd.DataFrame({"tail": tails, "head": heads, "minutes": roads["minutes"].to_numpy()})
        streets = streets.assign(service=np.asarray(roads.get("facility_type", "")) == "service")[inner]
        coordinates = nodes[["x", "y"]].to_numpy()
        lines = None if paths is None else Paths(paths, coordinates[joinable], log)
        return cls(unit, stretch, names.to_numpy(), points / stretch, joinable, streets, coordinates, lines)

    def locate(self, places: pd.DataFrame) -> NDArray[np.float64]:
        return geometry.positions(places["x"], places["y"], self.unit) / self.stretch

    def check_on_map(self, places: Table, column: str, limit: ArrayLike, log: InputLog) -> None:
        """A place farther than `limit` from every junction is taken for a mistake."""
        from scipy.spatial import KDTree

        frame, tree = places.frame, KDTree(self.points[self.joinable])
        metres = tree.query(self.locate(frame))[0]
        swapped = tree.query(self.locate(frame.rename(columns={"x": "y", "y": "x"})))[0] <= limit

        def why(row: int) -> str:
            remedy = "give it the network's coordinate system, use a larger map, or raise --road-limit"
            remedy = "its x (longitude) and y (latitude) look swapped" if swapped[row] else remedy
            return f"{quoted(frame[column][row])} is {metres[row]:,.0f} m from the nearest junction; {remedy}"

        log.flag(places.source, column, metres > limit, why)

    def surrounds(self, places: pd.DataFrame, margin: float) -> NDArray[np.bool_]:
        """Whether each place lies within the map's bounds, or at most `margin` beyond them."""
        low, high = np.nanmin(self.points, axis=0) - margin, np.nanmax(self.points, axis=0) + margin
        points = self.locate(places)
        return ((points >= low) & (points <= high)).all(axis=1)

    def join(self, places: pd.DataFrame, column: str) -> pd.DataFrame:
        """A link to each place from its junction, with its metres: infinite where barriers shut a lot in.

        An origin stands for a whole zone, so on a map it joins no mere service road, and is never shut in.
        """
        from scipy.spatial import KDTree

        points = self.locate(places)
        junctions = np.flatnonzero(self.joinable)
        zones = column == "origin"
        if self.paths is None or places.empty:
            metres, nearest = KDTree(self.points[junctions]).query(points)
        else:
            lonlat, usable = places[["x", "y"]].to_numpy(), np.ones(len(junctions), dtype=bool)
            if zones and (on_street := np.isin(junctions, self.streets.query("not service")["tail"])).any():
                usable = on_street
            has_key = np.zeros(len(places), dtype=bool) if zones else places["kind"].eq("booked").to_numpy()
            nearest, metres = self.paths.entrances(lonlat, usable, has_key)
            tree = KDTree(self.points[junctions[usable]])
            for row in np.flatnonzero(np.isinf(metres)):  # the map draws no way to it
                far, tried = tree.query(points[row], k=np.arange(min(_JUNCTIONS_TRIED, tree.n)) + 1)
                tried = np.flatnonzero(usable)[tried]
                barred = self.paths.divided([lonlat[row]] * len(tried), self.coordinates[junctions[tried]])
                if not (zones and barred.all()):
                    far[barred] = np.inf
                nearest[row], metres[row] = tried[far.argmin()], far.min()
        return pd.DataFrame({"from": self.names[junctions[nearest]], "to": places[column], "metres": metres})

    def note_crossings(self, places: pd.DataFrame, joined: pd.DataFrame, log: InputLog) -> None:
        """Of origins that `join` took straight over a barrier, for want of a road on their own side."""
        if self.paths is None or places.empty:
            return
        junctions = pd.Index(self.names).get_indexer(pd.Index(joined["from"]))
        straight = np.isclose(
            joined["metres"], geometry.distances(self.locate(places), self.points[junctions])
        )
        over = self.paths.divided(
            places[["x", "y"]].to_numpy()[straight], self.coordinates[junctions[straight]]
        )
        if over.any():
            names = [name for name in joined["to"][straight][over] if name]
            log.notices.append(
                f"{over.sum():,} origin(s) are joined straight across water, a railway or a motorway, as no "
                f"road or car ferry leads there{f' ({some_of(names)})' if names else ''}; "
                "move them to where their cars join the roads, or use a larger map"
            )

    def near(self, places: pd.DataFrame, radius: float) -> NDArray[np.bool_]:
        """For each node, whether it is a junction within `radius` of one of the places."""
        from scipy.spatial import KDTree

        within = self.joinable.copy()
        within[self.joinable] = KDTree(self.locate(places)).query(self.points[self.joinable])[0] <= radius
        return within

    def round_trips(self, hubs: pd.Series, ends: pd.Series) -> NDArray[np.bool_]:
        """For each node, whether it lies on the quickest way from a hub to its end, or back."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        names, size = pd.Index(self.names), len(self.names)
        starts, stops = names.get_indexer(pd.Index(hubs)), names.get_indexer(pd.Index(ends))
        quickest = self.streets.sort_values("minutes").drop_duplicates(["tail", "head"])
        graph = csr_array((quickest["minutes"] + 1e-6, (quickest["tail"], quickest["head"])), (size, size))
        passed = np.zeros(size, dtype=bool)
        for hub in np.unique(starts):
            for direction in (graph, graph.T):
                before = dijkstra(direction, indices=hub, return_predecessors=True)[1]
                nodes = stops[starts == hub]
                while len(nodes):
                    passed[nodes] = True
                    nodes = np.unique(before[nodes][before[nodes] >= 0])
        return passed


def _lengths(roads: pd.DataFrame) -> ArrayLike:
    return pd.to_numeric(roads["metres"], errors="coerce") if "metres" in roads else np.zeros(len(roads))


def _stretch(unit: str, straight: NDArray, roads: pd.DataFrame, log: InputLog) -> float:
    """No road is shorter than the line between its ends. Where most are, the map is not to scale."""
    stretch = median_ratio(straight, _lengths(roads))
    if stretch > 3 or stretch < 0.4:
        raise InputError(
            f"with x and y in the unit {unit}, the median road's ends lie {stretch:.3g} times its length "
            "apart; give another --coordinates"
        )
    if unit == "degree" or not stretch > 1.05:
        return 1.0
    log.notices.append(
        f"x and y make roads {stretch:.2f} times their stated length, as Web Mercator does; "
        "distances were divided by that"
    )
    return stretch


def _implied_unit(
    nodes: pd.DataFrame, roads: pd.DataFrame, tails: NDArray, heads: NDArray, log: InputLog
) -> str:
    """The one unit under which the roads have their stated lengths or, failing that, a believable speed."""
    units = _UNITS if geometry.could_be_degrees(nodes["x"], nodes["y"]) else _UNITS[1:]
    by_length, by_speed = {}, {}
    for unit in units:
        points = geometry.positions(nodes["x"], nodes["y"], unit)
        straight = geometry.distances(points[tails], points[heads])
        kmh = median_ratio(straight, roads["minutes"]) / METRES_A_MINUTE["km/h"]
        slowest, fastest = _BELIEVABLE_KMH.get(unit, (1, 0))
        if geometry.fits_straight_line(median_ratio(_lengths(roads), straight)):
            by_length[unit] = kmh
        if slowest <= kmh <= fastest:
            by_speed[unit] = kmh
    fitting = by_length or by_speed
    if len(fitting) != 1:
        raise InputError(
            f"the unit of the coordinates cannot be told; give --coordinates {' or '.join(fitting or units)}"
        )
    ((unit, kmh),) = fitting.items()
    log.notices.append(
        f"took the {unit} as the unit of x and y, which makes the median road's speed {kmh:.0f} km/h; "
        "--coordinates changes that"
    )
    return unit
