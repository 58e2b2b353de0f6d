"""The units of a GMNS network: as given, as declared or as implied, and always tested against the data."""

import re
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from parkpermit.errors import InputError
from parkpermit.scenarios.importers import geometry
from parkpermit.scenarios.importers.geometry import (
    METRES,
    METRES_A_MINUTE,
    fits_straight_line,
    median_ratio,
    unit_named,
)
from parkpermit.scenarios.importers.gmns.links import written_by_osm2gmns
from parkpermit.scenarios.importers.gmns.tables import unchecked
from parkpermit.scenarios.reading.columns import Column, Table
from parkpermit.scenarios.reading.files import header_key
from parkpermit.scenarios.reading.log import InputLog

_SHORTEST, _LONGEST = 0.005, 30  # believable minutes of the median link
_USUAL_SPEED = 40 * METRES_A_MINUTE["km/h"]
_PAIRS = list(product(METRES, METRES_A_MINUTE))
_SAMPLE = 500  # links whose geometry is measured


class _Evidence(NamedTuple):
    """A column, and the units of length and speed that agree with it."""

    column: str
    pairs: list[tuple[str, str]]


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
    rows, kept = links.frame, modes != ""
    needed = kept & rows["vdf_fftt"].isna()
    given = (
        _stated(length_unit, "--length-unit", config, "long_length", list(METRES)),
        _stated(speed_unit, "--speed-unit", config, "speed", list(METRES_A_MINUTE)),
    )
    named_lengths = _with_named_unit(rows, "length|distance", METRES)
    named_speeds = _with_named_unit(rows, "free_speed|speed_limit", METRES_A_MINUTE)
    evidence = list(_evidence(rows[kept], named_lengths[kept], named_speeds[kept]))
    straight = _straight_metres(rows, nodes)
    try:
        unit, speed_name = _units(links, kept, straight, given, evidence, config, log)
    except InputError as error:
        if needed.any():
            raise
        log.notices.append(f"left out the links' lengths, which their stated times do not need: {error}")
        return rows["free_speed"] * np.nan, rows["length"] * np.nan

    speeds = rows["free_speed"] * rows["speed_unit"].replace("", speed_name).map(METRES_A_MINUTE)
    metres = rows["length"].where(kept) * METRES[unit]
    for column in named_speeds:
        speeds = speeds.where(speeds > 0, named_speeds[column])
    for column in named_lengths:
        metres = metres.fillna(named_lengths[column])
    missing = metres.isna() & needed
    log.note_count(missing, "{n} link(s) have no length, and got the straight line between their ends")
    if not np.isfinite(straight).any():  # projected: the other links tell the map's scale
        flat = _straight_metres(rows, nodes, "metre")
        straight = flat * median_ratio(metres, flat)
    metres = metres.fillna(pd.Series(straight))
    why = "it is blank, and the coordinates cannot stand in for it; give the link's length"
    log.flag(links.source, "length", missing & metres.isna(), why)
    return speeds, metres


def _units(
    links: Table,
    kept: pd.Series,
    straight: np.ndarray,
    given: tuple[tuple[str, str] | None, ...],
    evidence: list[_Evidence],
    config: pd.Series,
    log: InputLog,
) -> tuple[str, str]:
    rows = links.frame
    length = rows["length"].where(kept)
    winding = median_ratio(length, straight)
    by_map = [unit for unit in METRES if fits_straight_line(winding * METRES[unit])]
    pairs, sources = _narrowed(given, evidence, links.source.name, log)
    possible = [unit for unit in METRES if unit in dict(pairs)]
    if len(possible) == 1:
        unit = possible[0]
    elif written_by_osm2gmns(rows) and "metre" in possible and by_map in ([], ["metre"]):
        unit, sources[0] = "metre", "as osm2gmns writes them"
    elif (fitting := [unit for unit in by_map if unit in possible]) or length.isna().all():
        unit, sources[0] = [*fitting, "metre"][0], "which fits the coordinates"
    else:
        raise InputError(
            f"no config.csv gives the unit of length; give --length-unit {' or '.join(possible)}"
        )
    speed_names = [speed for own, speed in pairs if own == unit]
    speed_name = speed_names[0]
    if len(speed_names) > 1:
        speed_name = "mph" if unit in ("foot", "mile") else "km/h"
        sources[1] = "assumed; --speed-unit changes that"

    speeds = rows["free_speed"] * rows["speed_unit"].replace("", speed_name).map(METRES_A_MINUTE)
    minutes = median_ratio(length, speeds.where(speeds > 0, _USUAL_SPEED))
    by_time = [name for name in METRES if _SHORTEST <= minutes * METRES[name] <= _LONGEST]
    # Roads wind and maps are sketched, so a column that agrees exactly outweighs the coordinates.
    confirmed = any({own for own, _ in found.pairs} == {unit} for found in evidence)
    off_map = bool(by_map) and unit not in by_map and by_map[0] in by_time
    if minutes > 0 and not confirmed and (unit not in by_time or off_map):
        doubt = (
            f"{links.source.name}: with lengths in the unit {unit}, "
            f"the median link takes {minutes * METRES[unit]:,.4g} minutes"
        )
        if by_map:
            doubt += f" and is {winding * METRES[unit]:,.4g} times as long as the line between its ends"
        if sources[0] != "from --length-unit":
            # The usual slip is to give lengths in the data set's other unit.
            short = [name for name in by_time if name == config.get("short_length", "").lower()]
            likely = by_map or short or by_time or list(METRES)
            raise InputError(
                f"{doubt}; give --length-unit {' or '.join(likely)} (or {unit}, if it is right after all)"
            )
        log.notices.append(doubt)
    log.notices.append(
        f"read lengths in the unit {unit} ({sources[0]}) and speeds in {speed_name} ({sources[1]})"
    )
    return unit, speed_name


def _narrowed(
    given: tuple[tuple[str, str] | None, ...], evidence: list[_Evidence], file: str, log: InputLog
) -> tuple[list[tuple[str, str]], list[str]]:
    """The pairs of units that agree with what is stated and with the evidence; and each unit's source."""
    pairs = [pair for pair in _PAIRS if all(not g or g[0] == own for g, own in zip(given, pair, strict=True))]
    sources = [stated[1] if stated else "" for stated in given]
    for column, agreeing in evidence:
        left = [pair for pair in pairs if pair in agreeing]
        for side, what in enumerate(("length", "speed")):
            before, theirs = {pair[side] for pair in pairs}, {pair[side] for pair in agreeing}
            if left and not sources[side] and (len(theirs) == 1 or column == "fftt"):
                sources[side] = f"which fits {_described(column)}"
            elif len(theirs) == len(before) == 1 and before != theirs and column != "fftt":
                (ours,), (other,) = before, theirs
                doubt = (
                    f"{file}: the unit of {what} is {ours} ({sources[side]}), but {_described(column)} "
                    f"says {other}"
                )
                if not sources[side].startswith("from --"):
                    raise InputError(
                        f"{doubt}; give --{what}-unit {other} (or {ours}, if it is right after all)"
                    )
                log.notices.append(doubt)
        pairs = left or pairs
    return pairs, sources


def _described(column: str) -> str:
    return "the stated free-flow times" if column == "fftt" else f"the column {column}"


def _evidence(rows: pd.DataFrame, lengths: pd.DataFrame, speeds: pd.DataFrame) -> Iterator[_Evidence]:
    """From each column that can tell. Stated times come last, since they need not be length over speed."""
    length, speed = rows["length"], rows["free_speed"].where(rows["speed_unit"] == "")
    tests = [
        *((c, [p for p in _PAIRS if _agree(length * METRES[p[0]], lengths[c])]) for c in lengths),
        *((c, [p for p in _PAIRS if _agree(speed * METRES_A_MINUTE[p[1]], speeds[c])]) for c in speeds),
    ]
    for column in (label for label in rows if header_key(label) == "geometry"):
        sample = rows.iloc[:: len(rows) // _SAMPLE + 1]
        drawn = [_drawn_metres(str(text)) for text in sample[column]]
        tests.append((column, [p for p in _PAIRS if _agree(sample["length"] * METRES[p[0]], drawn)]))
    ratios = {pair: METRES[pair[0]] / METRES_A_MINUTE[pair[1]] for pair in _PAIRS}
    tests.append(("fftt", [p for p in _PAIRS if _agree(length / speed * ratios[p], rows["vdf_fftt"])]))
    return (_Evidence(str(column), pairs) for column, pairs in tests if pairs)


def _agree(ours: ArrayLike, theirs: ArrayLike) -> bool:
    """Within 4% on most of the links that have both."""
    one, other = np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float)
    both = (one > 0) & (other > 0)
    return bool(2 * np.isclose(one[both], other[both], rtol=0.04, atol=0).sum() > both.sum())


def _with_named_unit(rows: pd.DataFrame, quantity: str, units: dict[str, float]) -> pd.DataFrame:
    """The columns such as vdf_length_mi, converted."""
    converted = pd.DataFrame(index=rows.index)
    for label in rows:
        if found := re.fullmatch(rf"(?:vdf_)?(?:{quantity})_(?:in_)?\(?([a-z/]+)\)?", header_key(label)):
            try:
                factor = units[unit_named(found[1], list(units), "")]
            except InputError:
                continue
            cells = rows[[label]].set_axis(["value"], axis=1)
            converted[label] = unchecked(cells, [Column("value", "amount")]).frame["value"] * factor
    return converted


def _drawn_metres(text: str) -> float:
    """The length of a WKT line in longitude and latitude."""
    number = r"-?[0-9]+(?:\.[0-9]+)?"
    x, y = np.array(re.findall(rf"[(,]\s*({number})\s+({number})", text), dtype=float).reshape(-1, 2).T
    if not geometry.could_be_degrees(x, y):
        return np.nan
    points = geometry.positions(x, y, "degree")
    return float(geometry.distances(points[:-1], points[1:]).sum())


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
    points = geometry.positions(nodes["x"], nodes["y"], unit)
    names = pd.Index(nodes["node_id"])
    return geometry.distances(
        *(points[names.get_indexer(rows[end])] for end in ("from_node_id", "to_node_id"))
    )
