"""A function on its way to a worker, and its value on the way back. No pickle is ever stored."""

import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

from threadpoolctl import ThreadpoolController

from parkpermit import __version__, registries
from parkpermit.errors import InputError, SolverError
from parkpermit.execution import plugins
from parkpermit.failures import explained
from parkpermit.notices import announce, collected

WORKER_DIED = "The worker died during this run, perhaps for lack of memory. Use fewer jobs, or more memory."
_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have threads, and Pyomo is not safe among them


class WorkerLost(SolverError):
    """A call that gave neither a value nor an error of its own."""


@dataclass(frozen=True)
class Parcel:
    """All that a worker needs, so that it reads no disk."""

    version: str
    plugins: tuple[plugins.Plugin, ...]
    registered: tuple[tuple[registries.Place, bytes], ...]
    function: bytes

    @classmethod
    def of(cls, function: Callable[[Any], Any]) -> Self:
        registered = []
        for place, entry in plugins.registered_elsewhere().items():
            try:
                registered.append((place, _pickled(entry)))
            except InputError as error:  # the work may not need it
                announce([f"The workers will not know '{place.name}'. {error}"])
        return cls(__version__, plugins.active(), tuple(registered), _pickled(function))


def call(parcel: Parcel, item: Any) -> bytes:
    """In a worker: the function's value or its error, with its notices."""
    value = error = None
    with _ONE_AT_A_TIME, collected() as notices, redirect_stdout(sys.stderr):
        try:
            function = _unpacked(parcel)
            with one_thread():
                value = function(item)
        except Exception as raised:
            error = explained(raised)
    return _pickled((value, error, notices))


def opened(reply: bytes) -> Any:
    """What `call` sent back, as if the function had run here."""
    value, error, notices = pickle.loads(reply)
    announce(notices)
    if error is not None:
        raise error
    return value


@lru_cache(maxsize=1)
def _unpacked(parcel: Parcel) -> Callable[[Any], Any]:
    if parcel.version != __version__:
        raise InputError(f"A worker has parkpermit {__version__}; install {parcel.version} there too.")
    plugins.activate(parcel.plugins)
    entries = {place: pickle.loads(entry) for place, entry in parcel.registered}
    for place in plugins.registered_elsewhere():  # a cluster's worker may have served somebody else
        registries.forget(place)
    registries.restore(entries)
    return pickle.loads(parcel.function)


def _pickled(thing: object) -> bytes:
    """A user's own modules go by value if they can: a worker may lack their files, or read newer ones."""
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in sys.modules.copy().items()
        if registries.is_users(module) and module.__name__ == name and name not in already
    ]
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        with suppress(Exception):
            return cloudpickle.dumps(thing)
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return cloudpickle.dumps(thing)
    except Exception as error:  # pickling raises whatever the object's own code does
        raise InputError(
            f"Your code cannot be sent to a worker ({error}); register it from a plugin, or use one job."
        ) from None


def one_thread() -> AbstractContextManager[Any]:
    """One numerical thread everywhere: workers do not fight, and sums are taken in the same order."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding the pools takes as long as a small solve, so it is done again only after an import."""
    return ThreadpoolController()
