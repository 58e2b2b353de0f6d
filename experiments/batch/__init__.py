"""A grid of runs from one file, on one machine or a cluster, that can be killed and started again."""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from parkpermit.experiments.batch.cluster import connected, run_on_cluster
from parkpermit.experiments.batch.local import Workers
from parkpermit.experiments.batch.plan import Plan, read_plan
from parkpermit.experiments.batch.store import RUNS, Store
from parkpermit.experiments.batch.work import Job, Run
from parkpermit.experiments.failures import explained
from parkpermit.experiments.outputs import require_usable
from parkpermit.notices import announce
from parkpermit.progress import counting
from parkpermit.scenarios import InputError

__all__ = ["run_batch"]

_SECONDS_BETWEEN_TABLES, _SHARE_SPENT_ON_TABLES = 10.0, 0.005
_MOST_NOTICES = 5


def run_batch(
    batch: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str],
    jobs: int = 1,
    scheduler: str | None = None,
    *,
    settings: Mapping[str, object] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Does the runs that `out` does not hold yet, and returns runs.csv. A failed run is a row, not an error.

    batch: a batch file, or a mapping of the same shape, whose `scenario` may also be a `Scenario`.
    jobs: worker processes on this machine; -1 for one on each core.
    scheduler: the address of a Dask scheduler, whose workers then do the runs.
    settings: dotted keys to change in the scenario, for every run.
    """
    if not isinstance(jobs, int) or (jobs < 1 and jobs != -1):
        raise InputError(f"jobs is {jobs!r}; give a whole number from 1 up, or -1 for every core")
    if scheduler is not None and jobs != 1:
        raise InputError("Give jobs or a scheduler, not both: on a cluster every worker is used")
    require_usable(Path(out))
    with ExitStack() as stack:
        workers = stack.enter_context(closing(Workers(jobs)))
        plan, store = read_plan(batch, settings or {}, workers.start), Store(Path(out))
        job = Job.of(plan)
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        try:
            stack.enter_context(store.opened())
            pending = {name for name in plan.names if not store.is_finished(name)}
            _say_what_is_there(plan, store, pending)
            store.keep_inputs(plan, job.name, job.plugin_files)
            store.write_table(plan, pending)  # at once: an earlier batch's table would now mislead
            runs = _runs(plan, set(pending))
            landed = (
                workers.run(job, runs, store) if client is None else run_on_cluster(job, runs, store, client)
            )
            try:
                with closing(landed):
                    _follow(landed, plan, store, pending, progress)
            finally:
                table = store.write_table(plan, pending)
        except OSError as error:
            raise explained(error) from error
    return table


def _runs(plan: Plan, wanted: set[str]) -> Iterator[Run]:
    for name, point in plan.runs():
        if name in wanted:
            wanted.remove(name)  # two points of the grid may be the same run
            yield Run(name, plan.fixed | point)


def _say_what_is_there(plan: Plan, store: Store, pending: set[str]) -> None:
    if done := sum(name not in pending for name in plan.names):
        announce([f"{done:,} of {len(plan.names):,} runs are already done, and are kept."])
    if others := store.strangers(plan):
        announce([f"{others:,} folders in {store.out / RUNS} are of other input; runs.csv leaves them out."])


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
                announce(["Further notices are in each run's summary.json."] * (len(heard) >= most_heard))
            advance()
            if (began := time.monotonic()) >= table_due:
                store.write_table(plan, pending)
                pause = (time.monotonic() - began) / _SHARE_SPENT_ON_TABLES
                table_due = began + max(_SECONDS_BETWEEN_TABLES, pause)
