"""A scenario: checked settings and tables that never change."""

import copy
import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from parkpermit.errors import InputError
from parkpermit.notices import announce
from parkpermit.scenarios import validation
from parkpermit.scenarios.guards import refuse_overwrite
from parkpermit.scenarios.permits import allocation_in_force
from parkpermit.scenarios.reading.cells import clean_name
from parkpermit.scenarios.reading.columns import Table, parse_table
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.schema import REQUIRED_TABLES, SETTINGS_FILE, TABLES
from parkpermit.scenarios.settings import Settings, override, parse_settings
from parkpermit.storage import staged_folder, write_table, write_text


class Scenario:
    """Everything that an equilibrium depends on. Making one checks it, and lists every problem at once.

    The tables are handed out as copies. To change anything, make a new scenario with `with_settings`,
    `with_permits` or `replace`.
    """

    def __init__(
        self,
        settings: Mapping[str, Any] | Settings,
        links: pd.DataFrame,
        demand: pd.DataFrame,
        lots: pd.DataFrame | None = None,
        nodes: pd.DataFrame | None = None,
    ) -> None:
        given = {"links": links, "lots": lots, "demand": demand, "nodes": nodes}
        self._check(settings, given, InputLog())

    @classmethod
    def _assemble(
        cls,
        settings: Mapping[str, Any] | None,
        given: Mapping[str, pd.DataFrame | Table | None],
        log: InputLog,
        place: Callable[[str], str] = str,
    ) -> Self:
        """For readers and importers: from what could be read, adding to the `problems` met on the way."""
        scenario = cls.__new__(cls)
        scenario._check(settings, given, log, place)
        return scenario

    def _check(
        self,
        settings: Mapping[str, Any] | Settings | None,
        given: Mapping[str, pd.DataFrame | Table | None],
        log: InputLog,
        place: Callable[[str], str] = str,
        heard: tuple[str, ...] = (),
    ) -> None:
        tables: dict[str, Table] = {}
        for name, table in given.items():
            with log.gathering():
                if table is None and name in REQUIRED_TABLES:
                    raise InputError(f"{name} must be a pandas DataFrame, not None")
                frame = pd.DataFrame() if table is None else table
                tables[name] = (
                    frame if isinstance(frame, Table) else parse_table(frame, TABLES[name], name, log)
                )
        validation.check_tables(tables, log)
        self._tables = tables
        self._table_notices = tuple(log.notices)
        self._digests: dict[str, str] = {}  # shared by the scenarios that share these tables
        self._column = tables["demand"].frame["permits"].to_numpy() if "demand" in tables else np.empty(0)
        self._settle(settings, log, place, heard)

    def _settle(
        self,
        given: Mapping[str, Any] | Settings | None,
        log: InputLog,
        place: Callable[[str], str],
        heard: tuple[str, ...],
        checked_groups: Mapping[str, bool] | None = None,
    ) -> None:
        """Check the settings against the tables, and put the allocation in force."""
        settings, demand = None, self._tables.get("demand")
        if given is not None or not log.errors:
            with log.gathering():
                settings = parse_settings(given if given is not None else {}, place)
        if settings:
            validation.check_needs(settings, self._tables, place, log)
        if demand and not (settings and _internal(settings) == checked_groups):
            self._check_groups(demand, settings or given, log)
        if demand and settings:
            validation.check_total(demand, self._room, settings, place, log)
        log.raise_errors()
        assert settings and demand
        self._settings = settings
        self._permits, scaled = allocation_in_force(
            demand.frame, self._column, self._room, settings.policy.permits
        )
        self._notices = (*self._table_notices, *scaled)
        announce(notice for notice in self._notices if notice not in heard)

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
        return int(self._permits.sum())

    @property
    def notices(self) -> tuple[str, ...]:
        return self._notices

    def place(self, table: str, index: int) -> str:
        """Where a row was written, for a message: `demand.csv line 7`."""
        source = self._tables[table].source
        return source.place(index) if index < len(source.labels) else source.name

    def with_settings(self, changes: Mapping[str, object]) -> Self:
        """A new scenario with dotted keys set, such as `{"policy.permits": 2400}`."""
        changed = self._copy()
        settings = override(self._settings.as_dict(), changes)
        changed._settle(settings, InputLog(), str, self._notices, _internal(self._settings))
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
        policy = self._settings.policy.model_copy(update={"permits": changed.total_permits})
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
    ) -> Self:
        """A new scenario with whole tables, or all the settings, exchanged."""
        kept = self._tables | {"demand": Table(self.demand, self._tables["demand"].source)}
        new = {"links": links, "lots": lots, "demand": demand, "nodes": nodes}
        given = {name: kept[name] if frame is None else frame for name, frame in new.items()}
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
        if not self._digests:
            digest = hashlib.sha256()
            frames = (self.links, self.lots, self.demand.assign(permits=0.0), self.nodes)
            for frame, columns in zip(frames, TABLES.values(), strict=True):
                numeric = {column.name for column in columns if column.numeric}
                for name in frame.columns:
                    digest.update(json.dumps([name, len(frame)]).encode())
                    digest.update(
                        _bytes_of(frame[name].to_numpy()) if name in numeric else _text_bytes(frame[name])
                    )
            self._digests["tables"] = digest.hexdigest()
        return self._digests["tables"]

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
            for name, columns in TABLES.items():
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
