"""Progress and time left, on standard error: a bar in a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from parkpermit.text import visible

_SECONDS_OF_SILENCE, _SECONDS_BETWEEN_LINES = 2.5, 10.0
_stages: list[tuple[str | None, bool]] = []  # the innermost last; None while a bar shows the progress
_last_line = 0.0


@contextmanager
def stage(what: str | None, whole: bool = False) -> Iterator[None]:
    """Names the work in hand, for `status_lines` to show if it takes long.

    Args:
        what: The words to show, or None for silence.
        whole: Whether to show these words in the place of the stages inside this one.
    """
    _stages.append((what, whole))
    try:
        yield
    finally:
        _stages.pop()


@contextmanager
def status_lines(what: str) -> Iterator[None]:
    """After a few seconds of silence, says which stage is in hand. Quick work prints nothing."""
    began, ended = time.monotonic(), threading.Event()

    def watch() -> None:
        said = None
        while not ended.wait(_SECONDS_OF_SILENCE / 5):
            shown, now = _stage_in_hand(), time.monotonic()
            if shown:
                patience = _SECONDS_BETWEEN_LINES if shown == said else _SECONDS_OF_SILENCE
                if now - max(began, _last_line) >= patience:
                    said = shown
                    _print(f"{said}... ({now - began:.0f} s so far)")

    watcher = threading.Thread(target=watch, daemon=True)
    with stage(what):
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()


def _stage_in_hand() -> str | None:
    stages = _stages.copy()
    if not stages or any(what is None for what, _ in stages):
        return None
    return next((what for what, whole in stages if whole), stages[-1][0])


def _print(line: str) -> None:
    global _last_line
    _last_line = time.monotonic()
    with suppress(OSError):  # that nobody listens is no reason to stop
        print(visible(line) + "\n", end="", file=sys.stderr, flush=True)


@contextmanager
def counting(what: str, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """Gives the function to call after each piece of work."""
    if not shown or not total:
        yield lambda: None
    elif sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
        with (
            stage(None),
            progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                *columns,
                "left",
                console=Console(stderr=True),
                refresh_per_second=2,
                speed_estimate_period=24 * 3600,  # one run can outlast the default of 30 s
                transient=True,
                redirect_stdout=False,
            ) as bar,
        ):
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
            _print(f"{self.what}: {self.done:,}/{self.total:,}, {left} left")
