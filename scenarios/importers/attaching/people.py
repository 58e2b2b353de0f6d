"""A list of people or zones with positions, read and checked. No message quotes a position."""

from pathlib import Path

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.importers.attaching.inputs import POSITION, TableLike
from parkpermit.scenarios.importers.attaching.road_map import RoadMap
from parkpermit.scenarios.named_columns import named_labels
from parkpermit.scenarios.reading.cells import FLAGS
from parkpermit.scenarios.reading.columns import Column, Table, parse_table, read_columns
from parkpermit.scenarios.reading.files import header_key
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.schema import TABLES_BY_FORMAT
from parkpermit.scenarios.settings import Settings
from parkpermit.scenarios.validation import check_known

_OWN = {
    "destination": Column("destination", "name", aliases=("site", "workplace")),
    "group": Column("group", "name"),
    "users": Column(
        "users",
        "amount",
        blank=1,
        aliases=("people", "persons", "population"),
        mistaken=(
            *("count", "headcount", "pop", "n", "number", "weight", "total", "trips", "commuters", "cars"),
            *("residents", "inhabitants", "workers", "employees", "staff", "students", "visitors"),
        ),
    ),
    "permits": Column(
        "permits", "count", aliases=("permit",), mistaken=("permit", "holder", "holders", "pass")
    ),
}
_HOLDS = {word: flag for word, flag in FLAGS.items() if not word[:1].isdigit()} | {"x": True, "-": False}
_CROWD = 10  # rows, of which a likeness is no chance
_SURELY_SWAPPED = 30_000.0  # metres from the map, where the other way round is on it


def read_people(
    given: TableLike, settings: Settings, groups: list[str], destinations: Table, log: InputLog
) -> Table:
    """Positions, demand's columns, and those that a rule names. `groups` are the study's own."""
    demand = [column for column in TABLES_BY_FORMAT[settings.format]["demand"] if column.name != "origin"]
    columns = (*POSITION, *(_OWN.get(column.name, column) for column in demand))
    cells = read_columns(given, columns, log) if isinstance(given, str | Path) else given
    counted, all_hold = _counting_permits(cells)
    table = parse_table(counted, columns, "people", log)
    frame, source = table.frame, table.source
    if frame.empty:
        raise InputError(f"{source.name} has no rows; list at least one person or zone")
    frame["permits"] = frame["permits"].mask(all_hold, np.floor(frame["users"]))
    headers = {header_key(label): label for label in cells.columns}
    counts = next((headers[name] for name in ("users", *_OWN["users"].aliases) if name in headers), None)
    if counts is not None:
        blank = cells[counts].isna() | (cells[counts].astype(str).str.strip() == "")
        log.flag(source, "users", blank.to_numpy(), "it is blank; give the number of people, 1 for a person")
    known = {"destination": list(destinations.frame["destination"]), "group": groups}
    for column, names in known.items():
        if len(names) == 1:
            frame[column] = frame[column].replace("", names[0])
        if (frame[column] == "").all():
            choices = some_of(names) or "the settings' [groups.NAME]"
            log.errors.append(
                f"{source.name} gives no {column}; add the column '{column}', with one of {choices}"
            )
        else:
            log.flag(source, column, frame[column] == "", f"it is blank; give one of {some_of(names)}")
    table = Table(frame, source, table.typed)
    check_known(table, "destination", known["destination"], "a destination", log)
    check_known(table, "group", list(settings.groups), "a group of the settings", log)
    internal = frame["group"].map({name: group.internal for name, group in settings.groups.items()})
    why = "an external group cannot hold permits; leave it blank"
    log.flag(source, "permits", (frame["permits"] > 0) & internal.eq(False), why)
    log.flag(
        source, "permits", frame["permits"] > frame["users"], "it is more than the row's people; lower it"
    )

    used = {*table.typed, *named_labels(settings, {"demand": table}, "demand")}
    if unused := [label for label in frame if label not in used]:
        log.notices.append(
            f"{source.name}: these columns are not used, and are in no output: {some_of(unused)}"
        )
    return Table(frame.drop(columns=unused), source, table.typed)


def _counting_permits(cells: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """An employer's list says yes or no. Also gives the rows that say yes, which is for all their people."""
    if not isinstance(cells, pd.DataFrame):
        return cells, np.empty(0, bool)
    cells, all_hold = cells.copy(), np.zeros(len(cells), bool)
    for at, label in enumerate(cells.columns):
        if header_key(label) in ("permits", *_OWN["permits"].aliases):
            words = cells.iloc[:, at].astype(str).str.strip().str.lower()
            flags = words.map(_HOLDS)
            counts = flags.map({True: "1", False: "0"}).astype(object)
            cells.isetitem(at, counts.where(flags.notna(), cells.iloc[:, at].astype(object)).to_numpy())
            all_hold = flags.eq(True).to_numpy()
    return cells, all_hold


def _note_doubtful_positions(people: Table, roads: RoadMap, log: InputLog) -> None:
    """What geocoders and spreadsheets do to a list of single people, each position of which looks right."""
    frame, source = people.frame, people.source
    positions = frame[["x", "y"]]
    sharing = frame.groupby(["x", "y"])["users"].transform("size")
    if (frame["users"] == 1).all() and sharing.max() >= max(_CROWD, len(frame) / 20):
        log.notices.append(
            f"{source.place(int(sharing.argmax()))}: {sharing.max():,} of the {len(frame):,} people have "
            "this row's position. Geocoders put an address that they cannot find at the centre of its town "
            "or country; check those rows"
        )
    if roads.unit == "degree" and len(frame) >= _CROWD and np.allclose(positions, positions.round(2), rtol=0):
        log.notices.append(
            f"{source.name}: no position has more than two decimals, so each may be 500 m or more from its "
            "home; export the list with five"
        )


def metres_from_roads(people: Table, roads: RoadMap, on_map: float, most: float, log: InputLog) -> np.ndarray:
    """How far each row is from the nearest junction. Refuses those whose position looks mistaken."""
    from scipy.spatial import KDTree

    frame, junctions = people.frame, KDTree(roads.points[roads.joinable])
    metres = junctions.query(roads.locate(frame))[0]
    reversed_metres = junctions.query(roads.locate(frame.rename(columns={"x": "y", "y": "x"})))[0]
    fits_reversed = (reversed_metres <= on_map) & (metres > on_map)
    all_reversed = fits_reversed.any() and not (metres <= on_map).any()
    too_far = metres > most
    swapped = fits_reversed & (all_reversed | (metres > _SURELY_SWAPPED)) | too_far & (
        reversed_metres <= most
    )

    def why(row: int) -> str:
        remedy = "correct its position, remove the row, or raise --home-limit"
        if roads.unit == "degree" and frame[["x", "y"]].iloc[row].abs().max() > 180:
            return "the position is not in degrees, as the map is; give its longitude and latitude (WGS 84)"
        if swapped[row]:
            remedy = "its x (longitude) and y (latitude) look swapped; exchange them"
        return f"the position is {metres[row] / 1000:,.0f} km from the map; {remedy}"

    log.flag(people.source, "x", swapped | too_far, why)
    log.raise_errors()
    _note_doubtful_positions(people, roads, log)
    return metres
