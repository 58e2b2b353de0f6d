"""Keys for table cells, `TABLE.WHO.COLUMN[.factor]`: which cells they name, and their new values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from parkpermit.errors import InputError, some_of, suggest
from parkpermit.scenarios.day import period_named
from parkpermit.scenarios.reading.cells import clean_name
from parkpermit.scenarios.reading.columns import Column, Table
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.reading.sizes import LARGEST_COUNT, LARGEST_NUMBER
from parkpermit.scenarios.schema import ALL_TABLES
from parkpermit.scenarios.setting_types import parse_number
from parkpermit.scenarios.settings import Settings

# The columns in which WHO is looked for, the narrowest first.
_WHO = {
    "lots": ("lot", "kind"),
    "demand": ("group",),
    "links": ("mode",),
    "periods": ("period",),
    "lot_periods": ("lot", "kind"),
}
_BLANK = "blank"  # the command line's way to say None
_ROUNDING_WORTH_A_NOTICE = 0.02


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells that a key names. `breadth` is 0 for the narrowest kind of WHO, and highest for `all`."""

    key: str
    table: str
    who: str
    column: Column
    factor: bool
    rows: NDArray[np.bool_]
    breadth: int

    @property
    def kind(self) -> str:
        """The kind of number that the key takes. A factor on whole cells need not be whole."""
        return "amount" if self.factor and self.column.kind == "count" else self.column.kind


def is_cell_key(key: object) -> bool:
    """Whether the key points into a table, and not at a setting.

    Args:
        key: A dotted key, such as `lots.kerb.fee`.
    """
    return str(key).partition(".")[0] in ALL_TABLES


def split_keys(changes: Mapping[str, object]) -> tuple[dict[str, object], dict[str, object]]:
    """The changes to settings, and those to cells.

    Args:
        changes: Values by their dotted keys.
    """
    cells = {key: value for key, value in changes.items() if is_cell_key(key)}
    return {key: value for key, value in changes.items() if key not in cells}, cells


def find_cells(key: str, tables: Mapping[str, Table], version: int) -> Cells:
    """Raises if the key is malformed, or matches no row."""
    name, *parts = key.split(".")
    if name not in _WHO:
        raise InputError(f"{key}: the table {name} has no keys; edit its file, or use {some_of(_WHO)}")
    factor = parts[-1:] == ["factor"]
    if len(parts) < 2 + factor:
        raise InputError(
            f"{key}: a key for cells is TABLE.WHO.COLUMN, with .factor at the end to multiply; "
            f"write {name}.all.COLUMN, or put a {' or a '.join(_WHO[name])} in the place of 'all'"
        )
    *who_parts, label = parts[: len(parts) - factor]
    numeric = {column.name: column for column in ALL_TABLES[name] if column.numeric}
    if label not in numeric:
        raise InputError(f"{key}: {name} has no column of numbers {quoted(label)}; {suggest(label, numeric)}")
    if name not in tables or label not in tables[name].typed:
        raise InputError(
            f"{key}: a format {version} scenario has no such cells; "
            "write format = 2 at the top of scenario.toml, or set format=2 as well"
        )
    who = clean_name(".".join(who_parts))
    return Cells(key, name, who, numeric[label], factor, *_match(key, name, who, tables))


def _match(key: str, name: str, who: str, tables: Mapping[str, Table]) -> tuple[NDArray[np.bool_], int]:
    table = tables[name]
    if not len(table.frame):
        raise InputError(f"{key}: the scenario's {name} table has no rows; add some, or leave the key out")
    if who == "all":
        return np.ones(len(table.frame), bool), len(_WHO[name])
    known = ["all"]
    for breadth, column in enumerate(_WHO[name]):
        names = table.array(column) if column in table.typed else _kinds(table, tables["lots"])
        if (rows := names == (period_named(who, list(names)) if column == "period" else who)).any():
            return rows, breadth
        known[1:1] = dict.fromkeys(names)
    what = " or ".join(_WHO[name])
    raise InputError(
        f"{key}: no row of {table.source.name} has the {what} {quoted(who)}; {suggest(who, known)}"
    )


def _kinds(table: Table, lots: Table) -> NDArray:
    kind = dict(zip(lots.array("lot"), lots.array("kind"), strict=True))
    return np.array([kind[lot] for lot in table.array("lot")], object)


def values_in_force(cells: Cells, tables: Mapping[str, Table], settings: Settings) -> NDArray[np.float64]:
    """The key's cells, with what a blank stands for. NaN is left where that is no number (no limit)."""
    table, name = tables[cells.table], cells.column.name
    values = table.array(name)[cells.rows]
    default: object = None
    if name.startswith("bpr_"):
        default = getattr(settings.roads, name)
    elif name.endswith("_scale"):
        default = getattr(settings.choice, name)
    elif name == "outside_cost":
        costs = {label: group.outside_cost for label, group in settings.groups.items()}
        default = [costs.get(group) for group in table.array("group")[cells.rows]]
    elif (cells.table, name) == ("lots", "permit_rate"):
        default = table.array("kind")[cells.rows] == "booked"
    return np.where(np.isnan(values), np.array(default, float), values)


def parse_cell(cells: Cells, value: object) -> float:
    """The number that the key is given, if the column can hold it."""
    column = cells.column
    if value is None or (isinstance(value, str) and value == _BLANK):
        if column.required or cells.factor:
            raise InputError(f"{cells.key}: it cannot be blank; give a number")
        return float(column.blank)
    return parse_number(cells.key, value, cells.kind)


def change_cells(
    tables: Mapping[str, Table], changes: Mapping[str, object], settings: Settings, log: InputLog
) -> dict[str, Table]:
    """The tables with these keys set. Those that no key touches stay the same objects.

    The order of the keys plays no part: values come before factors, and a lot's own key after its kind's.
    """
    found = []
    for key, value in changes.items():
        with log.gathering():
            cells = find_cells(key, tables, settings.format)
            found.append((cells, parse_cell(cells, value)))
    changed = dict(tables)
    for cells, number in sorted(found, key=lambda pair: (pair[0].factor, -pair[0].breadth)):
        with log.gathering():
            table = changed[cells.table]
            values = table.array(cells.column.name).copy()
            values[cells.rows] = (
                _multiplied(cells, number, changed, settings, log) if cells.factor else number
            )
            changed[cells.table] = table.with_column(cells.column.name, values)
            _note_own_periods(cells, tables, changes, log)
    return changed


def _multiplied(
    cells: Cells, factor: float, tables: Mapping[str, Table], settings: Settings, log: InputLog
) -> NDArray[np.float64]:
    before, kind = values_in_force(cells, tables, settings), cells.column.kind
    remedy = f"give a value with {cells.key.removesuffix('.factor')}"
    if np.isnan(before).all():
        raise InputError(
            f"{cells.key}: every one of these cells is blank, so nothing is multiplied; {remedy}"
        )
    if not np.nansum(before):
        log.notices.append(f"{cells.key} has no effect, for every one of these cells is 0; {remedy}")
    values = before * factor
    largest = LARGEST_COUNT if kind == "count" else LARGEST_NUMBER
    too_large = (values[np.isfinite(before)] > largest).any()
    if too_large or (kind in ("positive", "scale") and np.nanmin(values) < 1 / largest):
        raise InputError(f"{cells.key}: {factor:g} takes a cell out of its range; give a factor nearer to 1")
    if kind != "count":
        return values
    rounded = np.floor(np.round(values, 9) + 0.5)
    exact, total = np.nansum(values), np.nansum(rounded)
    if abs(total - exact) > max(0.5, _ROUNDING_WORTH_A_NOTICE * exact):
        log.notices.append(
            f"{cells.key}: the cells are rounded to whole numbers, and add up to {total:.0f}, not {exact:g}"
        )
    return rounded


def _note_own_periods(
    cells: Cells, tables: Mapping[str, Table], changes: Mapping[str, object], log: InputLog
) -> None:
    """A lot's row in lot_periods goes before its row in lots, which is easily forgotten."""
    own, name = tables.get("lot_periods"), cells.column.name
    if cells.table != "lots" or own is None or name not in own.typed:
        return
    lots = set(tables["lots"].array("lot")[cells.rows])
    rows = [int(row) for row in np.flatnonzero(own.array(name) > 0) if own.array("lot")[row] in lots]
    twin = "lot_periods" + cells.key.removeprefix("lots")
    if rows and twin not in changes:
        log.notices.append(
            f"{cells.key} leaves the {name} that {own.source.place(rows[0])} gives for one period as it is; "
            f"set {twin} to change that too"
        )
