"""A scenario: checked settings and tables that never change."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from parkpermit.notices import announce
from parkpermit.scenarios.assembly import GivenSettings, Parts, Place, assemble, reallocate, reassemble
from parkpermit.scenarios.cell_keys import split_keys
from parkpermit.scenarios.day import Day
from parkpermit.scenarios.dotted import changed_settings, override
from parkpermit.scenarios.fingerprint import scenario_digest
from parkpermit.scenarios.guards import refuse_overwrite
from parkpermit.scenarios.kept_columns import with_kept_columns
from parkpermit.scenarios.named_columns import named_labels, same_cells
from parkpermit.scenarios.overlays import read_overlays
from parkpermit.scenarios.reading.columns import Table, read_only
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.schema import ALL_TABLES, SETTINGS_FILE, TABLES_BY_FORMAT
from parkpermit.scenarios.settings import Settings, stated_format
from parkpermit.scenarios.table_set import GivenTables
from parkpermit.storage import staged_folder, write_table, write_text


class Scenario:
    """Everything that an equilibrium depends on. Making one checks it, and lists every problem at once.

    The tables are handed out as copies. To change anything, make a new scenario with `with_settings`,
    `with_permits` or `replace`.

    Args:
        settings: Nested values, shaped as scenario.toml.
        links: The road, transit and walk links.
        demand: The people, by origin, destination and group.
        lots: The parking lots.
        nodes: Coordinates and rules of nodes.
        periods: The periods of the day, in their order (format 2).
        lot_periods: The spaces and hourly fees that a lot has in single periods (format 2).
    """

    def __init__(
        self,
        settings: Mapping[str, Any] | Settings,
        links: pd.DataFrame,
        demand: pd.DataFrame,
        lots: pd.DataFrame | None = None,
        nodes: pd.DataFrame | None = None,
        periods: pd.DataFrame | None = None,
        lot_periods: pd.DataFrame | None = None,
    ) -> None:
        given = dict(zip(ALL_TABLES, (links, lots, demand, nodes, periods, lot_periods), strict=True))
        self._parts = assemble(settings, given, {}, InputLog())
        announce(self.notices)

    @classmethod
    def _assemble(
        cls,
        settings: GivenSettings,
        given: GivenTables,
        log: InputLog,
        place: Place = str,
        cells: Mapping[str, object] | None = None,
    ) -> Self:
        """For readers and importers: from what could be read, adding to the problems met on the way."""
        return cls._of(assemble(settings, given, cells or {}, log, place))

    @classmethod
    def _of(cls, parts: Parts, heard: tuple[str, ...] = ()) -> Self:
        scenario = cls.__new__(cls)
        scenario._parts = parts
        announce(notice for notice in parts.notices if notice not in heard)
        return scenario

    @property
    def settings(self) -> Settings:
        """The settings, shaped as scenario.toml."""
        return self._parts.settings

    @property
    def links(self) -> pd.DataFrame:
        """The road, transit and walk links."""
        return self._parts.tables["links"].frame.copy()

    @property
    def lots(self) -> pd.DataFrame:
        """The parking lots."""
        return self._parts.tables["lots"].frame.copy()

    @property
    def demand(self) -> pd.DataFrame:
        """The demand as given. Its `permits` column is not scaled; `Scenario.permits` is."""
        frame = self._parts.tables["demand"].frame.copy()
        frame["permits"] = self._parts.given_permits.copy()
        return frame

    @property
    def nodes(self) -> pd.DataFrame:
        """Every node once: those that were listed, then the others in the order of the links."""
        return self._parts.tables["nodes"].frame.copy()

    @property
    def periods(self) -> pd.DataFrame:
        """The periods of the day. It has no rows if the scenario has one nameless period of an hour."""
        return self._parts.tables["periods"].frame.copy()

    @property
    def lot_periods(self) -> pd.DataFrame:
        """The spaces and hourly fees that lots have in single periods."""
        return self._parts.tables["lot_periods"].frame.copy()

    @property
    def day(self) -> Day:
        """The periods, the stays, and each lot's spaces and hourly fee in each period, as arrays."""
        return self._parts.tables.day

    @property
    def permits(self) -> NDArray[np.int64]:
        """The allocation in force, one number for each demand row, whatever the policy's kind."""
        self._parts.permits.setflags(write=False)  # pickling forgets the flag
        return self._parts.permits.view()

    @property
    def total_permits(self) -> int:
        """The permits that people hold."""
        return int(self._parts.permits.sum())

    @property
    def issued_permits(self) -> int:
        """The limit of a permit market: the permits that people hold, and those that are auctioned."""
        return self.total_permits + self.settings.policy.kept_back

    @property
    def notices(self) -> tuple[str, ...]:
        """What is valid in the input, but may be a slip."""
        return self._parts.notices

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 of the content, the same however the files were saved."""
        return scenario_digest(self.settings, self._parts.tables.digest, self._parts.given_permits)

    def column(self, table: str, name: str) -> NDArray:
        """One column as a read-only array, without copying the table.

        In a format 1 scenario, a column that belongs to format 2 has its default in every row.

        Args:
            table: The table's name, such as `"lots"`.
            name: One of the columns that the model knows, such as `"fee"`.
        """
        if (table, name) == ("demand", "permits"):
            return read_only(self._parts.given_permits)
        return self._parts.tables.column(table, name)

    def place(self, table: str, index: int) -> str:
        """Where a row was written, for a message: `demand.csv line 7`.

        Args:
            table: The table's name.
            index: The row, counted from 0.
        """
        source = self._parts.tables[table].source
        return source.place(index) if index < len(source.labels) else source.name

    def same_table(self, other: "Scenario", name: str) -> bool:
        """Whether the model reads the same from both tables. The allocation, `permits`, is not compared.

        Args:
            other: The scenario to compare with.
            name: The table's name, such as `"links"`.
        """
        ours, theirs = self._parts.tables[name], other._parts.tables[name]
        if ours is theirs:
            return True
        named = {
            label
            for one in (self, other)
            for label in named_labels(one.settings, one._parts.tables.checked, name)
        }
        return all(
            np.array_equal(self.column(name, c.name), other.column(name, c.name), equal_nan=c.numeric)
            for c in ALL_TABLES[name]
            if c.name != "permits"
        ) and all(same_cells(ours, theirs, label) for label in named - {"permits"})

    def same_but_permits(self, other: "Scenario") -> bool:
        """Whether the two differ in nothing but the allocation and its total.

        Args:
            other: The scenario to compare with.
        """
        ours, theirs = (
            override(s.settings.as_dict(), {"policy.permits": None, "report": None}) for s in (self, other)
        )
        tables, others = self._parts.tables, other._parts.tables
        return ours == theirs and (tables is others or tables.digest == others.digest)

    def with_settings(self, changes: Mapping[str, object]) -> Self:
        """A new scenario with dotted keys set. Tables that no key touches are shared, and not checked again.

        Args:
            changes: Settings, such as `{"policy.permits": 2400}`, and table cells, such as
                `{"lots.kerb.fee": 3, "demand.visitor.users.factor": 1.2}`. None restores a default.
        """
        return self._changed(changes, str)

    def with_files(self, *paths: str | Path) -> Self:
        """A new scenario with TOML files of settings laid over its own, key by key and in their order.

        Args:
            *paths: The files. A rule's `where`, `unless` and `given_to` are replaced whole.
        """
        overlay = read_overlays(paths)
        return self._changed(overlay.changes, lambda key: overlay.place(key) or key)

    def _changed(self, changes: Mapping[str, object], place: Place) -> Self:
        keys, cells = split_keys(changes)
        settings = changed_settings(self.settings.as_dict(), keys)
        if stated_format(settings) == self.settings.format:
            return self._of(reassemble(self._parts, settings, cells, place), self.notices)
        return self._of(assemble(settings, self._kept(settings), cells, InputLog(), place), self.notices)

    def with_permits(self, permits: ArrayLike) -> Self:
        """A new scenario with this allocation, and its sum as the permits that people hold.

        Args:
            permits: One whole number for each demand row.
        """
        return self._of(reallocate(self._parts, permits), self.notices)

    def replace(
        self,
        *,
        settings: Mapping[str, Any] | Settings | None = None,
        links: pd.DataFrame | None = None,
        demand: pd.DataFrame | None = None,
        lots: pd.DataFrame | None = None,
        nodes: pd.DataFrame | None = None,
        periods: pd.DataFrame | None = None,
        lot_periods: pd.DataFrame | None = None,
    ) -> Self:
        """A new scenario with whole tables, or all the settings, exchanged. What is not given stays.

        Args:
            settings: Nested values, shaped as scenario.toml.
            links: The road, transit and walk links.
            demand: The people, by origin, destination and group.
            lots: The parking lots. Where the settings name `lot_size` or `maxstay` and this table lacks it,
                lots keep theirs. A new lot with no `lot_size` gets its spaces.
            nodes: Coordinates and rules of nodes.
            periods: The periods of the day (format 2).
            lot_periods: The spaces and hourly fees that a lot has in single periods (format 2).
        """
        if settings is None and lots is not None:
            lots = with_kept_columns(lots, self._parts.tables["lots"], self.settings)
        settings = self.settings if settings is None else settings
        kept = self._kept(settings)
        new = zip(ALL_TABLES, (links, lots, demand, nodes, periods, lot_periods), strict=True)
        given = {name: kept.get(name) if frame is None else frame for name, frame in new}
        return self._of(assemble(settings, given, {}, InputLog()), self.notices)

    def _kept(self, settings: GivenSettings) -> dict[str, Table | pd.DataFrame]:
        """The tables to go with these settings. For another format they must be read again."""
        tables = self._parts.tables.with_allocation(self._parts.given_permits)
        same = stated_format(settings) == self.settings.format
        return {**self._parts.tables.unused, **{n: t if same else t.as_given() for n, t in tables.items()}}

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write a folder that `load` reads back, whole or not at all.

        Args:
            folder: Where to write. It is made if need be.
            overwrite: Whether a scenario that is already there may be replaced.
        """
        import tomli_w

        with staged_folder(folder, guard=None if overwrite else refuse_overwrite) as staging:
            write_text(staging / SETTINGS_FILE, tomli_w.dumps(self.settings.as_dict()))
            for name, columns in TABLES_BY_FORMAT[self.settings.format].items():
                counts = {column.name: "Int64" for column in columns if column.kind == "count"}
                write_table(getattr(self, name).astype(counts), staging / f"{name}.csv")

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError("a scenario cannot be changed; use with_settings, with_permits or replace")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        links, lots, rows = (len(self._parts.tables[name].frame) for name in ("links", "lots", "demand"))
        return (
            f"<Scenario {self.settings.name!r}: {links:,} links, {lots:,} lots, {rows:,} demand rows, "
            f"policy {self.settings.policy.kind}>"
        )
