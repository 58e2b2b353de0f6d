"""Puts settings and tables together: sets cells, checks the two, and shares out the permits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.cell_keys import CellFinder, change_cells
from parkpermit.scenarios.checks import consistency
from parkpermit.scenarios.checks.choices import check_choices, check_names
from parkpermit.scenarios.checks.rules import check_rules
from parkpermit.scenarios.checks.slips import note_slips
from parkpermit.scenarios.checks.subject import Subject
from parkpermit.scenarios.day import check_lot_periods, idle_remedy
from parkpermit.scenarios.named_columns import named_labels, number_columns
from parkpermit.scenarios.permits import allocation_in_force, fit_to_room, permit_room
from parkpermit.scenarios.reading.columns import if_meant
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.settings import Settings, parse_settings, stated_format
from parkpermit.scenarios.table_set import GivenTables, TableSet, check_table_set

GivenSettings = Mapping[str, Any] | Settings | None
Place = Callable[[str], str]


@dataclass(frozen=True, eq=False)
class Parts:
    """What a scenario is made of, all of it checked.

    Attributes:
        settings: The settings.
        tables: The tables. Their own `permits` column is not read, so that allocations can share them.
        given_permits: The `permits` column, which may have blanks and any total.
        permits: The allocation in force.
        room: The most permits that each demand row may hold.
        lasting_notices: Those that hold whatever the allocation is.
        scaling_notices: Those of scaling the allocation.
        factors: The `.factor` keys that have multiplied the tables since they were read.
    """

    settings: Settings
    tables: TableSet
    given_permits: NDArray[np.float64]
    permits: NDArray[np.int64]
    room: NDArray[np.int64]
    lasting_notices: tuple[str, ...]
    scaling_notices: tuple[str, ...]
    factors: frozenset[str]

    @property
    def notices(self) -> tuple[str, ...]:
        return (*self.lasting_notices, *self.scaling_notices)

    @cached_property
    def cells(self) -> CellFinder:
        return CellFinder(self.tables.with_allocation(self.given_permits), self.settings)


def assemble(
    settings: GivenSettings,
    given: GivenTables,
    cells: Mapping[str, object],
    log: InputLog,
    place: Place = str,
) -> Parts:
    """From tables that are not checked yet. Raises with every problem, those already in the log too."""
    tables = check_table_set(given, stated_format(settings), log)
    demand = tables.checked.get("demand")
    return _join(settings, tables, demand.array("permits") if demand else np.empty(0), cells, log, place)


def reassemble(parts: Parts, settings: GivenSettings, cells: Mapping[str, object], place: Place) -> Parts:
    """With other settings of the same format, and with cells set. Only what they bear on is checked."""
    return _join(settings, parts.tables, parts.given_permits, cells, InputLog(), place, parts)


def reallocate(parts: Parts, permits: ArrayLike) -> Parts:
    """With this allocation, and its sum as the permits that people hold."""
    try:
        column = np.array(permits, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the permits must be numbers, one for each demand row") from None
    if column.shape != parts.room.shape:
        raise InputError(f"give one number of permits for each of the {len(parts.room)} demand rows")
    column[np.isnan(column)] = 0
    log, demand, settings = InputLog(), parts.tables["demand"], parts.settings
    unfit = (column < 0) | (column != np.round(column))
    log.flag(demand.source, "permits", unfit, lambda row: f"{column[row]:g} is not a whole number >= 0")
    consistency.check_permits(demand, column, parts.room, settings, log)
    log.raise_errors()
    policy = settings.policy.model_copy(update={"permits": int(column.sum()) + settings.policy.kept_back})
    return replace(
        parts,
        settings=settings.model_copy(update={"policy": policy}),
        given_permits=column + 0.0,
        permits=column.astype(np.int64),
        scaling_notices=(),
    )


def _join(
    given: GivenSettings,
    tables: TableSet,
    column: NDArray[np.float64],
    cells: Mapping[str, object],
    log: InputLog,
    place: Place,
    before: Parts | None = None,
) -> Parts:
    settings = None
    if given is not None or not log.errors:
        with log.gathering():
            settings = parse_settings(given if given is not None else {}, place)
    if given is not None:
        consistency.check_words(settings or given, tables.checked, log)
    if settings is None:
        if "demand" in tables.checked:
            consistency.check_groups(tables["demand"], column, given, log)
        raise InputError(log.errors)
    tables = _with_named_numbers(tables, settings, log)
    unkeyed, unkeyed_column, keyed = tables, column, bool(cells) and not log.errors
    if keyed:
        tables, column = _set_cells(tables, column, cells, settings, log)
    subject = Subject(settings, tables.checked, place, InputLog(log.errors))
    room = _check(subject, column, before)
    if log.errors and keyed:
        own = InputLog()
        _check(Subject(settings, unkeyed.checked, place, own), unkeyed_column, None)
        raise InputError(
            error if error in own.errors else _blame(cells, tables, error) for error in log.errors
        )
    log.raise_errors()
    assert room is not None
    note_slips(subject)
    lasting = (*_notices_of(tables, settings), *subject.log.notices)
    permits, scaled = allocation_in_force(tables["demand"].frame, column, room, settings.policy)
    factors = frozenset(
        key for key, value in cells.items() if key.endswith(".factor") and str(value) not in ("1", "1.0")
    )
    factors |= before.factors if before else frozenset()
    return Parts(settings, tables, column, permits, room, lasting, tuple(scaled), factors)


def _check(subject: Subject, column: NDArray[np.float64], before: Parts | None) -> NDArray[np.int64] | None:
    """Gives the most permits that each demand row may hold, if that can be known."""
    settings, place, log = subject.settings, subject.place, subject.log
    for check in (consistency.check_needs, check_names, check_choices, check_rules):
        check(subject)
    consistency.check_prices(settings, place, log)
    demand = subject.tables.get("demand")
    if demand is None:
        return None
    if before and demand is before.tables["demand"] and _internal(settings) == _internal(before.settings):
        room: NDArray[np.int64] | None = before.room
    else:
        room = consistency.check_groups(demand, column, settings, log)
    if room is not None:
        consistency.check_total(demand, column, room, settings, place, log)
    return room


def _blame(cells: Mapping[str, object], tables: TableSet, error: str) -> str:
    """An error that the files do not have, with the keys that brought it."""
    if any(error.startswith(f"{key}:") for key in cells):
        return error
    named = [name for name, table in tables.checked.items() if table.source.name in error]
    keys = [key for key in cells if key.partition(".")[0] in named] or list(cells)
    return f"with {some_of((f'{key} = {cells[key]}' for key in keys), 3)}: {error}"


def _notices_of(tables: TableSet, settings: Settings) -> list[str]:
    """A column that a setting names is no misspelling of another."""
    named = [
        if_meant(label) for name in tables.checked for label in named_labels(settings, tables.checked, name)
    ]
    if any(group.shift_hours for group in settings.groups.values()):
        named.append(idle_remedy(tables["demand"]))  # people may choose a period that nobody wishes for
    return [notice for notice in tables.notices if not notice.endswith(tuple(named))]


def _with_named_numbers(tables: TableSet, settings: Settings, log: InputLog) -> TableSet:
    """The user's columns that settings take numbers from, as numbers: `1,200` has one reading once saved."""
    checked, notices = dict(tables.checked), []
    for named in number_columns(settings):
        table = checked.get(named.table)
        label = table.label(named.column) if table else None
        if table and label is not None and label not in table.typed and table.array(label).dtype != float:
            read = InputLog()
            checked[named.table] = table.with_column(label, table.numbers(label, read).copy())
            log.errors += map(named.blamed_for, read.errors)
            notices += read.notices
    if all(checked[name] is table for name, table in tables.checked.items()):
        return tables
    return tables.with_numbers(checked, notices)


def _set_cells(
    tables: TableSet,
    column: NDArray[np.float64],
    cells: Mapping[str, object],
    settings: Settings,
    log: InputLog,
) -> tuple[TableSet, NDArray[np.float64]]:
    """Only numbers change, so the checks of names and of the network need not be made again."""
    told = len(log.notices)
    labels = {key.removesuffix(".factor").rpartition(".")[2] for key in cells}
    before = tables.with_allocation(column) if "permits" in labels else tables.checked
    after = change_cells(before, cells, settings, log)
    demand = after["demand"]
    if "permits" in labels:
        column = demand.array("permits")
    elif "users" in labels:
        fitted = fit_to_room(demand.frame, column, permit_room(demand.frame, settings), settings.policy)
        if fitted is not column:
            log.notices.append(
                "some rows now have fewer users than permits; what they cannot hold goes to the others"
            )
        column = fitted
    if after.get("lot_periods") is not before.get("lot_periods"):
        check_lot_periods(after["lot_periods"], after["lots"], log)
    return tables.with_numbers(after, log.notices[told:]), column


def _internal(settings: Settings) -> dict[str, bool]:
    """All that the check of the demand's groups and permits takes from the settings."""
    return {name: group.internal for name, group in settings.groups.items()}
