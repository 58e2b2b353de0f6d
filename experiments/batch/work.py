"""One run, wherever it takes place. A job carries all that a worker needs, so it reads no disk."""

import pickle
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, Self

import tomli_w
from threadpoolctl import ThreadpoolController

from parkpermit import storage
from parkpermit.experiments.batch.options import options_in, settings_in
from parkpermit.experiments.batch.plan import BATCH_FORMAT, Plan, digest
from parkpermit.experiments.batch.store import INPUTS, Store, seal
from parkpermit.experiments.failures import explained, failure_summary
from parkpermit.experiments.outputs import scalars
from parkpermit.experiments.plugins import Plugin, activate
from parkpermit.notices import unannounced
from parkpermit.scenarios import InputError, ParkPermitError, Scenario
from parkpermit.solvers.result import RESULT_FORMAT

_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have threads, and Pyomo is not safe among them


class Run(NamedTuple):
    name: str
    choices: dict[str, Any]


@dataclass(frozen=True)
class Job:
    """What the runs of a batch share."""

    name: str
    command: str
    scenario: bytes  # pickled for the journey, and unpacked once by each worker
    plugins: tuple[Plugin, ...]
    version: str

    @classmethod
    def of(cls, plan: Plan) -> Self:
        name = digest(plan.scenario.fingerprint, [plugin.source for plugin in plan.plugins])
        return cls(name, plan.command, pickle.dumps(plan.scenario), plan.plugins, _version())

    @property
    def plugin_files(self) -> list[str]:
        return [f"plugin-{number}.py" for number in range(1, len(self.plugins) + 1)]


def perform(job: Job, run: Run, store: Store) -> None:
    """For a worker on the batch's own machine."""
    with store.landing(run.name) as folder:
        _perform_into(folder, job, run)


def perform_remotely(job: Job, run: Run) -> dict[str, bytes]:
    """For a worker elsewhere: gives back the run's files."""
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory(prefix="parkpermit-") as folder:
        _perform_into(Path(folder), job, run)
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def record_failure(folder: Path, job: Job, run: Run, error: ParkPermitError) -> None:
    summary = failure_summary(error)
    storage.write_json(folder / "summary.json", {"format": RESULT_FORMAT} | summary)
    _write_recipe(folder, job, run)
    seal(folder, summary, [])


def _perform_into(folder: Path, job: Job, run: Run) -> None:
    """A run's failure becomes its record. A failure to write is raised: no later run would fare better."""
    try:
        if job.version != _version():
            raise InputError(f"A worker has parkpermit {_version()}; install {job.version} there too.")
        with _undisturbed():
            activate(job.plugins)
            scenario, options = _unpacked(job.scenario), options_in(job.command, run.choices)
            began = time.perf_counter()
            found = options.run(scenario.with_settings(settings_in(run.choices)))
            summary = found.summary()
    except Exception as error:
        record_failure(folder, job, run, explained(error))
        return
    found.write(folder)
    row = scalars(summary) | {"run_seconds": time.perf_counter() - began}
    _write_recipe(folder, job, run)
    seal(folder, row, summary["notices"])


def _write_recipe(folder: Path, job: Job, run: Run) -> None:
    """A batch file of this one run, on the copy of the input that the batch keeps."""
    inputs = f"../../{INPUTS}/{job.name}"
    recipe: dict[str, Any] = {"format": BATCH_FORMAT, "scenario": inputs, "command": job.command}
    if job.plugins:
        recipe["plugins"] = [f"{inputs}/{name}" for name in job.plugin_files]
    recipe["options"] = run.choices
    (folder / "run.toml").write_bytes(tomli_w.dumps(recipe).encode())


@contextmanager
def _undisturbed() -> Iterator[None]:
    """One numerical thread on every engine: workers do not fight, and sums are taken in the same order."""
    with _thread_pools(len(sys.modules)).limit(limits=1), unannounced(), redirect_stdout(sys.stderr):
        yield


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding the pools takes as long as a small run, so it is done again only after an import."""
    return ThreadpoolController()


@lru_cache(maxsize=1)
def _unpacked(scenario: bytes) -> Scenario:
    return pickle.loads(scenario)


@lru_cache(maxsize=1)
def _version() -> str:
    return version("parkpermit")
