"""Runs whose outcomes are kept in a store, so that work which was stopped goes on where it was."""

import sys
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from parkpermit.errors import ParkPermitError
from parkpermit.execution.executor import Executor
from parkpermit.execution.store import Record, Store
from parkpermit.failures import explained, failure_summary
from parkpermit.notices import unannounced


class Run(NamedTuple):
    name: str  # a digest of everything that its outcome depends on
    choices: dict[str, Any]


class Outcome(NamedTuple):
    row: dict[str, Any]  # with a `status`; a run is done again unless that is `converged`
    notices: list[str]
    write: Callable[[Path], None] | None = None


class Job(ABC):
    """What many runs share."""

    @abstractmethod
    def do(self, run: Run) -> Outcome:
        """Whatever this raises becomes the run's failure."""

    def write_always(self, folder: Path, run: Run, failure: dict[str, Any] | None) -> None:  # noqa: B027
        """The files that a run leaves even if it fails."""

    def run_into(self, store: Store, runs: Iterable[Run], executor: Executor) -> Generator[str, None, None]:
        """Yields each run's name once its folder has landed."""
        with closing(executor.each(self._perform, runs)) as finished:
            for run, record in finished:
                store.keep(run.name, self._failed(run, record) if isinstance(record, Exception) else record)
                yield run.name

    def _perform(self, run: Run) -> Record:
        """A run's failure becomes its record. A failure to write is raised: no other would fare better."""
        began = time.perf_counter()
        with unannounced(), redirect_stdout(sys.stderr):
            try:
                outcome = self.do(run)
            except Exception as error:
                return self._failed(run, explained(error))
            files = _written(outcome.write, lambda folder: self.write_always(folder, run, None))
        return Record(outcome.row | {"run_seconds": time.perf_counter() - began}, outcome.notices, files)

    def _failed(self, run: Run, error: ParkPermitError) -> Record:
        failure = failure_summary(error)
        return Record(failure, [], _written(lambda folder: self.write_always(folder, run, failure)))


def _written(*writers: Callable[[Path], None] | None) -> dict[str, bytes]:
    """Files travel as bytes, for a worker may share no disk with the store."""
    with tempfile.TemporaryDirectory(prefix="parkpermit-") as name:
        folder = Path(name)
        for write in filter(None, writers):
            write(folder)
        return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}
