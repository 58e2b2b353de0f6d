"""Saves a result of any kind as a folder: whole or not at all, and with nothing left of an earlier result."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from parkpermit import storage
from parkpermit.errors import InputError
from parkpermit.experiments.reports.kinds import view_of
from parkpermit.experiments.reports.periods import period_number
from parkpermit.progress import stage
from parkpermit.results import BaseResult
from parkpermit.scenarios import guards


def save(found: Any, folder: str | PathLike[str], report: bool = False, period: str | None = None) -> None:
    """Writes `found`'s own files. With `report` it also gets its page, LaTeX tables, figures and maps."""
    if period is not None:
        period_number(found.scenario, period)
    fault = None

    def guard(path: Path) -> None:
        guards.refuse_scenario_folder(path)
        if isinstance(found, BaseResult):
            found.refuse_folder(path)

    with storage.result_folder(folder, guard) as staging:
        found.write(staging)
        try:
            if report:
                _write_report(found, staging, period)
        except (InputError, OSError):
            raise
        except Exception as error:  # a figure that cannot be drawn must not cost a long search
            fault = error
    if fault:
        raise fault


def _write_report(found: Any, folder: Path, period: str | None) -> None:
    with stage("Writing the report"):
        from parkpermit.experiments.reports import geojson, page, web_map

        mapped = view_of(found).mapped()
        replace(page.report_of(found, period), beside_map=bool(mapped)).write(folder)
    if mapped:
        with stage("Writing the maps"):
            web_map.write_map(found, folder / "map.html", period)
            geojson.write_beside_tables(mapped, folder)
