"""Workers on this machine, in joblib's pool of processes."""

import os
import signal
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

from parkpermit.execution.parcel import WORKER_DIED, Parcel, WorkerLost, call

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
Replies = Generator[tuple[Any, bytes | WorkerLost], None, Any]


class Pool:
    """If several workers are asked for, even one call goes to a worker, so that its crash can be told."""

    def __init__(self, jobs: int) -> None:
        from joblib import cpu_count  # unlike the system's count, it heeds affinity and containers

        self.size = cpu_count() if jobs == -1 else min(jobs, cpu_count())
        self._pool: Any = None

    def start(self, most: int) -> None:
        if self._pool is None:
            self.size = max(min(self.size, most), 1)
            self._pool = _started_pool(self.size)

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(kill_workers=True)

    def submit(self, parcel: Parcel, item: Any) -> Future:
        self.start(self.size)
        return self._pool.submit(call, parcel, item)

    def reply(self, future: Future) -> bytes | WorkerLost:
        try:
            return future.result()
        except BrokenExecutor:
            return WorkerLost(WORKER_DIED)

    def run(self, parcel: Parcel, items: Iterator[Any]) -> Replies:
        while suspects := (yield from self._until_a_death(parcel, items)):
            # A worker's death breaks the pool. Alone in a new one, the item that caused it shows itself.
            for item in suspects:
                if (yield from self._until_a_death(parcel, iter([item]))):
                    yield item, WorkerLost(WORKER_DIED)

    def _until_a_death(self, parcel: Parcel, items: Iterator[Any]) -> Replies:
        """Ends with the items that were under way when a worker died, if one did."""
        under_way: dict[Future, Any] = {}
        unsent: list[Any] = []
        try:
            while (unsent := list(islice(items, 2 * self.size - len(under_way)))) or under_way:
                while unsent:
                    future = self.submit(parcel, unsent[0])
                    under_way[future] = unsent.pop(0)
                for future in wait(under_way, return_when=FIRST_COMPLETED).done:
                    reply = future.result()
                    yield under_way.pop(future), reply
        except BrokenExecutor:
            return [*under_way.values(), *unsent]
        finally:
            if under_way or unsent:
                self.close()
        return []


def _started_pool(jobs: int) -> Any:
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
