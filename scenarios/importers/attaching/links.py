"""The links that `attach` makes: drives to lots and origins, and walks from lots."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from parkpermit.errors import some_of
from parkpermit.scenarios.importers.attaching.road_map import RoadMap
from parkpermit.scenarios.importers.geometry import DETOUR, METRES_A_MINUTE, WALKING_KMH, distances
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.files import header_key
from parkpermit.scenarios.reading.log import InputLog, quoted

ACCESS_KMH = 15.0  # driving between a junction and a lot or an origin
_LONG_DRIVE = 500.0  # metres


@dataclass(frozen=True)
class Parking:
    """The lots of the study, the way into each from its junction, and the walks out."""

    lots: Table
    entrances: pd.DataFrame
    walks: pd.DataFrame

    @property
    def public(self) -> pd.Series:
        return self.lots.frame["kind"] != "booked"

    def links(self, homes: pd.DataFrame) -> pd.DataFrame:
        # Only a lot that can be full sends its visitors on.
        exits = _reversed(self.entrances[self.public & self.lots.frame["spaces"].notna()])
        drives = pd.concat([self.entrances, exits, homes, _reversed(homes)])
        timed = [_timed(drives, "road", ACCESS_KMH), _timed(self.walks, "walk", WALKING_KMH)]
        return pd.concat(timed, ignore_index=True)

    def circuits(self, roads: RoadMap) -> np.ndarray:
        """The nodes by which a circling driver gets from each public lot of a destination to every other."""
        junction = self.entrances[self.public].set_index("to")["from"]
        walks = self.walks[self.walks["from"].isin(junction.index)].sort_values("metres", kind="stable")
        ends = walks["from"].map(junction)
        return roads.round_trips(ends.groupby(walks["to"]).transform("first"), ends)


def join_lots(
    lots: Table,
    places: Table,
    own_links: pd.DataFrame,
    roads: RoadMap,
    walk_limit: float,
    road_limit: float,
    log: InputLog,
) -> Parking:
    """A map's inventory covers a whole town, so its lots that nobody here could use are left out."""
    frame = lots.frame
    mapped = _carried(frame, "spaces_from").to_numpy() != ""
    mapped &= roads.surrounds(frame, road_limit)
    roads.check_on_map(lots, "lot", np.where(mapped, np.inf, road_limit), log)
    log.raise_errors()
    walks = _walks(frame, places.frame, roads, walk_limit)
    own_walks = own_links[own_links["mode"] == "walk"]
    idle = ~frame["lot"].isin([*walks["from"], *own_walks["from"]]).to_numpy()
    if (idle & mapped).any():
        log.notices.append(
            f"left out {(idle & mapped).sum():,} of the map's lots, beyond a walk from every destination"
        )
    if (idle & ~mapped).any():
        names = some_of(frame["lot"][idle & ~mapped])
        log.notices.append(
            f"no destination is within the walking limit of these lots, which stay empty: {names}"
        )
    entrances = roads.join(frame[~(idle & mapped)], "lot").reindex(frame.index)
    shut_in = np.isinf(entrances["metres"].to_numpy(dtype=float))
    why = "water, a railway or a motorway parts it from every junction nearby; move it to its entrance"
    log.flag(lots.source, "lot", shut_in & ~mapped, why)
    if (shut_in & mapped).any():
        names = some_of(frame["lot"][shut_in & mapped])
        log.notices.append(f"left out lots that no street on the map leads to: {names}")
    kept = ~(mapped & (idle | shut_in))
    walks = walks[walks["from"].isin(frame["lot"][kept])]
    _check_served(frame, places, [*walks["to"], *own_walks["to"]], roads, log)
    source = replace(lots.source, labels=lots.source.labels[kept])
    lots = Table(frame[kept].reset_index(drop=True), source)
    _note_doubts(lots, log)
    return Parking(lots, entrances[kept].reset_index(drop=True), walks)


def join_origins(origins: pd.DataFrame, roads: RoadMap, log: InputLog) -> pd.DataFrame:
    drives = roads.join(origins, "origin")
    roads.note_crossings(origins, drives, log)
    far = drives[drives["metres"] > _LONG_DRIVE]
    if len(far):
        names = some_of(f"{name} ({metres:,.0f} m)" for name, metres in far[["to", "metres"]].to_numpy())
        log.notices.append(
            f"these origins are far from their junctions, which cars reach at {ACCESS_KMH:g} km/h: {names}"
        )
    return drives


def _walks(lots: pd.DataFrame, places: pd.DataFrame, roads: RoadMap, limit: float) -> pd.DataFrame:
    from scipy.spatial import KDTree

    starts, ends = roads.locate(lots), roads.locate(places)
    reach, tree = lots["walk_limit"].fillna(limit).to_numpy(), KDTree(ends)
    counts = tree.query_ball_point(starts, reach, return_length=True)
    sizes.refuse_above(int(counts.sum()), sizes.ROWS["links"], "walk links", "the study")
    lot = np.repeat(np.arange(len(lots)), counts)
    place = np.concatenate(tree.query_ball_point(starts, reach, return_sorted=True)).astype(int)
    metres = DETOUR * distances(starts[lot], ends[place])
    if roads.paths is not None:
        here, there = lots[["x", "y"]].to_numpy()[lot], places[["x", "y"]].to_numpy()[place]
        along = roads.paths.walks(here, there, reach[lot])
        unknown = np.isnan(along)  # far from any path
        along[unknown] = np.where(roads.paths.divided(here[unknown], there[unknown]), np.inf, metres[unknown])
        metres = np.where(along <= reach[lot], along.round(1), np.inf)
    names = {"from": lots["lot"].to_numpy()[lot], "to": places["destination"].to_numpy()[place]}
    return pd.DataFrame(names).assign(metres=metres)[np.isfinite(metres)]


def _check_served(
    lots: pd.DataFrame, places: Table, served: list[str], roads: RoadMap, log: InputLog
) -> None:
    from scipy.spatial import KDTree

    nearest = KDTree(roads.locate(lots)).query(roads.locate(places.frame))[0]
    measured = "" if roads.paths is None else " in a line, and farther by the paths"

    def why(row: int) -> str:
        return (
            f"no lot is within the walking limit of {quoted(places.frame['destination'][row])}, the nearest "
            f"being {nearest[row]:,.0f} m away{measured}; "
            "raise --walk-limit, add a lot, or check the coordinates"
        )

    unserved = ~places.frame["destination"].isin(served)
    if unserved.all():
        log.flag(places.source, "destination", unserved, why)
    log.raise_errors()
    log.notices += [f"{places.source.place(row)}: {why(row)}" for row in np.flatnonzero(unserved)[:10]]


def _note_doubts(lots: Table, log: InputLog) -> None:
    frame = lots.frame
    unlimited = frame["spaces"].isna() & (frame["kind"] != "overflow")
    if frame["spaces"].isna().all():
        log.notices.append(f"{lots.source.name} gives no spaces, so no lot has a limit")
    elif unlimited.any():
        log.notices.append(
            f"{lots.source.name} leaves the spaces blank, so any number of cars can park, at: "
            f"{some_of(frame['lot'][unlimited])}; give each its spaces, or the kind overflow if that is meant"
        )
    customers = (_carried(frame, "access") == "customers") & (frame["kind"] != "booked")
    if customers.any():
        log.notices.append(
            f"{customers.sum():,} lot(s) for customers, with {frame['spaces'][customers].sum():,.0f} "
            f"spaces, are open to every driver; in {lots.source.name}, remove those that are not"
        )


def _carried(frame: pd.DataFrame, name: str) -> pd.Series:
    """A column that the model does not read, however its header is spelt; blank if there is none."""
    label = next((label for label in frame.columns if header_key(label) == name), None)
    return pd.Series("", frame.index) if label is None else frame[label].fillna("")


def _reversed(links: pd.DataFrame) -> pd.DataFrame:
    return links.rename(columns={"from": "to", "to": "from"})


def _timed(links: pd.DataFrame, mode: str, kmh: float) -> pd.DataFrame:
    return links.assign(mode=mode, minutes=links["metres"] / (kmh * METRES_A_MINUTE["km/h"]))
