"""The columns that settings name. A column of the user's own has a meaning only once one does."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.rules import COLUMN_KINDS, CONDITION_KEYS, LISTED_CONDITIONS, TABLE_OF, Rule
from parkpermit.scenarios.schema import ALL_TABLES
from parkpermit.scenarios.settings import Settings

Home = Literal["listed", "links", "lots", "demand"]


class NumberColumn(NamedTuple):
    """The setting `key` takes numbers of this kind from a column."""

    key: str
    table: str
    column: str
    kind: str

    def blamed_for(self, fault: str) -> str:
        """A cell's fault, with the setting that makes it one."""
        return f"{self.key} takes its numbers from {fault}"


def number_columns(settings: Settings) -> list[NumberColumn]:
    named = [
        NumberColumn(f"rules.{name}.{key}", table, column, COLUMN_KINDS.get(key, "amount"))
        for name, rule in settings.rules.items()
        for key, (table, column) in rule.number_columns().items()
    ]
    if settings.choice.lot_size is not None:
        named.append(NumberColumn("choice.lot_size", "lots", settings.choice.lot_size, "amount"))
    return named


def condition_home(tables: Mapping[str, Table], on: str, name: str) -> Home | None:
    """A name means the listed condition, else the lot's or link's column, else the demand's."""
    if name in LISTED_CONDITIONS[on]:
        return "listed"
    homes = [table for table in (TABLE_OF[on], "demand") if table in tables]
    written = [table for table in homes if tables[table].label(name) is not None]
    implied = [table for table in homes if any(column.name == name for column in ALL_TABLES[table])]
    return next(iter(written + implied), None)  # type: ignore[arg-type]


def same_cells(one: Table, other: Table, name: str) -> bool:
    """Whether both tables have this column, with the same cells."""
    labels = one.label(name), other.label(name)
    if labels[0] is None or labels[1] is None:
        return False
    (codes, texts) = one.factorized(labels[0])
    (other_codes, other_texts) = other.factorized(labels[1])
    return np.array_equal(texts[codes], other_texts[other_codes])


def named_labels(settings: Settings, tables: Mapping[str, Table], table: str) -> set[str]:
    """The headers of one table that a setting names, for numbers or in a condition."""
    labels = {label for rule in settings.rules.values() for label in _labels_of(rule, tables, table)}
    if table == "lots" and table in tables and (size := tables[table].label(settings.choice.lot_size or "")):
        labels.add(size)
    return labels


def rules_naming(settings: Settings, tables: Mapping[str, Table], table: str, label: str) -> list[Rule]:
    return [rule for rule in settings.rules.values() if label in _labels_of(rule, tables, table)]


def _labels_of(rule: Rule, tables: Mapping[str, Table], table: str) -> set[str]:
    names = {column for home, column in rule.number_columns().values() if home == table and table in tables}
    names |= {
        name
        for key in CONDITION_KEYS
        for name in getattr(rule, key)
        if condition_home(tables, "trip" if key == "given_to" else rule.on, name) == table
    }
    return {label for name in names if (label := tables[table].label(name)) is not None}
