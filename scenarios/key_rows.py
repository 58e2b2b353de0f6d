"""The WHO of a key for cells, `TABLE.WHO.COLUMN`: which rows it names, and a name for a single row."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.errors import InputError, suggest
from parkpermit.scenarios.day import period_named, positions
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.reading.log import quoted

# What WHO may be in each table besides `all`, the narrowest first.
WHO = {
    "lots": ("lot", "kind"),
    "demand": ("group",),
    "links": ("FROM>TO", "mode"),
    "periods": ("period",),
    "lot_periods": ("lot", "kind"),
}
_ALL, _EACH, _PUBLIC = "all", "each", "public"
_BREADTH_OF_PUBLIC, _BREADTH_OF_ALL = 2, 3
_ADDED = "(added by a key)"


@dataclass(frozen=True, eq=False)
class NamedRows:
    """The rows that a WHO names.

    Attributes:
        numbers: Their places in the table.
        breadth: Where two keys name the same cell, the one of less breadth wins.
        each: Whether WHO asks for a key for each row.
        on_grid: Whether they are pairs of a lot and a period, numbered lot by lot. lot_periods need not
            have a row for such a pair yet.
    """

    numbers: NDArray[np.intp]
    breadth: float
    each: bool = False
    on_grid: bool = False


class RowFinder:
    """Looks rows up by name. No key changes a name, so one finder serves any number of keys."""

    def __init__(self, tables: Mapping[str, Table]) -> None:
        self.tables = tables
        self._indexes: dict[tuple[str, str], dict[str, NDArray[np.intp]]] = {}

    def find(self, table: str, who: str) -> NamedRows:
        """Raises if no row is named. A row's own name goes before any other reading of the same text."""
        rows = self._named(table, who) or self._each(table, who)
        if rows is not None:
            return rows
        if not len(self.tables[table].frame) and table != "lot_periods":
            raise InputError(f"the scenario's {table} table has no rows; add some, or leave the key out")
        raise InputError(self._why_none(table, who))

    def own_names(self, table: str, rows: NamedRows) -> Iterator[str]:
        """For each of the rows, a WHO that names no other."""
        named = "lots" if rows.on_grid else table
        names = self._names(named, WHO[named][0])
        for number in rows.numbers:
            row, period = divmod(number, len(self.periods)) if rows.on_grid else (number, None)
            alike = self.find(named, names[row]).numbers
            who = names[row] if len(alike) == 1 else f"{names[row]}#{np.searchsorted(alike, row) + 1}"
            yield who if period is None else f"{who}@{self.periods[period]}"

    @cached_property
    def periods(self) -> tuple[str, ...]:
        return tuple(self.tables["periods"].array("period"))

    @cached_property
    def grid_places(self) -> NDArray[np.intp]:
        """The place of each row of lot_periods among all pairs of a lot and a period."""
        table = self.tables["lot_periods"]
        lots = positions(self.tables["lots"].array("lot"), table.array("lot"))
        return lots * len(self.periods) + positions(self.periods, table.array("period"))

    def with_rows_for(self, places: NDArray[np.intp]) -> "RowFinder":
        """Over tables in which lot_periods has a row, blank if it is new, for each of these pairs."""
        missing = np.setdiff1d(places, self.grid_places)
        if not len(missing):
            return self
        table = self.tables["lot_periods"]
        lots, periods = np.divmod(missing, len(self.periods))
        frame = table.frame.reindex(pd.RangeIndex(len(table.frame) + len(missing)))
        frame["lot"] = np.append(table.array("lot"), self.tables["lots"].array("lot")[lots])
        frame["period"] = np.append(table.array("period"), np.array(self.periods, object)[periods])
        source = replace(table.source, labels=pd.Index([*table.source.labels, *[_ADDED] * len(missing)]))
        return RowFinder({**self.tables, "lot_periods": Table(frame, source, table.typed)})

    def _named(self, table: str, who: str) -> NamedRows | None:
        count = len(self.tables[table].frame)
        if who == _ALL and count:
            return NamedRows(np.arange(count), _BREADTH_OF_ALL)
        for breadth, column in enumerate(WHO[table]):
            index = self._index(table, column)
            name = period_named(who, index) if column == "period" else who
            name = re.sub(r"\s*>\s*", ">", name) if column == "FROM>TO" and name not in index else name
            if name in index:
                return NamedRows(index[name], breadth)
        if who == _PUBLIC and "kind" in WHO[table]:
            public = np.flatnonzero(self._names(table, "kind") != "booked")
            return NamedRows(public, _BREADTH_OF_PUBLIC) if len(public) else None
        return (self._in_period(who) if table == "lot_periods" else None) or self._nth(table, who)

    def _in_period(self, who: str) -> NamedRows | None:
        """`LOT@PERIOD`, where LOT is any WHO of the lots."""
        for at in re.finditer("@", who):
            lots = self._named("lots", who[: at.start()])
            period = period_named(who[at.end() :], self.periods)
            if lots and period in self.periods:
                places = lots.numbers * len(self.periods) + self.periods.index(period)
                return NamedRows(places, lots.breadth - 0.5, on_grid=True)
        return None

    def _nth(self, table: str, who: str) -> NamedRows | None:
        """`WHO#2` is the second of the rows that WHO names."""
        nth = re.fullmatch(r"(.+)#([1-9][0-9]*)", who)
        rows = self._named(table, nth[1]) if nth else None
        if not nth or not rows or int(nth[2]) > len(rows.numbers):
            return None
        return replace(rows, numbers=rows.numbers[[int(nth[2]) - 1]], breadth=-1)

    def _each(self, table: str, who: str) -> NamedRows | None:
        """`each`, or `each:WHO` for each of the rows that WHO names."""
        word, _, among = who.partition(":")
        if word != _EACH:
            return None
        among = among or _ALL
        if table != "lot_periods":
            rows = self._named(table, among)
        elif (lots := self._named("lots", among)) and self.periods:
            places = lots.numbers[:, None] * len(self.periods) + np.arange(len(self.periods))
            rows = NamedRows(places.ravel(), lots.breadth, on_grid=True)
        else:
            rows = self._in_period(among)
        return replace(rows, each=True) if rows else None

    def _names(self, table: str, column: str) -> NDArray:
        held = self.tables[table]
        if column == "FROM>TO":
            return held.array("from").astype(object) + ">" + held.array("to").astype(object)
        if (table, column) == ("lot_periods", "kind"):
            return self.tables["lots"].array("kind")[self.grid_places // max(len(self.periods), 1)]
        return held.array(column)

    def _index(self, table: str, column: str) -> dict[str, NDArray[np.intp]]:
        if (table, column) not in self._indexes:
            codes, names = pd.factorize(self._names(table, column))
            order = np.argsort(codes, kind="stable")
            ends = np.cumsum(np.bincount(codes)).tolist()
            spans = zip(names, [0, *ends], ends, strict=False)
            self._indexes[table, column] = {name: order[start:end] for name, start, end in spans}
        return self._indexes[table, column]

    def _why_none(self, table: str, who: str) -> str:
        asked = who.removeprefix(f"{_EACH}:")
        if table == "lot_periods":
            lot, at, period = asked.rpartition("@")
            if not self.periods:
                return "the scenario lists no periods; add periods.csv, or use the key of the table lots"
            if at and self._named("lots", lot):
                return f"there is no period {quoted(period)}; {suggest(period, self.periods)}"
            if at or asked != who or not self._named("lots", who):
                return self._why_none("lots", lot if at else asked)
            return (
                f"no row of {self.tables[table].source.name} is of {quoted(who)}; "
                f"write {who}@{self.periods[0]} for one period, or use the key of the table lots"
            )
        columns = [column for column in WHO[table] if column != "FROM>TO" or ">" in asked]
        known = [name for column in columns for name in self._index(table, column)]
        what = " or ".join(column.replace("FROM>TO", "ends") for column in columns)
        remedy = suggest(asked, [_ALL, *known])
        if table == "links" and ">" not in asked:
            remedy += " (one link is FROM>TO, which a shell needs in quotes)"
        return f"no row of {self.tables[table].source.name} has the {what} {quoted(asked)}; {remedy}"
