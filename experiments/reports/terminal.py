"""Plain text for the terminal. Nothing in it is markup, so users' names stay text."""

import json
import logging
import shutil
import sys
import textwrap
from collections.abc import Mapping
from contextlib import suppress

from parkpermit.text import visible


def wrapped(text: str, indent: int = 2) -> str:
    """Text with its control characters made visible, and folded to the width of a terminal."""
    folder = textwrap.TextWrapper(
        max(shutil.get_terminal_size().columns, 40),
        subsequent_indent=" " * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join(map(folder.fill, visible(text).split("\n")))


def say(text: str = "") -> None:
    """To standard output."""
    print(wrapped(text))


def tell(text: str) -> None:
    """To standard error, where a log keeps each message on one line for `grep`."""
    with suppress(OSError):  # that nobody listens is no reason to stop
        print(wrapped(text) if sys.stderr.isatty() else visible(text), file=sys.stderr, flush=True)


def say_pairs(pairs: Mapping[str, str]) -> None:
    width = max(map(len, pairs), default=0) + 2
    for label, value in pairs.items():
        print(wrapped(f"  {label:<{width}}{value}", indent=width + 2))


def say_json(summary: Mapping[str, object]) -> None:
    from parkpermit.storage import plain

    print(json.dumps(plain(summary), indent=2, allow_nan=False))


class NoticePrinter(logging.Handler):
    """Prints each notice once."""

    def __init__(self) -> None:
        super().__init__()
        self._heard: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        notice = record.getMessage()
        if notice not in self._heard:
            self._heard.add(notice)
            tell(f"Notice: {notice}")
