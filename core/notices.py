"""Notices: things worth knowing that are no error. They go to the `parkpermit` logger."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

logger = logging.getLogger("parkpermit")


def announce(notices: Iterable[str]) -> None:
    for notice in notices:
        logger.warning("%s", notice)


def gist(notice: str) -> str:
    """The same for notices that differ only in their numbers."""
    return re.sub(r"\d[\d,.]*", "", notice)


@contextmanager
def unannounced() -> Iterator[None]:
    """For work that is done many times over, whose notices are given once or kept with its results."""
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


@contextmanager
def collected() -> Iterator[list[str]]:
    """Keeps the notices in a list, in place of giving them."""
    notices: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        notices.append(record.getMessage())
        return False

    logger.addFilter(keep)
    try:
        yield notices
    finally:
        logger.removeFilter(keep)
