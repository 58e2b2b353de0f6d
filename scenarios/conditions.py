"""The columns that rules name, as numbers and as conditions."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from parkpermit.errors import InputError, suggest
from parkpermit.scenarios.matching import cells_among
from parkpermit.scenarios.named_columns import Home, condition_home, named_labels
from parkpermit.scenarios.reading.columns import Table, read_only
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.rules import LISTED_CONDITIONS, TABLE_OF, Value
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.schema import ALL_TABLES

__all__ = ["home_of", "matches", "numbers"]


def numbers(scenario: Scenario, table: str, column: str) -> NDArray[np.float64]:
    """Any column as read-only numbers. A blank is NaN, unless the column has a default, as `fee` has.

    Args:
        scenario: The scenario that holds the table.
        table: The table's name, such as `"links"`.
        column: A column that the model knows, or one of the user's own. `permits` is the allocation in force.
    """
    if (table, column) == ("demand", "permits"):
        return read_only(scenario.permits.astype(float))
    held, label = _find(scenario, table, column)
    if label is None:
        return scenario.column(table, column)
    log = InputLog()
    values = held.numbers(label, log)
    log.raise_errors()
    return values


def matches(scenario: Scenario, table: str, column: str, values: Iterable[Value]) -> NDArray[np.bool_]:
    """For each row, whether its cell is one of the values. `2` is `2.0`, and true is `TRUE`, `yes` or `1`.

    Args:
        scenario: The scenario that holds the table.
        table: The table's name, such as `"lots"`.
        column: A column that the model knows, or one of the user's own.
        values: Texts, numbers, true or false. A blank cell is `""`, and counts as false.
    """
    held, label = _find(scenario, table, column)
    if label is None or (table, label) == ("demand", "permits"):
        cells = scenario.permits if label else scenario.column(table, column)
        held, label = held.with_column(column, np.array(cells)), column
    return cells_among(held, label, tuple(values))


def home_of(scenario: Scenario, on: str, name: str) -> Home:
    """What a condition's name means: one of those listed, or a column of this table.

    Args:
        scenario: The scenario that holds the tables.
        on: `"trip"`, `"lot"` or `"link"`. The conditions of `given_to` are those of a trip.
        name: The condition's name.
    """
    tables = scenario._parts.tables
    home = condition_home(tables.checked, on, name)
    if home is None:
        known = [*LISTED_CONDITIONS[on], *tables[TABLE_OF[on]].frame, *tables["demand"].frame]
        raise InputError(f"{quoted(name)} is no condition on a {on}; {suggest(name, map(str, known))}")
    return home


def _find(scenario: Scenario, table: str, column: str) -> tuple[Table, str | None]:
    """The table and the column's header. There is none where format 1 gives the column its default."""
    tables = scenario._parts.tables
    held = tables[table]
    label = held.label(column)
    if column not in held.typed and any(known.name == column for known in ALL_TABLES[table]):
        return held, label if label in named_labels(scenario.settings, tables.checked, table) else None
    if label is None:
        remedy = suggest(column, map(str, held.frame.columns))
        raise InputError(f"{held.source.name} has no column {quoted(column)}; {remedy}")
    return held, label
