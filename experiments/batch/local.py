"""Runs on this machine: in this process, or in joblib's pool of worker processes."""

import os
import signal
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

from parkpermit.errors import SolverError
from parkpermit.experiments.batch.store import Store
from parkpermit.experiments.batch.work import Job, Run, perform, record_failure

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
WORKER_DIED = "The worker died during this run, perhaps for lack of memory. Use fewer jobs, or more memory."


class Workers:
    """If several are asked for, even one run goes to a worker, so that its crash is a row."""

    def __init__(self, jobs: int) -> None:
        self._jobs, self._in_process = jobs, jobs == 1
        self._pool: Any = None

    def start(self, runs: int) -> None:
        """Ahead of the first run, so that they load their libraries while the batch is being checked."""
        if not self._in_process:
            from joblib import cpu_count

            self._jobs = min(cpu_count() if self._jobs == -1 else self._jobs, runs)
            self._pool = started_pool(self._jobs)

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(kill_workers=True)

    def run(self, job: Job, runs: Iterator[Run], store: Store) -> Generator[str, None, None]:
        """Yields each run's name once its folder has landed."""
        if self._in_process:
            for run in runs:
                perform(job, run, store)
                yield run.name
            return
        while suspects := (yield from self._pooled(job, runs, store, self._jobs)):
            # A worker's death breaks the pool. Alone in one of its own, the run that caused it shows itself.
            for run in suspects:
                if store.is_finished(run.name):
                    yield run.name
                elif (yield from self._pooled(job, iter([run]), store, 1)):
                    with store.landing(run.name) as folder:
                        record_failure(folder, job, run, SolverError(WORKER_DIED))
                    yield run.name

    def _pooled(
        self, job: Job, runs: Iterator[Run], store: Store, jobs: int
    ) -> Generator[str, None, list[Run]]:
        """Ends with the runs that were under way when a worker died, if one did."""
        under_way: dict[Future, Run] = {}
        unsent: list[Run] = []
        try:
            self._pool = self._pool or started_pool(jobs)
            # Only a few runs are handed out ahead, so memory does not grow with the batch.
            while (unsent := list(islice(runs, 2 * jobs - len(under_way)))) or under_way:
                while unsent:
                    future = self._pool.submit(perform, job, unsent[0], store)
                    under_way[future] = unsent.pop(0)
                for future in wait(under_way, return_when=FIRST_COMPLETED).done:
                    future.result()
                    yield under_way.pop(future).name
        except BrokenExecutor:
            return [*under_way.values(), *unsent]
        finally:
            self.close()
        return []


def started_pool(jobs: int) -> Any:
    from joblib.externals.loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        jobs, initializer=_end_with_parent, initargs=(os.getpid(),), env=dict.fromkeys(_THREAD_LIMITS, "1")
    )
    with _deaf_to_interrupts():
        pool.submit(int)  # starts the workers
    return pool


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Workers started meanwhile inherit this, so that each does not report a Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _end_with_parent(parent: int) -> None:
    """A killed batch cannot stop its workers, so they watch for it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
