"""What every map of a scenario shares: the shapes and names of roads, the study area and the credit."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from parkpermit.experiments.reports.names import text_of
from parkpermit.experiments.reports.positions import Positions, flattened, positions_of
from parkpermit.models.arrays import Floats
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.importers.geometry import parse_linestring
from parkpermit.scenarios.importers.osm import CREDIT as OSM_CREDIT

_FEW_LOTS = 20  # among more, a stray lot does not widen the study area
_SHAPE_FITS_WITHIN = 1e-3  # degrees between a link's geometry and its nodes


@dataclass(frozen=True, eq=False)
class Geography:
    """Links and lots are in the order of the scenario's tables."""

    scenario: Scenario
    positions: Positions

    @cached_property
    def coordinates(self) -> pd.DataFrame:
        """By node, `x` and `y` as given."""
        return self.scenario.nodes.set_index("node")[["x", "y"]]

    @cached_property
    def lonlat_lines(self) -> list[Floats]:
        """Each link from its first node to its second: along its `geometry`, if that joins them."""
        links = self.scenario.links
        lines = list(np.stack([self.coordinates.loc[links[end]] for end in ("from", "to")], axis=1))
        for link, text in enumerate(text_of(links, "geometry")):
            if text and len(shape := parse_linestring(text)):
                # One geometry often serves both directions.
                shape = min(shape, shape[::-1], key=lambda way: np.abs(way[[0, -1]] - lines[link]).max())
                if np.abs(shape[[0, -1]] - lines[link]).max() < _SHAPE_FITS_WITHIN:
                    lines[link] = shape
        return lines

    @cached_property
    def lines(self) -> list[Floats]:
        """Each link on the plane of `positions`."""
        links, latitude = self.scenario.links, self.positions.latitude
        lines = list(np.stack([self.positions.at(links[end]) for end in ("from", "to")], axis=1))
        if latitude is not None and "geometry" in links:
            for link, shape in enumerate(self.lonlat_lines):
                if len(shape) > 2:
                    lines[link] = flattened(shape, latitude)
        return lines

    @cached_property
    def streets(self) -> np.ndarray:
        """Each link's `name`, or an empty text."""
        return text_of(self.scenario.links, "name")

    @cached_property
    def streets_or_off(self) -> np.ndarray:
        """Each link's name, or for a drive or a slip road without one, `off` a street that it meets."""
        links, words = self.scenario.links, self.streets.copy()
        named = links.assign(street=words)[words != ""]
        at_node = (
            pd.concat([named.set_index(end)["street"] for end in ("from", "to")]).groupby(level=0).first()
        )
        met = links["to"].map(at_node).fillna(links["from"].map(at_node))
        off = (words == "") & met.notna().to_numpy()
        words[off] = [f"off {street}" for street in met[off]]
        return words

    @cached_property
    def whereabouts(self) -> np.ndarray:
        """Words for each link: its street, or else in a town the nearest origin or destination."""
        links, words = self.scenario.links, self.streets_or_off.copy()
        if self.positions.latitude is not None and len(self.destinations):
            places = pd.concat([self.destinations, self.origins], ignore_index=True)
            nearest = KDTree(self.positions.at(places)).query(self.positions.at(links["to"][words == ""]))[1]
            words[words == ""] = [f"near {place}" for place in places.to_numpy()[nearest]]
        return words

    @cached_property
    def destinations(self) -> pd.Series:
        """Where people go who may park or hold a permit, the busiest first."""
        return self._places("destination")

    @cached_property
    def origins(self) -> pd.Series:
        """Where those people come from."""
        return self._places("origin")

    def _places(self, column: str) -> pd.Series:
        settings, demand = self.scenario.settings, self.scenario.demand
        with_lots = {name for name, mode in settings.travel_modes.items() if mode.lots}
        parking = [name for name, g in settings.groups.items() if g.internal or with_lots & set(g.modes)]
        rows = demand[demand["group"].isin(parking) & (demand["users"] > 0)]
        users = rows.groupby(column, sort=False)["users"]
        return pd.Series(users.sum().sort_values(ascending=False, kind="stable").index, dtype=object)

    @cached_property
    def whole(self) -> Floats:
        """The lower left and upper right corners of everything that has a true place."""
        links, points = self.scenario.links, self.positions.points
        roads = links[links["mode"] == "road"]
        if self.positions.schematic and len(roads):  # transit would float beside the roads
            shown = [roads["from"], roads["to"], self.scenario.lots["lot"], self.destinations]
            points = self.positions.at(pd.concat(shown))
        return _corners(points)

    @cached_property
    def study_area(self) -> Floats:
        """The corners around the destinations and their lots, or `whole` if that is hardly larger."""
        lots = self.scenario.lots.query("kind != 'overflow'")["lot"]
        if self.positions.schematic or not len(lots):
            return self.whole
        points, places = self.positions.at(lots), self.positions.at(self.destinations)
        if len(points) > _FEW_LOTS and len(places):
            distance = KDTree(places).query(points)[0]
            points = points[distance <= 2 * np.quantile(distance, 0.9)]
        area = _corners(np.vstack([points, places]))
        spread = np.ptp(area, axis=0).max()
        if not 0 < spread < 0.5 * np.ptp(self.whole, axis=0).max():
            return self.whole
        half = np.maximum(np.ptp(area, axis=0), 0.6 * spread) / 2 + 0.04 * spread
        return area.mean(axis=0) + np.array([-half, half])

    @cached_property
    def credit(self) -> str:
        return credit_of(self.scenario)

    @property
    def footnote(self) -> str:
        """What a map says in its corner."""
        return "Schematic: no coordinates given" if self.positions.schematic else self.credit


def credit_of(scenario: Scenario) -> str:
    """Whom a map must name. The licence of OpenStreetMap asks for it even if the setting is gone."""
    return scenario.settings.credit or (OSM_CREDIT if "osm_id" in scenario.links else "")


@lru_cache(maxsize=4)
def geography_of(scenario: Scenario) -> Geography:
    return Geography(scenario, positions_of(scenario))


def _corners(points: Floats) -> Floats:
    return np.array([points.min(axis=0), points.max(axis=0)])
