"""The units of a GMNS network: as given, as declared or as implied, and always tested against the data."""

import numpy as np
import pandas as pd

from parkpermit.errors import InputError
from parkpermit.scenarios.importers import geometry
from parkpermit.scenarios.importers.geometry import (
    METRES,
    METRES_A_MINUTE,
    fits_straight_line,
    median_ratio,
    unit_named,
)
from parkpermit.scenarios.importers.gmns_links import written_by_osm2gmns
from parkpermit.scenarios.importers.traffic import tell
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import InputLog

_SHORTEST, _LONGEST = 0.005, 30  # believable minutes of the median link
_USUAL_SPEED = 40 * METRES_A_MINUTE["km/h"]


def link_metres(
    links: Table,
    nodes: pd.DataFrame,
    modes: pd.Series,
    config: pd.Series,
    length_unit: str | None,
    speed_unit: str | None,
    log: InputLog,
) -> tuple[pd.Series, pd.Series]:
    """Each link's speed in metres a minute, and its length in metres."""
    rows = links.frame
    length = rows["length"].where(modes != "")
    straight = _straight_metres(rows, nodes)
    winding = median_ratio(length, straight)
    by_map = [unit for unit in METRES if fits_straight_line(winding * METRES[unit])]
    osm = written_by_osm2gmns(rows)

    stated = _stated(length_unit, "--length-unit", config, "long_length", list(METRES))
    if stated is None and osm and by_map in ([], ["metre"]):
        stated = "metre", "as osm2gmns writes them"
    if stated is None and (by_map or length.isna().all()):
        stated = [*by_map, "metre"][0], "which fits the coordinates"
    if stated is None:
        raise InputError(f"no config.csv gives the unit of length; give --length-unit {' or '.join(METRES)}")
    unit, source = stated
    usual = ("mph" if unit in ("foot", "mile") else "km/h"), "assumed; --speed-unit changes that"
    speed_name, speed_source = (
        _stated(speed_unit, "--speed-unit", config, "speed", list(METRES_A_MINUTE)) or usual
    )
    speeds = rows["free_speed"] * rows["speed_unit"].replace("", speed_name).map(METRES_A_MINUTE)
    log.notices.append(
        f"read lengths in the unit {unit} ({source}) and speeds in {speed_name} ({speed_source})"
    )

    minutes = median_ratio(length, speeds.where(speeds > 0, _USUAL_SPEED))
    by_time = [name for name in METRES if _SHORTEST <= minutes * METRES[name] <= _LONGEST]
    if minutes > 0 and (unit not in by_time or (by_map and unit not in by_map and by_map[0] in by_time)):
        doubt = (
            f"{links.source.name}: with lengths in the unit {unit}, "
            f"the median link takes {minutes * METRES[unit]:,.4g} minutes"
        )
        if by_map:
            doubt += f" and is {winding * METRES[unit]:,.4g} times as long as the line between its ends"
        if length_unit is None:
            # The usual slip is to give lengths in the data set's other unit.
            short = [name for name in by_time if name == config.get("short_length", "").lower()]
            likely = by_map or short or by_time or list(METRES)
            raise InputError(
                f"{doubt}; give --length-unit {' or '.join(likely)} (or {unit}, if it is right after all)"
            )
        log.notices.append(doubt)

    metres = length * METRES[unit]
    missing = length.isna() & (modes != "")
    tell(log, missing, "{n} link(s) have no length, and got the straight line between their ends")
    if not np.isfinite(straight).any():  # projected: the other links tell the map's scale
        flat = _straight_metres(rows, nodes, "metre")
        straight = flat * median_ratio(metres, flat)
    metres = metres.fillna(pd.Series(straight))
    why = "it is blank, and the coordinates cannot stand in for it; give the link's length"
    log.flag(links.source, "length", missing & metres.isna(), why)
    return speeds, metres


def _stated(
    given: str | None, option: str, config: pd.Series, key: str, known: list[str]
) -> tuple[str, str] | None:
    if given is not None:
        return unit_named(given, known, option), f"from {option}"
    if config.get(key):
        return unit_named(
            config[key], known, f"config.csv, column '{key}' (or give {option})"
        ), "from config.csv"
    return None


def _straight_metres(rows: pd.DataFrame, nodes: pd.DataFrame, unit: str = "degree") -> np.ndarray:
    if unit == "degree" and not geometry.could_be_degrees(nodes["x"], nodes["y"]):
        return np.full(len(rows), np.nan)
    points, names = geometry.positions(nodes["x"], nodes["y"], unit), pd.Index(nodes["node_id"])
    return geometry.distances(
        *(points[names.get_indexer(rows[end])] for end in ("from_node_id", "to_node_id"))
    )
