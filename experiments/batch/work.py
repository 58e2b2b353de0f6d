"""One run, wherever it takes place. A job carries all that a worker needs, so it reads no disk."""

import pickle
import sys
import tempfile
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from parkpermit.errors import InputError, ParkPermitError
from parkpermit.experiments.batch.store import Store, files_in, seal
from parkpermit.experiments.failures import explained, failure_summary
from parkpermit.experiments.plugins import Plugin, activate
from parkpermit.notices import unannounced
from parkpermit.scenarios import Scenario

_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have threads, and Pyomo is not safe among them


class Run(NamedTuple):
    name: str  # a digest of everything that its outcome depends on
    choices: dict[str, Any]


class Outcome(NamedTuple):
    row: dict[str, Any]  # with a `status`; a run is done again unless that is `converged`
    notices: list[str]
    write: Callable[[Path], None] | None = None


@lru_cache(maxsize=1)
def _version() -> str:
    return version("parkpermit")


@dataclass(frozen=True, kw_only=True)
class Job(ABC):
    """What many runs share. The engines know nothing else of the work."""

    plugins: tuple[Plugin, ...]
    version: str = field(default_factory=_version)

    @abstractmethod
    def do(self, run: Run) -> Outcome:
        """Whatever this raises becomes the run's failure."""

    def write_always(self, folder: Path, run: Run, failure: dict[str, Any] | None) -> None:  # noqa: B027
        """The files that a run leaves even if it fails."""


def packed(scenario: Scenario) -> bytes:
    """For the journey to a worker only: no pickle is stored."""
    return pickle.dumps(scenario)


@lru_cache(maxsize=1)
def unpacked(scenario: bytes) -> Scenario:
    return pickle.loads(scenario)


def perform(job: Job, run: Run, store: Store) -> None:
    """For a worker on the machine that holds the store."""
    with store.landing(run.name) as folder:
        _perform_into(folder, job, run)


def perform_remotely(job: Job, run: Run) -> dict[str, bytes]:
    """For a worker elsewhere: gives back the run's files."""
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory(prefix="parkpermit-") as folder:
        _perform_into(Path(folder), job, run)
        return {name: path.read_bytes() for name, path in files_in(Path(folder)).items()}


def record_failure(folder: Path, job: Job, run: Run, error: ParkPermitError) -> None:
    failure = failure_summary(error)
    job.write_always(folder, run, failure)
    seal(folder, failure, [])


def _perform_into(folder: Path, job: Job, run: Run) -> None:
    """A run's failure becomes its record. A failure to write is raised: no later run would fare better."""
    try:
        if job.version != _version():
            raise InputError(f"A worker has parkpermit {_version()}; install {job.version} there too.")
        with _undisturbed():
            activate(job.plugins)
            began = time.perf_counter()
            outcome = job.do(run)
    except Exception as error:
        record_failure(folder, job, run, explained(error))
        return
    if outcome.write:
        outcome.write(folder)
    row = outcome.row | {"run_seconds": time.perf_counter() - began}
    job.write_always(folder, run, None)
    seal(folder, row, outcome.notices)


@contextmanager
def _undisturbed() -> Iterator[None]:
    """One numerical thread on every engine: workers do not fight, and sums are taken in the same order."""
    with _thread_pools(len(sys.modules)).limit(limits=1), unannounced(), redirect_stdout(sys.stderr):
        yield


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding the pools takes as long as a small run, so it is done again only after an import."""
    return ThreadpoolController()
