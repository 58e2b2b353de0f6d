"""The one executor, which calls a function in this process, in worker processes, or on a cluster."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from functools import cache, cached_property
from numbers import Integral
from typing import Any, TypeVar

from parkpermit.errors import InputError
from parkpermit.execution.cluster import Cluster, connected
from parkpermit.execution.local import Pool
from parkpermit.execution.parcel import Parcel, WorkerLost, one_thread, opened
from parkpermit.progress import counting

__all__ = ["Executor"]

Item = TypeVar("Item")
Value = TypeVar("Value")


class Executor(ExitStack):
    """Workers get the function, the plugins and all that is registered. They end with its `with` block.

    Args:
        jobs: Worker processes on this machine, and at most one for each usable core; -1 for that many.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
    """

    def __init__(self, jobs: int = 1, scheduler: str | None = None) -> None:
        if not isinstance(jobs, Integral) or (jobs < 1 and jobs != -1):
            raise InputError(f"jobs is {jobs!r}; give a whole number from 1 up, or -1 for every core")
        if scheduler is not None and jobs != 1:
            raise InputError("Give jobs or a scheduler, not both: on a cluster every worker is used")
        super().__init__()
        self._jobs: int = int(jobs)
        self._scheduler: str | None = scheduler
        self.in_process: bool = jobs == 1 and scheduler is None

    @cached_property
    def _workers(self) -> Pool | Cluster:
        if self._scheduler is not None:
            return Cluster(self.enter_context(connected(self._scheduler)))
        return self.enter_context(closing(Pool(self._jobs)))

    def prepare(self, most: int) -> None:
        """Starts the workers or reaches the scheduler now, ahead of the first call.

        Args:
            most: The most calls that there will be at once. No more workers than that are started.
        """
        if not self.in_process:
            self._workers.start(most)

    def each(
        self, function: Callable[[Item], Value], items: Iterable[Item]
    ) -> Generator[tuple[Item, Value | WorkerLost], None, None]:
        """Yields each item with its value as they finish. An item whose worker died has a `SolverError`.

        Args:
            function: What it raises is raised here, and its notices are given here.
            items: Only a few are taken ahead, so memory does not grow with their number.
        """
        if self.in_process:
            for item in items:
                with one_thread():
                    value = function(item)
                yield item, value
            return
        with closing(self._workers.run(Parcel.of(function), iter(items))) as replies:
            for item, reply in replies:
                yield item, reply if isinstance(reply, WorkerLost) else opened(reply)

    def map(
        self, function: Callable[[Item], Value], items: Sequence[Item], progress: str | None = None
    ) -> list[Value]:
        """The function's values, in the order of the items.

        Args:
            function: As for `each`. The death of its worker is raised too.
            items: What to call it with.
            progress: What to call the items in a bar on standard error; None for no bar.
        """
        values: list[Any] = [None] * len(items)
        with counting(progress or "", len(items), progress is not None) as advance:
            for (index, _), value in self.each(lambda numbered: function(numbered[1]), enumerate(items)):
                if isinstance(value, WorkerLost):
                    raise value
                values[index] = value
                advance()
        return values

    def start(self, work: Callable[[], Value]) -> Callable[[], Value]:
        """Begins one call, and gives a function that waits for its value.

        Args:
            work: With no workers, it is called when its value is first asked for.
        """
        if self.in_process:
            return cache(work)
        future: Any = self._workers.submit(Parcel.of(lambda _: work()), None)

        @cache
        def value() -> Value:
            if isinstance(reply := self._workers.reply(future), WorkerLost):
                raise reply
            return opened(reply)

        return value
