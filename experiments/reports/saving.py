"""Saves a result of any kind as a folder: whole or not at all, and with nothing left of an earlier result."""

from os import PathLike
from typing import Any

from parkpermit import storage
from parkpermit.errors import InputError
from parkpermit.scenarios import guards


def save(found: Any, folder: str | PathLike[str], report: bool = False) -> None:
    """Writes `found`'s own files. With `report` it also gets its page, LaTeX tables and figures."""
    fault = None
    with storage.result_folder(folder, guards.refuse_scenario_folder) as staging:
        found.write(staging)
        try:
            if report:
                from parkpermit.experiments.reports.page import report_of

                report_of(found).write(staging)
        except (InputError, OSError):
            raise
        except Exception as error:  # a figure that cannot be drawn must not cost a long search
            fault = error
    if fault:
        raise fault
