"""What a GMNS link becomes: its mode, time, capacity and directions."""

import re

import numpy as np
import pandas as pd

from parkpermit.errors import some_of
from parkpermit.scenarios.importers.geometry import METRES_A_MINUTE, WALKING_KMH
from parkpermit.scenarios.importers.traffic import tell
from parkpermit.scenarios.reading.files import header_key
from parkpermit.scenarios.reading.log import InputLog

_CARS = {"all", "auto", "car", "cars", "sov", "drive", "motor_vehicle", "c"}
_WALKERS = {"all", "walk", "pedestrian", "ped", "foot", "w"}
_FOOTWAYS = "sidewalk|crosswalk|walkway|footway|footpath|pedestrian|steps|^path$"
_OTHER_WAYS = "bike|cycle|rail|subway|tram|busway|aeroway"
# For roads without a speed, in km/h, by a word of their facility type.
_SPEEDS = {
    "motorway|freeway": 100,
    "trunk|highway": 80,
    "primary|arterial": 50,
    "secondary|tertiary|collector": 40,
}
_OTHER_SPEED = 30


def written_by_osm2gmns(rows: pd.DataFrame) -> bool:
    return "osm_way_id" in map(header_key, rows.columns)


def least_listed(cells: pd.Series, column: str, log: InputLog) -> pd.Series:
    """A link merged from several OpenStreetMap ways lists each one's value; the least limits it."""

    def least(text: str) -> str:
        return min(re.findall("[0-9]+", text), key=int) + " mph" * ("mph" in text)

    listed = cells.str.fullmatch(r"\[(?:'?[0-9]{1,3}(?: mph)?'?(?:, |\]$))+").astype(bool)
    tell(log, listed, f"took the least {column} of {{n}} link(s) that list several")
    return cells.mask(listed, cells[listed].map(least))


def modes_of(rows: pd.DataFrame, use_groups: pd.DataFrame, log: InputLog) -> pd.Series:
    """`road` where cars may go, `walk` where only people on foot may, and blank for a link to drop."""

    def split(text: str) -> set[str]:
        return set(re.findall(r"[\w+]+", text.lower()))

    members = {group.lower(): split(uses) for group, uses in use_groups[["use_group", "uses"]].to_numpy()}

    def mode_of(text: str) -> str:
        uses, waiting = set(), split(text)
        while waiting:
            uses |= waiting
            waiting = set().union(*(members.get(use, ()) for use in waiting)) - uses
        return "road" if uses & _CARS else "walk" if uses & _WALKERS else ""

    uses, facility = rows["allowed_uses"], rows["facility_type"].str.lower()
    by_facility = np.select(
        [facility.str.contains(_FOOTWAYS), facility.str.contains(_OTHER_WAYS) | (rows["lanes"] == 0)],
        ["walk", ""],
        "road",
    )
    modes = uses.map({text: mode_of(text) for text in uses.unique()}).where(uses != "", by_facility)
    tell(
        log,
        uses == "",
        "{n} link(s) have no allowed_uses: they are roads, unless their type or 0 lanes say not",
    )
    tell(log, modes == "walk", f"made walk links, at {WALKING_KMH} km/h, of {{n}} link(s) closed to cars")
    kinds = some_of(uses.where(uses != "", facility)[modes == ""].unique())
    tell(log, modes == "", f"dropped {{n}} link(s) for neither cars nor walking ({kinds})")
    return modes


def minutes_of(
    rows: pd.DataFrame, modes: pd.Series, metres: pd.Series, speeds: pd.Series, log: InputLog
) -> pd.Series:
    facility = rows["facility_type"].str.lower()
    usual = np.select([facility.str.contains(word) for word in _SPEEDS], list(_SPEEDS.values()), _OTHER_SPEED)
    tell(
        log,
        (modes == "road") & ~(speeds > 0),
        f"{{n}} road(s) have no free_speed, and got one by facility type, from {_OTHER_SPEED} to "
        f"{max(_SPEEDS.values())} km/h",
    )
    speeds = speeds.where(speeds > 0, usual * METRES_A_MINUTE["km/h"])
    return metres / speeds.mask(modes == "walk", WALKING_KMH * METRES_A_MINUTE["km/h"])


def capacities_of(rows: pd.DataFrame, modes: pd.Series, per: str | None, log: InputLog) -> pd.Series:
    capacity = rows["capacity"].where((modes == "road") & (rows["capacity"] > 0))
    tell(log, (modes == "road") & capacity.isna(), "{n} road(s) have no capacity, and will not congest")
    if capacity.isna().all():
        return capacity
    reason = "as --capacity-per says"
    if per is None:
        per, reason = _capacity_convention(rows)
    log.notices.append(f"read capacities as per {per}, {reason}; --capacity-per changes that")
    if per == "link":
        return capacity
    tell(log, capacity.notna() & ~(rows["lanes"] > 0), "{n} road(s) give no lanes, and count as one lane")
    return capacity * rows["lanes"].where(rows["lanes"] > 0, 1)


def _capacity_convention(rows: pd.DataFrame) -> tuple[str, str]:
    """The specification says per lane, but two common writers multiply by the lanes themselves."""
    wide = rows[(rows["lanes"] > 1) & (rows["capacity"] > 0)]
    if len(wide) and (wide["vdf_cap"] == wide["capacity"]).all():
        return "link", "since they equal DTALite's capacities of whole links"
    if written_by_osm2gmns(rows) and "from_biway" not in map(header_key, rows.columns):
        return "link", "which is how osm2gmns 1 writes them"
    return "lane", "as the specification has them, and multiplied them by lanes"


def directed_links(
    links: pd.DataFrame, rows: pd.DataFrame, cells: pd.DataFrame, log: InputLog
) -> pd.DataFrame:
    """The links that are kept, in their order, each undirected one followed by its way back."""
    stated = cells.loc[:, [header_key(label) == "directed" for label in cells.columns]]
    blank = (stated == "").all(axis=1).to_numpy()
    kept = links["mode"] != ""
    both_ways = ~rows["directed"]
    if stated.columns.empty:  # DTALite has no such column, and marks a two-way link thus
        both_ways = rows["dir_flag"].isin([0, 2])
    tell(log, blank & ~both_ways & kept, "{n} link(s) leave `directed` blank, and were read as one-way")
    tell(log, both_ways & kept, "made two links of each of {n} undirected link(s)")
    back = links[both_ways & kept].rename(columns={"from": "to", "to": "from"})
    return pd.concat([links[kept], back]).sort_index(kind="stable")
