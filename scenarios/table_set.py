"""A scenario's tables once they are checked. Scenarios that differ in their settings share one set."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.errors import InputError, suggest
from parkpermit.scenarios import validation
from parkpermit.scenarios.day import Day, build_day, check_day
from parkpermit.scenarios.fingerprint import tables_digest
from parkpermit.scenarios.reading.columns import Table, parse_table, read_only
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.schema import ALL_TABLES, REQUIRED_TABLES, TABLES_BY_FORMAT

GivenTables = Mapping[str, pd.DataFrame | Table | None]


@dataclass(frozen=True, eq=False)
class TableSet:
    """The tables of one format, and what follows from them alone.

    Attributes:
        version: The scenario's format.
        checked: The tables of that format. One that could not be read is missing, and its error is logged.
        unused: Tables that only a later format has, kept as given for a change of format.
        notices: What is worth knowing about them.
    """

    version: int
    checked: Mapping[str, Table]
    unused: Mapping[str, pd.DataFrame]
    notices: tuple[str, ...]

    def __getitem__(self, name: str) -> Table:
        if name not in ALL_TABLES:
            raise InputError(f"a scenario has no table '{name}'; {suggest(name, ALL_TABLES)}")
        return self._every_node if name == "nodes" else self.checked.get(name) or _empty_table(name)

    def column(self, table: str, name: str) -> NDArray:
        """A known column, read-only. One that this format lacks has its default in every row."""
        held, known = self[table], {column.name: column for column in ALL_TABLES[table]}
        if name not in known:
            raise InputError(f"{table} has no column '{name}' that the model knows; {suggest(name, known)}")
        if any(column.name == name for column in TABLES_BY_FORMAT[self.version].get(table, ())):
            return held.array(name)
        rows, column = len(held.frame), known[name]
        return read_only(np.full(rows, float(column.blank)) if column.numeric else np.full(rows, "", object))

    def with_allocation(self, permits: NDArray[np.float64]) -> dict[str, Table]:
        """The checked tables, with this `permits` column in the demand."""
        return {**self.checked, "demand": self.checked["demand"].with_column("permits", permits)}

    def with_numbers(self, checked: Mapping[str, Table], notices: list[str]) -> "TableSet":
        """For tables that differ from these in nothing but numbers, and so have the same nodes."""
        changed = replace(self, checked=checked, notices=tuple(dict.fromkeys([*self.notices, *notices])))
        if {"links", "nodes"} <= checked.keys():
            changed.__dict__["_every_node"] = self._every_node
        return changed

    @cached_property
    def day(self) -> Day:
        return build_day(self.column)

    @cached_property
    def digest(self) -> str:
        """Of everything but the allocation."""
        return tables_digest(
            {name: self[name].frame for name in TABLES_BY_FORMAT[self.version]}, self.version
        )

    @cached_property
    def _every_node(self) -> Table:
        listed = self.checked["nodes"].frame
        touched = validation.link_nodes(self.checked["links"].frame)
        names = [*listed["node"], *touched[~touched.isin(listed["node"])]]
        frame = listed.reindex(pd.RangeIndex(len(names))).assign(node=names)
        for flag in ("through", "cruising"):
            frame[flag] = np.append(
                listed[flag].to_numpy(dtype=bool), np.ones(len(names) - len(listed), bool)
            )
        return Table(frame, self.checked["nodes"].source)


def check_table_set(given: GivenTables, version: int, log: InputLog) -> TableSet:
    """Parse the tables, and log what is wrong in them whatever the settings are."""
    tables = _parse_tables(given, version, log)
    validation.check_tables(tables, version, log)
    later = {
        name: table.as_given() if isinstance(table, Table) else table.copy()
        for name, table in given.items()
        if name not in TABLES_BY_FORMAT[version] and isinstance(table, Table | pd.DataFrame)
    }
    unused = {name: frame for name, frame in later.items() if len(frame)}
    if version == 1:
        validation.note_format_2(tables, unused, log)
    else:
        tables |= check_day(tables, log)
    return TableSet(version, tables, unused, tuple(log.notices))


def _parse_tables(given: GivenTables, version: int, log: InputLog) -> dict[str, Table]:
    """The tables of this format. One that `given` lacks could not be read, unless only format 2 has it."""
    tables = {}
    for name, columns in TABLES_BY_FORMAT[version].items():
        if name not in given and (name in TABLES_BY_FORMAT[1] or log.errors):
            continue
        table = given.get(name)
        with log.gathering():
            if table is None and name in REQUIRED_TABLES:
                raise InputError(f"{name} must be a pandas DataFrame, not None")
            if isinstance(table, Table) and version > 1 and not {c.name for c in columns} <= set(table.typed):
                table = table.as_given()
            frame = pd.DataFrame() if table is None else table
            tables[name] = frame if isinstance(frame, Table) else parse_table(frame, columns, name, log)
    return tables


@cache
def _empty_table(name: str) -> Table:
    return parse_table(pd.DataFrame(), ALL_TABLES[name], name, InputLog())
