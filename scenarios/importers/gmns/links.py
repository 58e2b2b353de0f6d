"""What a GMNS link becomes: its mode, time, capacity and directions."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.importers.geometry import METRES_A_MINUTE, WALKING_KMH, median_ratio
from parkpermit.scenarios.importers.traffic import tell_dropped
from parkpermit.scenarios.reading.files import header_key
from parkpermit.scenarios.reading.log import InputLog

_CARS = {"all", "auto", "car", "cars", "sov", "drive", "motor_vehicle", "motorcar", "passenger", "c"}
_WALKERS = {"all", "walk", "pedestrian", "ped", "foot", "w"}
_OTHER_USES = {
    "bike",
    "bicycle",
    "bus",
    "transit",
    "rail",
    "railway",
    "tram",
    "truck",
    "trucks",
    "taxi",
    "none",
}
_LETTERS = {"c": "car", "t": "transit", "w": "walk", "b": "bicycle"}  # AequilibraE's own modes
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
_ENDS = ["from", "to"]
_TIMES = "fftt|(travel|free_?flow|ff)_?time|^(time|minutes)$"


def written_by_osm2gmns(rows: pd.DataFrame) -> bool:
    return "osm_way_id" in map(header_key, rows.columns)


def modes_of(
    rows: pd.DataFrame, use_groups: pd.DataFrame, definitions: pd.DataFrame, log: InputLog
) -> pd.Series:
    """`road` where cars may go, `walk` where only people on foot may, and blank for a link to drop."""
    uses, facility = rows["allowed_uses"], rows["facility_type"].str.lower()
    meant = _uses_meant(uses.unique(), use_groups, definitions)
    by_use = {
        text: "road" if own & _CARS else "walk" if own & _WALKERS else "" for text, own in meant.items()
    }
    by_facility = np.select(
        [facility.str.contains(_FOOTWAYS), facility.str.contains(_OTHER_WAYS) | (rows["lanes"] == 0)],
        ["walk", ""],
        "road",
    )
    modes = uses.map(by_use).where(uses != "", pd.Series(by_facility, rows.index))
    log.note_count(
        uses == "",
        "{n} link(s) have no allowed_uses: they are roads, unless their type or 0 lanes say not",
    )
    remedy = (
        "if a use means cars, say so in a use_group.csv with the columns use_group and uses (such as "
        "`pkw,car`); otherwise remove those rows from link.csv"
    )
    unknown = {text: own - _WALKERS - _OTHER_USES for text, own in meant.items() if by_use[text] != "road"}
    unread = uses.isin([text for text, own in unknown.items() if own])
    if unread.sum() > len(rows) / 2:
        names = some_of(sorted(set().union(*unknown.values())))
        raise InputError(
            f"{unread.sum():,} of {len(rows):,} links would be closed to cars, as their allowed_uses "
            f"({names}) are not known; {remedy}"
        )
    log.note_count(
        modes == "walk", f"made walk links, at {WALKING_KMH} km/h, of {{n}} link(s) closed to cars"
    )
    kinds = some_of(
        uses.where(uses != "", facility.mask(rows["lanes"] == 0, "0 lanes"))[modes == ""].unique()
    )
    tell_dropped(log, modes == "", f"for neither cars nor walking ({kinds})", remedy)
    return modes


def _uses_meant(
    texts: Iterable[str], use_groups: pd.DataFrame, definitions: pd.DataFrame
) -> dict[str, set[str]]:
    """The single uses behind each text, through groups of uses and AequilibraE's joined letters."""
    letters = {
        letter: use for use, letter in definitions[["use", "mode_id"]].to_numpy() if letter
    } or _LETTERS
    groups = dict(zip(use_groups["use_group"].str.lower(), use_groups["uses"], strict=True))
    words = {*groups, *definitions["use"].str.lower(), *_CARS, *_WALKERS, *_OTHER_USES}

    def split(text: str) -> set[str]:
        found = set()
        for word in re.findall(r"[\w+]+", text):
            joined = set(word) <= set(letters) and (len(word) == 1 or word.lower() not in words)
            found |= {letters[letter].lower() for letter in word} if joined else {word.lower()}
        return found

    def expanded(text: str) -> set[str]:
        uses, waiting = set(), split(text)
        while waiting:
            uses |= waiting
            waiting = set().union(*(split(groups.get(use, "")) for use in waiting)) - uses
        return {use for use in uses if use not in groups or use in _CARS | _WALKERS}

    return {text: expanded(text) for text in texts}


def stated_minutes(rows: pd.DataFrame, modes: pd.Series) -> pd.Series:
    """A column that is mostly 0 was never filled in; a few zeros are connectors."""
    stated = rows["vdf_fftt"].where(modes == "road")
    return stated.where(stated > 0) if (stated == 0).sum() > stated.count() / 2 else stated


def minutes_of(
    rows: pd.DataFrame, modes: pd.Series, metres: pd.Series, speeds: pd.Series, log: InputLog
) -> pd.Series:
    facility = rows["facility_type"].str.lower()
    usual = np.select([facility.str.contains(word) for word in _SPEEDS], list(_SPEEDS.values()), _OTHER_SPEED)
    log.note_count(
        (modes == "road") & ~(speeds > 0) & rows["vdf_fftt"].isna(),
        f"{{n}} road(s) have no free_speed, and got one by facility type, from {_OTHER_SPEED} to "
        f"{max(_SPEEDS.values())} km/h",
    )
    stated = rows["vdf_fftt"]
    log.note_count(stated.notna(), "{n} road(s) state a free-flow time, which was read as minutes and used")
    ratio = median_ratio(stated, metres / speeds.where(speeds > 0))
    if ratio > 20 or ratio < 1 / 20:
        doubt = f"link.csv: the stated free-flow times are {ratio:.3g} times length over speed"
        if 57 < max(ratio, 1 / ratio) < 63:
            unit = "seconds" if ratio > 1 else "hours"
            raise InputError(f"{doubt}, so they are {unit}; give them in minutes, or remove their column")
        log.notices.append(f"{doubt}; check that they are minutes")
    for label in rows.columns.drop("vdf_fftt"):
        if re.search(_TIMES, header_key(label)) and (rows[label] != "").any():
            log.notices.append(
                f"the column {label} is not used; to make it the roads' minutes, name it vdf_fftt"
            )
    speeds = speeds.where(speeds > 0, usual * METRES_A_MINUTE["km/h"])
    return stated.fillna(metres / speeds.mask(modes == "walk", WALKING_KMH * METRES_A_MINUTE["km/h"]))


def capacities_of(
    rows: pd.DataFrame, modes: pd.Series, per: str | None, from_aequilibrae: bool, log: InputLog
) -> pd.Series:
    """The capacity of the volume-delay function is a whole link's, and wins unless `per` is given."""
    capacity, whole = (rows[c].where((modes == "road") & (rows[c] > 0)) for c in ("capacity", "vdf_cap"))
    log.note_count(
        (modes == "road") & capacity.fillna(whole).isna(),
        "{n} road(s) have no capacity, and will not congest",
    )
    if per is None:
        capacity = capacity.where(whole.isna())
    log.note_count(
        whole.notna() & capacity.isna(),
        "{n} road(s) state a whole link's capacity (VDF_cap), which was used",
    )
    if capacity.isna().all():
        return whole
    reason = "as --capacity-per says"
    if per is None:
        per, reason = _capacity_convention(rows, from_aequilibrae)
    log.notices.append(f"read capacities as per {per}, {reason}; --capacity-per changes that")
    if per == "link":
        return capacity.fillna(whole)
    log.note_count(
        capacity.notna() & ~(rows["lanes"] > 0), "{n} road(s) give no lanes, and count as one lane"
    )
    return (capacity * rows["lanes"].where(rows["lanes"] > 0, 1)).fillna(whole)


def _capacity_convention(rows: pd.DataFrame, from_aequilibrae: bool) -> tuple[str, str]:
    """The specification says per lane, but three common writers multiply by the lanes themselves."""
    wide = rows[(rows["lanes"] > 1) & (rows["capacity"] > 0) & (rows["vdf_cap"] > 0)]
    if len(wide) and (wide["vdf_cap"] == wide["capacity"]).all():
        return "link", "since they equal DTALite's capacities of whole links"
    if from_aequilibrae:
        return "link", "which is how AequilibraE writes them"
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
    # AequilibraE writes the way back under the same id, and still calls the way there undirected.
    there, back_again = (pd.MultiIndex.from_frame(links[["link_id", *ends]]) for ends in (_ENDS, _ENDS[::-1]))
    listed = both_ways & (links["link_id"] != "") & (links["from"] != links["to"]) & back_again.isin(there)
    log.note_count(listed & kept, "{n} undirected link(s) have their way back in a row of its own")
    both_ways &= ~listed
    log.note_count(blank & ~both_ways & kept, "{n} link(s) leave `directed` blank, and were read as one-way")
    log.note_count(both_ways & kept, "made two links of each of {n} undirected link(s)")
    back = links[both_ways & kept].rename(columns={"from": "to", "to": "from"})
    return pd.concat([links[kept], back]).sort_index(kind="stable")
