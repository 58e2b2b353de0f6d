"""What `attach` is given: its tables, settings and distances, read and checked."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from parkpermit.errors import InputError
from parkpermit.scenarios.dotted import dotted_keys
from parkpermit.scenarios.importers.attaching.paths import PATH_COLUMNS
from parkpermit.scenarios.reading.columns import Column, Table, parse_table, read_columns
from parkpermit.scenarios.reading.files import header_key
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.reading.settings_file import read_toml
from parkpermit.scenarios.schema import ALL_TABLES, TABLES_BY_FORMAT, X_NAMES, Y_NAMES
from parkpermit.scenarios.validation import check_unique

TableLike = pd.DataFrame | str | Path
SettingsLike = Mapping[str, object] | str | Path

PLACES = {"lots": "lot", "destinations": "destination", "origins": "origin"}
POSITION = (
    Column("x", "number", required=True, aliases=X_NAMES),
    Column("y", "number", required=True, aliases=Y_NAMES),
)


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
            if toml.data.get("nests") == {}:  # an empty table has no keys, but says that there is no nest
                changes["nests"] = {}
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
            *POSITION,
        )
    tables = {}
    for name, table in given.items():
        with log.gathering():
            frame = read_columns(table, columns[name], log) if isinstance(table, str | Path) else table
            _refuse_people_as_demand(name, frame)
            tables[name] = parse_table(pd.DataFrame() if frame is None else frame, columns[name], name, log)
    _check_places(tables, taken, log)
    return tables


def _refuse_people_as_demand(name: str, frame: object) -> None:
    headers = {header_key(label) for label in getattr(frame, "columns", ())}
    if name == "demand" and "origin" not in headers and headers & {"x", *X_NAMES}:
        raise InputError("the demand has positions and no column 'origin'; give such a list as --people")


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
