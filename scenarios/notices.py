"""Notices: things worth knowing that are no error. They go to the `parkpermit` logger."""

import logging
from collections.abc import Iterable

logger = logging.getLogger("parkpermit")


def announce(notices: Iterable[str]) -> None:
    for notice in notices:
        logger.warning("%s", notice)
