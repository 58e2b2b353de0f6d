"""A batch's folder. A run's own folder is written aside and renamed, so it is there whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from parkpermit import storage
from parkpermit.experiments.batch.plan import Plan
from parkpermit.experiments.failures import CONVERGED
from parkpermit.notices import announce
from parkpermit.scenarios import InputError

RECORD, RECORD_FORMAT = "run.json", 1
RUNS, INPUTS, TABLE = "runs", "inputs", "runs.csv"
PENDING = "pending"


class Store:
    def __init__(self, out: Path) -> None:
        self.out = out.absolute()
        self._scratch = self.out / ".parkpermit-runs-partial"

    @contextmanager
    def opened(self) -> Iterator[None]:
        """One batch at a time has the folder. The system frees the lock if its holder is killed."""
        from filelock import FileLock, Timeout

        if (self.out / TABLE).exists() and not (self.out / INPUTS).is_dir():
            raise InputError(f"{self.out} holds a {TABLE} that no batch wrote; give another folder")
        for name in (RUNS, INPUTS):
            (self.out / name).mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.out / ".parkpermit-runs.lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            announce([f"Another batch is running in {self.out}; waiting for it to end."])
            lock.acquire()
        try:
            shutil.rmtree(self._scratch, ignore_errors=True)
            self._scratch.mkdir(exist_ok=True)
            yield
        finally:
            shutil.rmtree(self._scratch, ignore_errors=True)
            lock.release()

    @contextmanager
    def landing(self, name: str, under: str = RUNS) -> Iterator[Path]:
        """An empty folder that gets this name when the block ends well."""
        staging, target = self._scratch / uuid.uuid4().hex, self.out / under / name
        staging.mkdir()
        yield staging
        if target.exists():  # an earlier failure, or a damaged result
            target.rename(self._scratch / uuid.uuid4().hex)
        staging.rename(target)

    def keep_inputs(self, plan: Plan, name: str, plugin_files: list[str]) -> None:
        if not (self.out / INPUTS / name).exists():
            with self.landing(name, INPUTS) as folder:
                plan.scenario.save(folder)
                for plugin, file_name in zip(plan.plugins, plugin_files, strict=True):
                    storage.write_text(folder / file_name, plugin.source)

    def record(self, name: str) -> dict[str, Any] | None:
        """What a run left, unless any of its files is missing or cut short."""
        folder = self.out / RUNS / name
        try:
            record = json.loads((folder / RECORD).read_bytes())
            is_newer = record["format"] > RECORD_FORMAT
            if not is_newer:
                whole = all((folder / file).stat().st_size == size for file, size in record["bytes"].items())
                return record if whole and "status" in record["row"] else None
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None
        raise InputError(f"{folder} was written by a newer parkpermit; upgrade, or give another folder")

    def is_finished(self, name: str) -> bool:
        record = self.record(name)
        return record is not None and record["row"]["status"] == CONVERGED

    def strangers(self, plan: Plan) -> int:
        """How many runs are here that the plan does not name."""
        return len({path.name for path in (self.out / RUNS).iterdir()} - set(plan.names))

    def write_table(self, plan: Plan, pending: set[str]) -> pd.DataFrame:
        """Makes runs.csv afresh from the runs' own records."""
        columns: dict[str, list[Any]] = {key: [] for key in ("run", *plan.grid, "status")}
        count, texts = len(plan.names), dict[str, str]()
        for index, (name, point) in enumerate(plan.runs()):
            record = None if name in pending else self.record(name)
            row = record["row"] | {"folder": f"{RUNS}/{name}"} if record else {"status": PENDING}
            row |= {key: json.dumps(v) if isinstance(v, list | dict) else v for key, v in point.items()}
            for key, value in (row | {"run": index + 1}).items():
                if not columns.get(key):
                    columns[key] = [None] * count
                columns[key][index] = texts.setdefault(value, value) if isinstance(value, str) else value
        last = ["cause", "reason", "folder"]
        order = [key for key in columns if key not in last] + last
        table = pd.DataFrame(columns, columns=order, dtype=object)  # so that whole numbers stay whole
        storage.write_table(table, self._scratch / TABLE)  # where a kill's leavings are swept up
        (self._scratch / TABLE).replace(self.out / TABLE)
        return table.fillna(float("nan")).infer_objects()


def seal(folder: Path, row: Mapping[str, Any], notices: list[str]) -> None:
    """Adds the record. It needs no flush to the disk: a run whose record is damaged is done again."""
    sizes = {entry.name: entry.stat().st_size for entry in os.scandir(folder)}
    record = {"format": RECORD_FORMAT, "row": storage.plain(row), "notices": notices, "bytes": sizes}
    (folder / RECORD).write_text(json.dumps(record), encoding="utf-8")
