"""Keys for table cells, `TABLE.WHO.COLUMN[.factor]`: which cells they name, and their new values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from parkpermit.errors import InputError, some_of, suggest
from parkpermit.scenarios.key_rows import WHO, NamedRows, RowFinder
from parkpermit.scenarios.named_columns import named_labels, number_columns
from parkpermit.scenarios.reading.cells import clean_name
from parkpermit.scenarios.reading.columns import Column, Table
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.reading.sizes import LARGEST_COUNT, LARGEST_NUMBER
from parkpermit.scenarios.schema import ALL_TABLES
from parkpermit.scenarios.setting_types import parse_number
from parkpermit.scenarios.settings import Settings

_BLANK = "blank"  # the command line's way to say None
_ROUNDING_WORTH_A_NOTICE = 0.02


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells that a key names."""

    key: str
    table: str
    column: Column
    factor: bool
    rows: NamedRows

    @property
    def kind(self) -> str:
        """The kind of value that the key takes. A factor on whole cells need not be whole."""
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


class CellFinder:
    """Finds and reads the cells of keys, in one scenario's tables."""

    def __init__(self, tables: Mapping[str, Table], settings: Settings) -> None:
        self.tables, self.settings, self.rows = tables, settings, RowFinder(tables)
        self._columns: dict[tuple[str, str], Column] = {}
        self._in_force: dict[tuple[str, str, bool], NDArray[np.float64]] = {}

    def find(self, key: str) -> Cells:
        """Raises if the key is malformed, or matches no row."""
        try:
            return self._find(key)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def values(self, cells: Cells) -> NDArray[np.float64]:
        """The cells, with what a blank stands for. NaN is left where that is no number (no limit)."""
        column = cells.table, cells.column.name, cells.rows.on_grid
        if column not in self._in_force:
            self._in_force[column] = self._column_in_force(*column)
        return self._in_force[column][cells.rows.numbers]

    def key_for_each(self, cells: Cells) -> list[str]:
        ending = cells.column.name + (".factor" if cells.factor else "")
        return [f"{cells.table}.{who}.{ending}" for who in self.rows.own_names(cells.table, cells.rows)]

    def _find(self, key: str) -> Cells:
        table, *parts = key.split(".")
        if table not in WHO:
            raise InputError(f"the table {table} has no keys; edit its file, or use {some_of(WHO)}")
        factor = parts[-1:] == ["factor"]
        if len(parts) < 2 + factor:
            raise InputError(
                "a key for cells is TABLE.WHO.COLUMN, with .factor at the end to multiply; "
                f"write {table}.all.COLUMN, or put a {' or a '.join(WHO[table])} in the place of 'all'"
            )
        *who, label = parts[:-1] if factor else parts
        if (table, label) not in self._columns:
            self._columns[table, label] = self._column(table, label)
        column = self._columns[table, label]
        if factor and not column.numeric:
            raise InputError("only conditions name this column, so it cannot be multiplied; give a value")
        cells = Cells(key, table, column, factor, self.rows.find(table, clean_name(".".join(who))))
        return self._with_a_number(cells) if cells.rows.each and column.numeric else cells

    def _column(self, table: str, name: str) -> Column:
        numeric = {column.name: column for column in ALL_TABLES[table] if column.numeric}
        held = self.tables.get(table)
        if held and name in numeric and name in held.typed:
            return numeric[name]
        label = held.label(name) if held else None
        named = named_labels(self.settings, self.tables, table) - set(held.typed if held else ())
        if held and label is not None and label in named:
            kinds = {
                use.kind
                for use in number_columns(self.settings)
                if use.table == table and held.label(use.column) == label
            }
            strictest = next((kind for kind in ("positive", "amount", "number") if kind in kinds), "name")
            return Column(label, strictest)  # type: ignore[arg-type]
        if name in numeric:
            raise InputError(
                f"a format {self.settings.format} scenario has no such cells; "
                "write format = 2 at the top of scenario.toml, or set format=2 as well"
            )
        if held and label is not None and label not in held.typed:
            raise InputError(
                f"no setting names the column {quoted(label)}, so it has no effect; name it in a rule first"
            )
        raise InputError(
            f"{table} has no column of numbers {quoted(name)}; {suggest(name, [*numeric, *sorted(named)])}"
        )

    def _with_a_number(self, cells: Cells) -> Cells:
        """`each` passes over the rows in which the column is blank and has no default."""
        values, rows = self.values(cells), cells.rows
        kept = np.isfinite(values) & (values != 0 if cells.factor else True)
        if rows.on_grid and cells.column.name == "spaces":  # a public lot can only be closed
            kept &= self.tables["lots"].array("kind")[rows.numbers // len(self.rows.periods)] == "booked"
        if not kept.any():
            what = "a number to multiply" if cells.factor else "a number"
            raise InputError(f"none of these rows has {what} in the column; fill in those that are meant")
        return replace(cells, rows=replace(rows, numbers=rows.numbers[kept]))

    def _column_in_force(self, name: str, column: str, on_grid: bool) -> NDArray[np.float64]:
        table, settings = self.tables[name], self.settings
        values = table.array(column)
        if on_grid:
            grid = np.repeat(self.tables["lots"].array(column), len(self.rows.periods))
            own = ~np.isnan(values)
            grid[self.rows.grid_places[own]] = values[own]
            return grid
        default: object = None
        if column not in table.typed:
            return values
        if column.startswith("bpr_"):
            default = getattr(settings.roads, column)
        elif column.endswith("_scale"):
            default = getattr(settings.choice, column)
        elif column == "outside_cost":
            costs = {label: group.outside_cost for label, group in settings.groups.items()}
            default = [costs.get(group) for group in table.array("group")]
        elif (name, column) == ("lots", "permit_rate"):
            default = table.array("kind") == "booked"
        return np.where(np.isnan(values), np.array(default, float), values)


def parse_cell(cells: Cells, value: object) -> float | str:
    """What the key is given, if the column can hold it."""
    column = cells.column
    if value is None or (isinstance(value, str) and value == _BLANK):
        if column.required or cells.factor:
            raise InputError(f"{cells.key}: it cannot be blank; give a number")
        return float(column.blank) if column.numeric else ""
    return parse_number(cells.key, value, cells.kind) if column.numeric else clean_name(str(value))


def change_cells(
    tables: Mapping[str, Table], changes: Mapping[str, object], settings: Settings, log: InputLog
) -> dict[str, Table]:
    """The tables with these keys set. Those that no key touches stay the same objects.

    The order of the keys plays no part: values come before factors, and a lot's own key after its kind's.
    """
    finder, given = CellFinder(tables, settings), {}
    for key, value in changes.items():
        with log.gathering():
            cells = finder.find(key)
            given[cells] = parse_cell(cells, value)
    _note_own_periods(list(given), finder, log)
    pairs = [cells.rows.numbers for cells in given if cells.rows.on_grid]
    grown = finder.rows.with_rows_for(np.concatenate(pairs)) if pairs else finder.rows
    changed = dict(grown.tables)
    by_column: dict[tuple[str, str], list[Cells]] = {}
    # A blank of lot_periods stands for the lot's own number, so the lots go first.
    for cells in sorted(given, key=lambda cells: (cells.table != "lots", -cells.rows.breadth)):
        by_column.setdefault((cells.table, cells.column.name), []).append(cells)
    row_at = np.zeros(grown.grid_places.max() + 1 if pairs else 0, np.intp)
    if pairs:
        row_at[grown.grid_places] = np.arange(len(grown.grid_places))

    for (table, name), keys in by_column.items():
        values = changed[table].array(name).astype(float if keys[0].column.numeric else object)
        rows = {
            cells: row_at[cells.rows.numbers] if cells.rows.on_grid else cells.rows.numbers for cells in keys
        }
        for cells in keys:
            if not cells.factor:
                values[rows[cells]] = given[cells]
        if factors := [cells for cells in keys if cells.factor]:
            now = CellFinder(changed | {table: changed[table].with_column(name, values.copy())}, settings)
            for cells in factors:
                with log.gathering():
                    before = np.where(np.isnan(values[rows[cells]]), now.values(cells), values[rows[cells]])
                    values[rows[cells]] = _multiplied(cells, before, float(given[cells]), log)
        changed[table] = changed[table].with_column(name, values)
    return changed


def _multiplied(
    cells: Cells, before: NDArray[np.float64], factor: float, log: InputLog
) -> NDArray[np.float64]:
    kind, remedy = cells.column.kind, f"give a value with {cells.key.removesuffix('.factor')}"
    if np.isnan(before).all():
        raise InputError(
            f"{cells.key}: every one of these cells is blank, so nothing is multiplied; {remedy}"
        )
    if not np.nansum(np.abs(before)):
        log.notices.append(f"{cells.key} has no effect, for every one of these cells is 0; {remedy}")
    values = before * factor
    largest = LARGEST_COUNT if kind == "count" else LARGEST_NUMBER
    too_large = (np.abs(values[np.isfinite(before)]) > largest).any()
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


def _note_own_periods(keys: list[Cells], finder: CellFinder, log: InputLog) -> None:
    """A lot's row in lot_periods goes before its row in lots, which is easily forgotten."""
    own = finder.tables.get("lot_periods")
    for name in ("spaces", "hourly_fee") if own and len(own.frame) else ():
        of_column = [cells for cells in keys if cells.column.name == name]
        if not own or not any(cells.table == "lots" for cells in of_column):
            continue
        places, values = finder.rows.grid_places, own.array(name)
        left = ~np.isnan(values)
        for cells in of_column:
            if cells.table == "lot_periods":
                set_too = np.isin(places, cells.rows.numbers) if cells.rows.on_grid else cells.rows.numbers
                left[set_too] = False
        lots = places // len(finder.rows.periods)
        for cells in (cells for cells in of_column if cells.table == "lots" and left.any()):
            missed = np.flatnonzero(
                left & np.isin(lots, cells.rows.numbers) & (values > 0 if cells.factor else True)
            )
            if len(missed):
                row, twin = missed[0], "lot_periods" + cells.key.removeprefix("lots")
                log.notices.append(
                    f"{cells.key} leaves the {name} of {quoted(own.array('lot')[row])} in "
                    f"{quoted(own.array('period')[row])} at {values[row]:g} ({own.source.place(row)}); "
                    f"set {twin} to change that too"
                )
                break
