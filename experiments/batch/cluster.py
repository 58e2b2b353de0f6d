"""Runs on a Dask cluster. Input travels with the tasks and files come back as bytes: no disk is shared."""

import logging
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parkpermit.errors import InputError, SolverError
from parkpermit.experiments.batch.local import WORKER_DIED
from parkpermit.experiments.batch.store import Store
from parkpermit.experiments.batch.work import Job, Run, perform_remotely, record_failure
from parkpermit.notices import announce

if TYPE_CHECKING:
    from distributed import Client, Future

_SECONDS_TO_CONNECT, _SECONDS_BETWEEN_LOOKS = 10, 2


@contextmanager
def connected(address: str) -> Iterator["Client"]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask; install it with: pip install 'parkpermit[dask]'") from None
    levels = {
        logger: logger.level for logger in map(logging.getLogger, ("distributed", "distributed.client"))
    }
    for logger in levels:
        logger.setLevel(logging.CRITICAL)  # they log a traceback for each error that we put into words
    try:
        try:
            client = Client(address, timeout=_SECONDS_TO_CONNECT)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"No Dask scheduler answers at '{address}' ({error}); give the address that "
                "`dask scheduler` prints, such as tcp://127.0.0.1:8786"
            ) from None
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close()
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def run_on_cluster(
    job: Job, runs: Iterator[Run], store: Store, client: "Client"
) -> Generator[str, None, None]:
    """Yields each run's name once its folder has landed. Dask itself repeats the runs of a lost worker."""
    # A task, not scattered data, so that the scheduler can make it again when its workers die.
    shared = client.submit(_same, job, pure=False)
    under_way: dict[Future, Run] = {}
    had_workers = True
    while True:
        with _answering():
            workers = len(client.nthreads())
            for run in islice(runs, max(2 * max(workers, 1) - len(under_way), 0)):
                under_way[client.submit(perform_remotely, shared, run, pure=False)] = run
            if not under_way:
                return
            if had_workers and not workers:
                announce(["The scheduler has no workers; waiting for some. Start them with `dask worker`."])
            had_workers = bool(workers)
            outcomes = [(under_way.pop(future), _outcome(future)) for future in _some_done(under_way)]
        for run, outcome in outcomes:
            with store.landing(run.name) as folder:
                if isinstance(outcome, SolverError):
                    record_failure(folder, job, run, outcome)
                else:
                    _write_files(folder, outcome)
            yield run.name


def _write_files(folder: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        path = folder / name
        if folder.resolve() in path.resolve().parents:  # whatever name a worker sends, it stays in here
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


def _same(job: Job) -> Job:
    return job


def _some_done(futures: dict["Future", Run]) -> list["Future"]:
    from distributed import wait

    with suppress(TimeoutError):
        wait(list(futures), timeout=_SECONDS_BETWEEN_LOOKS, return_when="FIRST_COMPLETED")
    return [future for future in futures if future.done()]


def _outcome(future: "Future") -> dict[str, bytes] | SolverError:
    from distributed import KilledWorker

    error: Any = future.exception()
    if error is None:
        return future.result()
    if isinstance(error, KilledWorker):
        return SolverError(WORKER_DIED)
    return SolverError(
        f"The cluster could not do this run ({type(error).__name__}: {error}). "
        "Check that the scheduler and every worker have this version of parkpermit, and a temporary folder."
    )


@contextmanager
def _answering() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Dask has many kinds for a broken connection, and they change
        raise SolverError(
            f"The Dask scheduler was lost ({type(error).__name__}). Finished runs are kept; "
            "give the same command again to do the rest."
        ) from error
