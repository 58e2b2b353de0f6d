"""The columns of GMNS files, under the names that the specification and common tools give them."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from parkpermit.scenarios.reading.columns import Column, Table, parse_table, read_columns
from parkpermit.scenarios.reading.files import header_key
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.schema import X_NAMES, Y_NAMES


def _of_delay(name: str, *others: str) -> Column:
    """A parameter of the volume-delay function. DTALite numbers its periods, and we take the first."""
    return Column(f"vdf_{name}", "amount", aliases=(f"vdf_{name}1", f"bpr_{name}1", f"bpr_{name}", *others))


# The specification's name comes first, and wins. Names of ten letters are what a shapefile leaves of it.
TABLES = {
    "node": (
        Column("node_id", "name", required=True),
        Column("x_coord", "number", aliases=("x", *X_NAMES)),
        Column("y_coord", "number", aliases=("y", *Y_NAMES)),
        Column("node_type", "name"),
        Column("zone_id", "name"),
    ),
    "link": (
        Column("link_id", "name"),
        Column("from_node_id", "name", required=True, aliases=("from_node_",)),
        Column("to_node_id", "name", required=True),
        Column("directed", "flag", blank=True),
        Column("dir_flag", "number"),
        Column("length", "amount"),
        Column("free_speed", "amount"),
        Column("speed_unit", "choice", choices=("mph", "km/h")),
        Column("capacity", "amount"),
        Column("lanes", "amount"),
        Column("toll", "amount", blank=0, aliases=("vdf_toll",)),
        Column("facility_type", "name", aliases=("facility_t", "link_type_name")),
        Column("allowed_uses", "name", aliases=("allowed_us",)),
        _of_delay("fftt", "fftt", "free_flow_time"),
        _of_delay("alpha", "alpha"),
        _of_delay("beta", "beta", "bpr_power"),
        _of_delay("cap"),
    ),
    "config": (
        Column("dataset_name", "name"),
        Column("long_length", "name"),
        Column("short_length", "name"),
        Column("speed", "name"),
    ),
    "use_group": (Column("use_group", "name", required=True), Column("uses", "name")),
    "use_definition": (Column("use", "name"), Column("mode_id", "name")),
}


def read_cells(path: Path, columns: Sequence[Column], log: InputLog) -> pd.DataFrame:
    cells = read_columns(path, columns, log)
    identifiers = {name for c in columns if c.kind == "name" for name in (c.name, *c.aliases)}
    for position, label in enumerate(cells.columns):
        key, column = header_key(label), cells.iloc[:, position]
        column = column.mask(column.isin(["NaN", "nan", "NULL"]), "")  # the specification's missing values
        if key in ("lanes", "free_speed"):
            column = _least_listed(column, key, log)
        if key == "free_speed":  # OpenStreetMap's tag, unconverted: "25 mph"
            parts = column.str.extract(r"^(.*?)\s*(mph|km/h)?$", flags=re.DOTALL)
            column = column.mask(parts[1].notna(), parts[0])
            cells["speed_unit"] = parts[1].fillna("")
        elif key in identifiers and key.endswith(("_id", "_", "taz", "node")):
            column = whole_ids(column)
        cells.isetitem(position, column.array)
    return _without_empty_namesakes(cells, columns)


def whole_ids(cells: pd.Series) -> pd.Series:
    """Tools that hold a column with blanks as floats write zone 7 as 7.0."""
    return cells.str.replace(r"^([0-9]+)\.0+$", r"\1", regex=True)


def position_of(cells: pd.DataFrame, column: Column) -> int | None:
    keys = [header_key(label) for label in cells.columns]
    return next((keys.index(name) for name in (column.name, *column.aliases) if name in keys), None)


def unchecked(cells: pd.DataFrame, columns: Sequence[Column]) -> Table:
    """With a blank for each cell that cannot be read."""
    return parse_table(cells, columns, "link", InputLog())


def _without_empty_namesakes(cells: pd.DataFrame, columns: Sequence[Column]) -> pd.DataFrame:
    """A column that is wholly blank gives way to a filled one of the same meaning."""
    for column in columns:
        own = cells.columns.map(header_key).isin([column.name, *column.aliases])
        if own.sum() > 1 and (filled := (cells != "").any().to_numpy())[own].any():
            cells = cells.loc[:, filled | ~own]
    return cells


def _least_listed(cells: pd.Series, column: str, log: InputLog) -> pd.Series:
    """A link merged from several OpenStreetMap ways lists each one's value; the least limits it."""

    def least(text: str) -> str:
        return min(re.findall("[0-9]+", text), key=int) + (" mph" if "mph" in text else "")

    listed = cells.str.fullmatch(r"\[(?:'?[0-9]{1,3}(?: mph)?'?(?:, |\]$))+").astype(bool)
    log.note_count(listed, f"took the least {column} of {{n}} link(s) that list several")
    return cells.mask(listed, cells[listed].map(least))
