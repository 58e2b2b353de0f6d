"""Progress and time left, on standard error: a bar in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def counting(what: str, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """Gives the function to call after each piece of work."""
    if not shown or not total:
        yield lambda: None
    elif sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            *columns,
            "left",
            console=Console(stderr=True),
            refresh_per_second=2,
            speed_estimate_period=24 * 3600,  # one run can outlast the default of 30 s
            transient=True,
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task(what, total=total)
            yield lambda: bar.advance(task)
    else:
        yield _Lines(what, total).advance


class _Lines:
    def __init__(self, what: str, total: int) -> None:
        self.what, self.total, self.done = what, total, 0
        self.began = self.last_line = time.monotonic()

    def advance(self) -> None:
        self.done += 1
        now = time.monotonic()
        if self.done in (1, self.total) or now - self.last_line >= _SECONDS_BETWEEN_LINES:
            self.last_line = now
            left = timedelta(seconds=round((now - self.began) / self.done * (self.total - self.done)))
            with suppress(OSError):  # that nobody listens is no reason to stop
                print(f"{self.what}: {self.done:,}/{self.total:,}, {left} left", file=sys.stderr, flush=True)
