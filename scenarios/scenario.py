"""A scenario: checked settings and tables that never change."""

import copy
import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from parkpermit.errors import InputError, suggest
from parkpermit.notices import announce
from parkpermit.scenarios import validation
from parkpermit.scenarios.cell_keys import change_cells, split_keys
from parkpermit.scenarios.day import Day, build_day, check_day, check_lot_periods
from parkpermit.scenarios.guards import refuse_overwrite
from parkpermit.scenarios.permits import allocation_in_force, fit_to_room
from parkpermit.scenarios.reading.cells import clean_name
from parkpermit.scenarios.reading.columns import Column, Table, parse_table, read_only
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.schema import ALL_TABLES, REQUIRED_TABLES, SETTINGS_FILE, TABLES_BY_FORMAT
from parkpermit.scenarios.settings import Settings, override, parse_settings, stated_format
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
        self._check(settings, given, InputLog())

    @classmethod
    def _assemble(
        cls,
        settings: Mapping[str, Any] | None,
        given: Mapping[str, pd.DataFrame | Table | None],
        log: InputLog,
        place: Callable[[str], str] = str,
        cells: Mapping[str, object] | None = None,
    ) -> Self:
        """For readers and importers: from what could be read, adding to the `problems` met on the way."""
        scenario = cls.__new__(cls)
        scenario._check(settings, given, log, place, (), cells)
        return scenario

    def _check(
        self,
        settings: Mapping[str, Any] | Settings | None,
        given: Mapping[str, pd.DataFrame | Table | None],
        log: InputLog,
        place: Callable[[str], str] = str,
        heard: tuple[str, ...] = (),
        cells: Mapping[str, object] | None = None,
    ) -> None:
        version = stated_format(settings)
        tables = _parse_tables(given, version, log)
        validation.check_tables(tables, version, log)
        self._unused = {
            name: table.as_given() if isinstance(table, Table) else table.copy()
            for name, table in given.items()
            if name not in TABLES_BY_FORMAT[version] and isinstance(table, Table | pd.DataFrame)
        }
        self._unused = {name: frame for name, frame in self._unused.items() if len(frame)}
        if version == 1:
            validation.note_format_2(tables, self._unused, log)
        else:
            tables |= check_day(tables, log)
        self._tables = tables
        self._table_notices = tuple(log.notices)
        self._derived: dict[str, Any] = {}  # shared by the scenarios that share these tables
        self._column = tables["demand"].frame["permits"].to_numpy() if "demand" in tables else np.empty(0)
        self._settle(settings, log, place, heard, None, cells)

    def _settle(
        self,
        given: Mapping[str, Any] | Settings | None,
        log: InputLog,
        place: Callable[[str], str],
        heard: tuple[str, ...],
        checked_groups: Mapping[str, bool] | None = None,
        cells: Mapping[str, object] | None = None,
    ) -> None:
        """Check the settings against the tables, and put the allocation in force."""
        settings = None
        if given is not None or not log.errors:
            with log.gathering():
                settings = parse_settings(given if given is not None else {}, place)
        if settings and cells and not log.errors:
            self._change_cells(cells, settings, log)
            if any(key.removesuffix(".factor").endswith((".users", ".permits")) for key in cells):
                checked_groups = None
        demand = self._tables.get("demand")
        if settings:
            validation.check_needs(settings, self._tables, place, log)
            validation.check_prices(settings, place, log)
        if demand and not (settings and _internal(settings) == checked_groups):
            self._check_groups(demand, settings or given, log)
        if demand and settings:
            validation.check_total(demand, self._column, self._room, settings, place, log)
        log.raise_errors()
        assert settings and demand
        self._settings = settings
        self._permits, scaled = allocation_in_force(demand.frame, self._column, self._room, settings.policy)
        self._notices = (*self._table_notices, *scaled)
        announce(notice for notice in self._notices if notice not in heard)

    def _change_cells(self, cells: Mapping[str, object], settings: Settings, log: InputLog) -> None:
        """Only numbers change, so the checks of names and of the network need not be made again."""
        told = len(log.notices)
        columns = {key.removesuffix(".factor").rpartition(".")[2] for key in cells}
        tables = self._model_tables() if "permits" in columns else self._tables
        self._tables = change_cells(tables, cells, settings, log)
        self._derived = {name: kept for name, kept in self._derived.items() if name == "nodes"}
        demand = self._tables["demand"]
        if "permits" in columns:
            self._column = demand.array("permits")
        elif "users" in columns:
            room = validation.permit_room(demand.frame, settings)
            fitted = fit_to_room(demand.frame, self._column, room, settings.policy)
            if fitted is not self._column:
                log.notices.append(
                    "some rows now have fewer users than permits; what they cannot hold goes to the others"
                )
            self._column = fitted
        if self._tables.get("lot_periods") is not tables.get("lot_periods"):
            check_lot_periods(self._tables["lot_periods"], self._tables["lots"], log)
        self._table_notices = tuple(dict.fromkeys([*self._table_notices, *log.notices[told:]]))

    def _model_tables(self) -> dict[str, Table]:
        """The tables of this format, with the allocation as it stands."""
        return self._tables | {"demand": self._tables["demand"].with_column("permits", self._column)}

    def _check_groups(self, demand: Table, given: object, log: InputLog) -> None:
        """As far as the groups allow, even if other settings are wrong."""
        groups = given.get("groups") if isinstance(given, Mapping) else getattr(given, "groups", None)
        if groups and isinstance(groups, Mapping):
            validation.check_groups(demand, [clean_name(str(name)) for name in groups], log)
            with suppress(InputError):  # what is wrong with the groups themselves is told already
                known = parse_settings({"groups": groups})
                self._room = validation.permit_room(demand.frame, known)
                validation.check_permits(demand, self._column, self._room, known, log)

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def links(self) -> pd.DataFrame:
        return self._tables["links"].frame.copy()

    @property
    def lots(self) -> pd.DataFrame:
        return self._tables["lots"].frame.copy()

    @property
    def demand(self) -> pd.DataFrame:
        """The demand as given. Its `permits` column is not scaled; `Scenario.permits` is."""
        frame = self._tables["demand"].frame.copy()
        frame["permits"] = self._column.copy()
        return frame

    @property
    def nodes(self) -> pd.DataFrame:
        """Every node once: those that were listed, then the others in the order of the links."""
        return self._table("nodes").frame.copy()

    @property
    def periods(self) -> pd.DataFrame:
        """The periods of the day. It has no rows if the scenario has one nameless period of an hour."""
        return self._table("periods").frame.copy()

    @property
    def lot_periods(self) -> pd.DataFrame:
        return self._table("lot_periods").frame.copy()

    @property
    def day(self) -> Day:
        """The periods, the stays, and each lot's spaces and hourly fee in each period, as arrays."""
        if "day" not in self._derived:
            self._derived["day"] = build_day(self.column)
        return self._derived["day"]

    def column(self, table: str, name: str) -> NDArray:
        """One column as a read-only array, without copying the table.

        In a format 1 scenario, a column that belongs to format 2 has its default in every row.

        Args:
            table: The table's name, such as `"lots"`.
            name: One of the columns that the model knows, such as `"fee"`.
        """
        if (table, name) == ("demand", "permits"):
            return read_only(self._column)
        held = self._table(table)
        known = {column.name: column for column in ALL_TABLES[table]}
        if name not in known:
            raise InputError(f"{table} has no column '{name}' that the model knows; {suggest(name, known)}")
        if any(column.name == name for column in self._schema.get(table, ())):
            return held.array(name)
        rows, column = len(held.frame), known[name]
        return read_only(np.full(rows, float(column.blank)) if column.numeric else np.full(rows, "", object))

    def same_table(self, other: "Scenario", name: str) -> bool:
        """Whether the model reads the same from both tables. The allocation, `permits`, is not compared.

        Args:
            other: The scenario to compare with.
            name: The table's name, such as `"links"`.
        """
        if self._table(name) is other._table(name):
            return True
        return all(
            np.array_equal(self.column(name, c.name), other.column(name, c.name), equal_nan=c.numeric)
            for c in ALL_TABLES[name]
            if c.name != "permits"
        )

    @property
    def _schema(self) -> Mapping[str, tuple[Column, ...]]:
        return TABLES_BY_FORMAT[self._settings.format]

    def _table(self, name: str) -> Table:
        if name not in ALL_TABLES:
            raise InputError(f"a scenario has no table '{name}'; {suggest(name, ALL_TABLES)}")
        if name != "nodes":
            return self._tables.get(name) or _empty_table(name)
        if name not in self._derived:
            self._derived[name] = Table(self._every_node(), self._tables[name].source)
        return self._derived[name]

    def _every_node(self) -> pd.DataFrame:
        listed = self._tables["nodes"].frame
        touched = validation.link_nodes(self._tables["links"].frame)
        names = [*listed["node"], *touched[~touched.isin(listed["node"])]]
        frame = listed.reindex(pd.RangeIndex(len(names))).assign(node=names)
        for flag in ("through", "cruising"):
            frame[flag] = np.append(
                listed[flag].to_numpy(dtype=bool), np.ones(len(names) - len(listed), bool)
            )
        return frame

    @property
    def permits(self) -> NDArray[np.int64]:
        """The allocation in force, one number for each demand row, whatever the policy's kind."""
        self._permits.setflags(write=False)  # pickling forgets the flag
        return self._permits.view()

    @property
    def total_permits(self) -> int:
        """The permits that people hold."""
        return int(self._permits.sum())

    @property
    def issued_permits(self) -> int:
        """The limit of a permit market: the permits that people hold, and those that are auctioned."""
        return self.total_permits + self._settings.policy.auctioned

    @property
    def notices(self) -> tuple[str, ...]:
        return self._notices

    def place(self, table: str, index: int) -> str:
        """Where a row was written, for a message: `demand.csv line 7`."""
        source = self._table(table).source
        return source.place(index) if index < len(source.labels) else source.name

    def with_settings(self, changes: Mapping[str, object]) -> Self:
        """A new scenario with dotted keys set. Tables that no key touches are shared, and not checked again.

        Args:
            changes: Settings, such as `{"policy.permits": 2400}`, and table cells, such as
                `{"lots.kerb.fee": 3, "demand.visitor.users.factor": 1.2}`. None restores a default.
        """
        changed, (keys, cells) = self._copy(), split_keys(changes)
        settings = override(self._settings.as_dict(), keys)
        if stated_format(settings) != self._settings.format:
            return self.replace(settings=settings).with_settings(cells)
        changed._settle(settings, InputLog(), str, self._notices, _internal(self._settings), cells)
        return changed

    def with_permits(self, permits: ArrayLike) -> Self:
        """A new scenario with this allocation, one number for each demand row, and its sum as the total."""
        try:
            column = np.array(permits, dtype=float)
        except (TypeError, ValueError):
            raise InputError("the permits must be numbers, one for each demand row") from None
        if column.shape != self._room.shape:
            raise InputError(f"give one number of permits for each of the {len(self._room)} demand rows")
        column[np.isnan(column)] = 0
        log, demand = InputLog(), self._tables["demand"]
        unfit = (column < 0) | (column != np.round(column))
        log.flag(demand.source, "permits", unfit, lambda row: f"{column[row]:g} is not a whole number >= 0")
        validation.check_permits(demand, column, self._room, self._settings, log)
        log.raise_errors()
        changed = self._copy()
        changed._column, changed._permits = column + 0.0, column.astype(np.int64)
        policy = self._settings.policy.model_copy(update={"permits": changed.issued_permits})
        changed._settings = self._settings.model_copy(update={"policy": policy})
        changed._notices = self._table_notices
        return changed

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
        """A new scenario with whole tables, or all the settings, exchanged."""
        tables = self._model_tables()
        kept: dict[str, Table | pd.DataFrame] = {**tables, **self._unused}
        if settings is not None and stated_format(settings) != self._settings.format:
            kept |= {name: table.as_given() for name, table in tables.items()}
        new = zip(ALL_TABLES, (links, lots, demand, nodes, periods, lot_periods), strict=True)
        given = {name: kept.get(name) if frame is None else frame for name, frame in new}
        changed = self._copy()
        changed._check(
            self._settings if settings is None else settings, given, InputLog(), str, self._notices
        )
        return changed

    def _copy(self) -> Self:
        twin = copy.copy(self)
        twin.__dict__.pop("fingerprint", None)
        return twin

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 of the content, the same however the files were saved."""
        settings = json.dumps(self._settings.as_dict(), sort_keys=True)
        return hashlib.sha256(
            (settings + self._tables_digest()).encode() + _bytes_of(self._column)
        ).hexdigest()

    def _tables_digest(self) -> str:
        if "digest" not in self._derived:
            digest = hashlib.sha256()
            for table, columns in self._schema.items():
                frame = self._table(table).frame
                frame = frame.assign(permits=0.0) if table == "demand" else frame
                numeric = {column.name for column in columns if column.numeric}
                for name in frame.columns:
                    digest.update(json.dumps([name, len(frame)]).encode())
                    digest.update(
                        _bytes_of(frame[name].to_numpy()) if name in numeric else _text_bytes(frame[name])
                    )
            self._derived["digest"] = digest.hexdigest()
        return self._derived["digest"]

    def same_but_permits(self, other: "Scenario") -> bool:
        """Whether the two differ in nothing but the allocation and its total."""
        ours, theirs = (override(s._settings.as_dict(), {"policy.permits": None}) for s in (self, other))
        return ours == theirs and (
            self._tables is other._tables or self._tables_digest() == other._tables_digest()
        )

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write a folder that `load` reads back, whole or not at all."""
        import tomli_w

        with staged_folder(folder, guard=None if overwrite else refuse_overwrite) as staging:
            write_text(staging / SETTINGS_FILE, tomli_w.dumps(self._settings.as_dict()))
            for name, columns in self._schema.items():
                frame = getattr(self, name)
                counts = {column.name: "Int64" for column in columns if column.kind == "count"}
                write_table(frame.astype(counts), staging / f"{name}.csv")

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError("a scenario cannot be changed; use with_settings, with_permits or replace")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        links, lots, rows = (len(self._tables[name].frame) for name in ("links", "lots", "demand"))
        return (
            f"<Scenario {self._settings.name!r}: {links:,} links, {lots:,} lots, {rows:,} demand rows, "
            f"policy {self._settings.policy.kind}>"
        )


def _parse_tables(
    given: Mapping[str, pd.DataFrame | Table | None], version: int, log: InputLog
) -> dict[str, Table]:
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


def _internal(settings: Settings) -> dict[str, bool]:
    """All that the check of the demand's groups and permits depends on."""
    return {name: group.internal for name, group in settings.groups.items()}


def _bytes_of(numbers: NDArray[np.float64]) -> bytes:
    return np.where(np.isnan(numbers), np.inf, numbers).astype("<f8").tobytes()  # NaN has many bit patterns


def _text_bytes(cells: pd.Series) -> bytes:
    """As a saved file spells the cells, so that a carried column of numbers survives saving and loading."""
    codes, distinct = pd.factorize(cells.map(str, na_action="ignore"))
    spelt = np.array([*(text.strip() for text in distinct), ""], dtype=object)
    return "\0".join(spelt[codes]).encode(errors="replace")
