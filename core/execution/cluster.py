"""Workers on a Dask cluster. Input travels with the tasks, so no disk need be shared."""

import logging
import pickle
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING, Any

from parkpermit.errors import InputError, SolverError
from parkpermit.execution.parcel import WORKER_DIED, Parcel, WorkerLost, call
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


class Cluster:
    """Dask itself repeats the calls of a lost worker."""

    def __init__(self, client: "Client") -> None:
        self._client = client

    def start(self, most: int) -> None:
        """Its workers are started by whoever runs the cluster."""

    def submit(self, parcel: "Parcel | Future", item: Any) -> "Future":
        # As bytes, for Dask would look for tasks of its own inside a tuple or a dict.
        return self._client.submit(_call, parcel, pickle.dumps(item), pure=False)

    def reply(self, future: "Future") -> bytes | WorkerLost:
        from distributed import KilledWorker

        with _answering():
            if (error := future.exception()) is None:
                return future.result()
        if isinstance(error, KilledWorker):
            return WorkerLost(WORKER_DIED)
        return WorkerLost(
            f"The cluster could not do this run ({type(error).__name__}: {error}). "
            "Check that the scheduler and every worker have this version of parkpermit."
        )

    def run(self, parcel: Parcel, items: Iterator[Any]) -> Generator[tuple[Any, Any], None, None]:
        with _answering():
            # A task, not scattered data, so that the scheduler can make it again when its workers die.
            shared = self._client.submit(_same, parcel, pure=False)
        under_way: dict[Future, Any] = {}
        had_workers = True
        while True:
            with _answering():
                workers = len(self._client.nthreads())
                for item in islice(items, max(2 * max(workers, 1) - len(under_way), 0)):
                    under_way[self.submit(shared, item)] = item
                if not under_way:
                    return
                if had_workers and not workers:
                    announce(
                        ["The scheduler has no workers; waiting for some. Start them with `dask worker`."]
                    )
                had_workers = bool(workers)
                done = _some_done(under_way)
            for future in done:
                yield under_way.pop(future), self.reply(future)


def _same(parcel: Parcel) -> Parcel:
    return parcel


def _call(parcel: Parcel, item: bytes) -> bytes:
    return call(parcel, pickle.loads(item))


def _some_done(futures: dict["Future", Any]) -> list["Future"]:
    from distributed import wait

    with suppress(TimeoutError):
        wait(list(futures), timeout=_SECONDS_BETWEEN_LOOKS, return_when="FIRST_COMPLETED")
    return [future for future in futures if future.done()]


@contextmanager
def _answering() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Dask has many kinds for a broken connection, and they change
        raise SolverError(
            f"The Dask scheduler was lost ({type(error).__name__}). Finished runs are kept; "
            "give the same command again to do the rest."
        ) from error
