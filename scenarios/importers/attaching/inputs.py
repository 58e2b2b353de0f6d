"""What `attach` is given: its tables, settings and distances, read and checked."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from parkpermit.errors import InputError
from parkpermit.scenarios.importers.attaching.paths import PATH_COLUMNS
from parkpermit.scenarios.importers.traffic import check_amounts
from parkpermit.scenarios.reading.columns import Column, Table, parse_table, read_columns
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.reading.settings_file import read_toml
from parkpermit.scenarios.schema import ALL_TABLES, TABLES_BY_FORMAT, X_NAMES, Y_NAMES
from parkpermit.scenarios.settings import dotted_keys
from parkpermit.scenarios.validation import check_unique

TableLike = pd.DataFrame | str | Path
SettingsLike = Mapping[str, object] | str | Path

PLACES = {"lots": "lot", "destinations": "destination", "origins": "origin"}
_POSITION = (
    Column("x", "number", required=True, aliases=X_NAMES),
    Column("y", "number", required=True, aliases=Y_NAMES),
)


def timetable_of(
    gtfs: str | Path | None,
    date: str | datetime.date | None,
    depart: str | None,
    fare: float | None,
    log: InputLog,
) -> tuple[str | Path, str | datetime.date, str] | None:
    check_amounts({"fare": fare or 0}, "an amount", log)
    if gtfs is not None and date is not None and depart is not None:
        from parkpermit.scenarios.importers.gtfs import departure_window

        with log.gathering():  # before the slow work
            departure_window(date, depart)
        return gtfs, date, depart
    if gtfs is not None:
        log.errors.append(
            "--gtfs needs the day and the times; add --date YYYY-MM-DD and --depart HH:MM-HH:MM"
        )
    elif (date, depart, fare) != (None, None, None):
        log.errors.append(
            "--date, --depart and --fare describe journeys by a timetable; give it as --gtfs FEED"
        )
    return None


def read_changes(
    settings: SettingsLike | Sequence[SettingsLike] | None, log: InputLog
) -> tuple[dict[str, object], Callable[[str], str]]:
    """Dotted keys with their values, and the function that says where a key was written."""
    changes: dict[str, object] = {}
    place: Callable[[str], str] = str
    typed: set[str] = set()
    for layer in settings if isinstance(settings, list | tuple) else [] if settings is None else [settings]:
        if isinstance(layer, str | Path):
            toml = read_toml(Path(layer), log.notices)
            changes, place = changes | dotted_keys(toml.data), toml.place
        elif isinstance(layer, Mapping):
            changes, typed = changes | dict(layer), typed | set(layer)
        else:
            raise InputError(f"settings must be a TOML file or a mapping, not {type(layer).__name__}")
    return changes, lambda key: key if key in typed else place(key)


def gives(changes: Mapping[str, object], key: str) -> bool:
    """Whether the changes set this key, on its own or within its section."""
    return dotted_keys(changes).get(key) is not None


def read_tables(
    given: Mapping[str, TableLike | None], version: int, taken: pd.Series, log: InputLog
) -> dict[str, Table]:
    """Every table, empty where it was not given. `taken` are the names of the network's nodes."""
    columns = ALL_TABLES | TABLES_BY_FORMAT[version] | {"paths": PATH_COLUMNS}
    own = {
        "lots": (
            *columns["lots"][1:],
            Column("walk_limit", "positive", hint="leave it blank for the common limit"),
        )
    }
    for name, column in PLACES.items():
        aliases = ("name", "id") if name == "lots" else ("name", "node", "id")
        columns[name] = (
            Column(column, "name", required=True, aliases=aliases),
            *own.get(name, ()),
            *_POSITION,
        )
    tables = {}
    for name, table in given.items():
        with log.gathering():
            frame = read_columns(table, columns[name], log) if isinstance(table, str | Path) else table
            tables[name] = parse_table(pd.DataFrame() if frame is None else frame, columns[name], name, log)
    _check_places(tables, taken, log)
    return tables


def _check_places(tables: Mapping[str, Table], taken: pd.Series, log: InputLog) -> None:
    for name, column in PLACES.items():
        if name not in tables:
            continue
        table, names = tables[name], tables[name].frame[column]
        if names.empty and name != "origins":
            log.errors.append(f"{table.source.name} has no rows; list at least one {column}")
        check_unique(table, column, log)
        why = "a node or another place has this name already; give it a name of its own"
        log.flag(table.source, column, names.isin(taken) & (names != ""), why)
        taken = pd.concat([taken, names])
