"""The parts of a study that do not depend on each other, on every core at once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from parkpermit import progress
from parkpermit.execution.executor import Executor

_MOST_WORKERS = 8  # a study has few parts
T = TypeVar("T")


class StudyWorkers:
    """With one job, each part is done in this process when its result is first asked for."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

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
        waiting = self._executor.start(partial(function, *arguments, **keywords))

        def result() -> T:
            with progress.stage(what):
                return waiting()

        return result


@contextmanager
def workers(jobs: int, scheduler: str | None = None) -> Iterator[StudyWorkers]:
    """Worker processes, which end with the block.

    Args:
        jobs: How many; -1 for one on each core.
        scheduler: The address of a Dask scheduler, whose workers are then used.
    """
    with Executor(jobs, scheduler) as executor:
        executor.prepare(_MOST_WORKERS)
        yield StudyWorkers(executor)
