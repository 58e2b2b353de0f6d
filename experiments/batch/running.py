"""A batch from start to end: what is left to do, the runs, and runs.csv."""

import json
import math
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from parkpermit import storage
from parkpermit.errors import InputError
from parkpermit.execution.executor import Executor
from parkpermit.execution.runs import Run
from parkpermit.execution.store import RUNS, Store
from parkpermit.experiments.batch.job import INPUTS, BatchJob
from parkpermit.experiments.batch.plan import Plan, read_plan
from parkpermit.experiments.summaries import released_first
from parkpermit.notices import announce
from parkpermit.progress import counting
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.guards import require_usable

TABLE, PENDING = "runs.csv", "pending"
_SECONDS_BETWEEN_TABLES, _SHARE_SPENT_ON_TABLES = 10.0, 0.005
_MOST_NOTICES = 5
_LAST_COLUMNS = ["cause", "reason", "folder"]


def run_batch(
    batch: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str],
    jobs: int = 1,
    scheduler: str | None = None,
    *,
    settings: Mapping[str, object] | None = None,
    progress: bool = False,
    with_files: Iterable[str | Path] = (),
    against: Scenario | None = None,
) -> pd.DataFrame:
    """Does the runs that `out` does not hold yet. A failed run is a row, not an error.

    Args:
        batch: A batch file, or a mapping of the same shape, whose `scenario` may also be a `Scenario`.
        out: The folder for runs.csv and each run's own files.
        jobs: Worker processes on this machine; -1 for one on each core.
        scheduler: The address of a Dask scheduler, whose workers then do the runs.
        settings: Dotted keys to change in the scenario, for every run.
        progress: Whether to show a bar on standard error.
        with_files: TOML files of settings to lay over the scenario's, after those of the batch.
        against: The scenario from which gains are measured, in the place of the batch's own.

    Returns:
        The table in runs.csv, with a row for each run.
    """
    with Executor(jobs, scheduler) as executor:
        require_usable(Path(out))
        plan = read_plan(batch, settings or {}, executor.prepare, with_files, against)
        store = Store(Path(out))
        if (store.out / TABLE).exists() and not (store.out / INPUTS).is_dir():
            raise InputError(f"{store.out} holds a {TABLE} that no batch wrote; give another folder")
        job = BatchJob.of(plan)
        executor.enter_context(store.opened())
        pending = store.left_to_do(plan.names, "runs")
        if others := store.count_others(plan.names):
            announce(
                [f"{others:,} folders in {store.out / RUNS} are of other input; {TABLE} leaves them out."]
            )
        job.keep_inputs(store)
        _write_table(plan, store, pending)  # at once: an earlier batch's table would now mislead
        try:
            with closing(job.run_into(store, _runs(plan, set(pending)), executor)) as landed:
                _follow(landed, plan, store, pending, progress)
        finally:
            table = _write_table(plan, store, pending)
    return table


def _runs(plan: Plan, wanted: set[str]) -> Iterator[Run]:
    for name, point in plan.runs():
        if name in wanted:
            wanted.remove(name)  # two points of the grid may be the same run
            yield Run(name, plan.choices(point))


def _follow(landed: Iterator[str], plan: Plan, store: Store, pending: set[str], progress: bool) -> None:
    """Counts the runs as they land, passes on their first notices, and keeps runs.csv fresh."""
    heard = set(plan.scenario.notices)
    most_heard = len(heard) + _MOST_NOTICES
    table_due = time.monotonic() + _SECONDS_BETWEEN_TABLES
    with counting("Runs", len(pending), progress) as advance:
        for name in landed:
            pending.discard(name)
            if len(heard) < most_heard and (record := store.record(name)):
                announce(notice for notice in record["notices"] if notice not in heard)
                heard.update(record["notices"])
                if len(heard) >= most_heard:
                    announce(["Further notices are in each run's summary.json."])
            advance()
            if (began := time.monotonic()) >= table_due:
                _write_table(plan, store, pending)
                pause = (time.monotonic() - began) / _SHARE_SPENT_ON_TABLES
                table_due = began + max(_SECONDS_BETWEEN_TABLES, pause)


def _write_table(plan: Plan, store: Store, pending: set[str]) -> pd.DataFrame:
    """Makes runs.csv afresh from the runs' own records."""
    first = ["run", *plan.grid, "status"]
    columns: dict[str, list[Any]] = {key: [] for key in first}
    count, texts = len(plan.names), dict[str, str]()  # one copy of each text, however many runs repeat it
    for index, (name, point) in enumerate(plan.runs()):
        record = None if name in pending else store.record(name)
        row = record["row"] | {"folder": f"{RUNS}/{name}"} if record else {"status": PENDING}
        row |= {key: json.dumps(v) if isinstance(v, list | dict) else v for key, v in point.items()}
        for key, value in (row | {"run": index + 1}).items():
            if not columns.get(key):
                columns[key] = [math.nan] * count
            if value is not None:
                columns[key][index] = texts.setdefault(value, value) if isinstance(value, str) else value
    results = [key for key in columns if key not in (*first, *_LAST_COLUMNS)]
    order = first + released_first(results + _LAST_COLUMNS)
    table = pd.DataFrame(columns, columns=order, dtype=object)  # so that whole numbers stay whole
    storage.write_table(table, store.scratch / TABLE)
    (store.scratch / TABLE).replace(store.out / TABLE)
    return table.infer_objects()
