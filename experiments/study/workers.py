"""The parts of a study that do not depend on each other, on every core at once."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

from parkpermit import progress
from parkpermit.errors import SolverError
from parkpermit.experiments.batch.local import WORKER_DIED, started_pool
from parkpermit.notices import announce, logger

T = TypeVar("T")


class StudyWorkers:
    """With no pool, each part is done in this process when its result is first asked for."""

    def __init__(self, pool: Any = None) -> None:
        self._pool = pool

    def start(
        self, what: str, function: Callable[..., T], /, *arguments: Any, **keywords: Any
    ) -> Callable[[], T]:
        """Begins a call, and gives a function that waits for its result.

        Args:
            what: The work in words, shown while someone waits for it.
            function: What to call.
            *arguments: Its arguments.
            **keywords: Its keyword arguments.
        """
        work = partial(function, *arguments, **keywords)
        future = self._pool and self._pool.submit(_with_notices, work)

        @cache
        def result() -> T:
            with progress.stage(what):
                if future is None:
                    return work()
                try:
                    found, notices = future.result()
                except BrokenExecutor:
                    raise SolverError(WORKER_DIED) from None
            announce(notices)
            return found

        return result


@contextmanager
def workers(jobs: int) -> Iterator[StudyWorkers]:
    """Worker processes, which end with the block.

    Args:
        jobs: How many; -1 for one on each core.
    """
    from joblib import cpu_count

    jobs = cpu_count() if jobs == -1 else jobs
    pool = started_pool(min(jobs, 8)) if jobs > 1 else None  # a study has few parts
    try:
        yield StudyWorkers(pool)
    finally:
        if pool is not None:
            pool.shutdown(kill_workers=True)


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.notices: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.notices.append(record.getMessage())


def _with_notices(work: Callable[[], T]) -> tuple[T, list[str]]:
    logger.addHandler(collector := _Collector())
    try:
        return work(), collector.notices
    finally:
        logger.removeHandler(collector)
