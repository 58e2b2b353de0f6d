"""Where runs are done: in this process, in worker processes, or on a cluster."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Self

from parkpermit.errors import InputError
from parkpermit.experiments.batch.cluster import connected, run_on_cluster
from parkpermit.experiments.batch.local import Workers
from parkpermit.experiments.batch.store import Store
from parkpermit.experiments.batch.work import Job, Run
from parkpermit.experiments.failures import explained


class Engine(ExitStack):
    """Leaving its block stops the workers, and frees the stores that it has opened."""

    def __init__(self, jobs: int, scheduler: str | None) -> None:
        if not isinstance(jobs, int) or (jobs < 1 and jobs != -1):
            raise InputError(f"jobs is {jobs!r}; give a whole number from 1 up, or -1 for every core")
        if scheduler is not None and jobs != 1:
            raise InputError("Give jobs or a scheduler, not both: on a cluster every worker is used")
        super().__init__()
        self._workers, self._scheduler = Workers(jobs), scheduler

    def __enter__(self) -> Self:
        self.enter_context(closing(self._workers))
        return self

    def prepare(self, runs: int) -> None:
        """Starts the workers, so that they load their libraries while the input is being checked."""
        self._workers.start(runs)

    def open(self, store: Store) -> None:
        """Reaches the scheduler first, so that a wrong address leaves nothing written."""
        self._client = None if self._scheduler is None else self.enter_context(connected(self._scheduler))
        self.enter_context(_disk_errors_explained())
        self.enter_context(store.opened())

    def run(self, job: Job, runs: Iterator[Run], store: Store) -> Generator[str, None, None]:
        """Yields each run's name once its folder has landed."""
        if self._client is None:
            return self._workers.run(job, runs, store)
        return run_on_cluster(job, runs, store, self._client)


@contextmanager
def _disk_errors_explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise explained(error) from error
