"""A calibration's estimates, from its result or its folder, as a distribution to draw from."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, some_of
from parkpermit.experiments.calibration.curves import SECTION_OF
from parkpermit.experiments.calibration.result import (
    COVARIANCE,
    ESTIMATES,
    Calibration,
    cells_digest,
)
from parkpermit.failures import CONVERGED
from parkpermit.models import CostFunctions
from parkpermit.models.arrays import Floats
from parkpermit.scenarios import Scenario, keys
from parkpermit.scenarios.ranges import Range
from parkpermit.scenarios.reading.columns import Column, parse_table, read_columns
from parkpermit.scenarios.reading.log import InputLog

_ESTIMATE_COLUMNS = (
    Column("key", "name", required=True),
    Column("value", "number", required=True),
    *(Column(name, "number") for name in ("start", "low", "high")),
)
_AGAIN = "run calibrate again"


@dataclass(frozen=True, eq=False)
class Estimates:
    """`applied` holds the factors that the scenario's cells already have in them."""

    ranges: list[Range]
    values: Floats
    covariance: Floats
    applied: dict[str, float]
    summary: Mapping[str, Any] = field(default_factory=dict)  # the calibration's


def read_estimates(
    given: Calibration | str | PathLike[str], scenario: Scenario, varied: Collection[str], log: InputLog
) -> Estimates:
    """Without the `varied` keys, whose own ranges come first."""
    if isinstance(given, Calibration):
        table, covariance, summary = given.estimates, given.covariance, given.summary()
    else:
        table, covariance, summary = _read_folder(Path(given), log)
    if summary.get("status", CONVERGED) != CONVERGED:
        log.notices.append("The calibration was unfinished, so its covariance is only a rough guide.")
    if both := [key for key in table["key"] if key in varied]:
        log.notices.append(f"The range given for {some_of(both)} takes the place of the estimate.")
    applied = _applied_factors(table, summary.get("factor_cells", {}), scenario, log)
    table = table[~table["key"].isin(list(varied))]
    names = table["key"].tolist()
    matrix = covariance.reindex(index=names, columns=names).to_numpy(float)
    ranges = []
    for row, variance in zip(table.to_dict("records"), np.diag(matrix), strict=True):
        with log.gathering():
            ranges.append(_range(keys.describe(scenario, row["key"]), row, variance, log))
    if len(ranges) == len(names) > 0 and not _is_covariance(matrix):
        raise InputError(f"{COVARIANCE}: it is not symmetric and positive definite; {_AGAIN}")
    return Estimates(ranges, table["value"].to_numpy(float), matrix, applied, summary)


def functions_for(
    given: object, estimates: Estimates, scenario: Scenario, functions: CostFunctions | None
) -> CostFunctions | None:
    """Estimates hold only for the times with which they were fitted."""
    if functions is None and isinstance(given, Calibration):
        return given.functions
    at_hand = functions.replaced() if functions else {}
    for time, name in estimates.summary.get("cost_functions", {}).items():
        section = SECTION_OF[time]
        curve = estimates.summary["settings"][section]["curve"]
        if time not in at_hand and getattr(scenario.settings, section).curve != curve:
            raise InputError(
                f"The estimates were fitted with your own {time}, '{name}'. Give it as functions=, or "
                f"register it as the curve '{curve}' and use the fitted scenario."
            )
    return functions


def _read_folder(folder: Path, log: InputLog) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]:
    for name in (ESTIMATES, COVARIANCE, "summary.json"):
        if not (folder / name).is_file():
            raise InputError(f"{folder} has no {name}; give as the estimates the folder that calibrate wrote")
    try:
        summary = dict(json.loads((folder / "summary.json").read_bytes()))
        is_newer = summary["format"] > Calibration.FORMAT
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"{folder / 'summary.json'} cannot be read; {_AGAIN}") from None
    if is_newer:
        raise InputError(f"{folder} was written by a newer parkpermit; upgrade, or {_AGAIN}")
    own = InputLog()
    table = _read(folder / ESTIMATES, _ESTIMATE_COLUMNS, own).drop_duplicates("key")
    own.raise_errors()
    # The reader folds the case of a header, and keys have case: so these columns go by their place.
    cells = read_columns(folder / COVARIANCE, _ESTIMATE_COLUMNS[:1], own)
    places = [f"column_{number}" for number in range(2, len(cells.columns) + 1)]
    columns = [_ESTIMATE_COLUMNS[0], *(Column(place, "number") for place in places)]
    matrix = parse_table(cells.set_axis(["key", *places], axis=1), columns, COVARIANCE, own).frame
    own.raise_errors()
    log.notices += own.notices
    covariance = matrix.set_index("key").set_axis(cells.columns[1:], axis=1)
    if not (covariance.index.is_unique and covariance.columns.is_unique):
        raise InputError(f"{COVARIANCE}: a key is repeated; {_AGAIN}")
    return table, covariance, summary


def _read(path: Path, columns: tuple[Column, ...], log: InputLog) -> pd.DataFrame:
    return parse_table(read_columns(path, columns, log), columns, path.name, log).frame


def _range(key: keys.Key, row: Mapping[Any, Any], variance: float, log: InputLog) -> Range:
    if not variance > 0:
        raise InputError(
            f"{key.name}: the calibration gives it no standard error; give it a range with "
            f"--vary {key.name}=LOW:HIGH, or fix it and {_AGAIN}"
        )
    low, high = float(np.fmax(row["low"], key.low)), float(np.fmin(row["high"], key.high))
    if not low <= row["value"] <= high or (key.positive and not row["value"]):
        raise InputError(f"{key.name}: its estimate, {row['value']:g}, is outside its bounds; {_AGAIN}")
    is_factor = key.name.endswith(".factor")
    if (
        key.value is not None
        and not is_factor
        and not np.isclose(key.value, [row["value"], row["start"]]).any()
    ):
        log.notices.append(
            f"{key.name} is {key.value:g} in the scenario, but is drawn about its estimate, {row['value']:g}."
        )
    return Range(key, low, high)


def _is_covariance(matrix: Floats) -> bool:
    correlation = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    return np.allclose(correlation, correlation.T, atol=1e-4) and np.linalg.eigvalsh(correlation)[0] > 0


def _applied_factors(
    table: pd.DataFrame, digests: Mapping[str, list[str]], scenario: Scenario, log: InputLog
) -> dict[str, float]:
    """The scenario may be the one that was calibrated, or the fitted one, and factors compound."""
    applied = {}
    for key, value in zip(table["key"], table["value"], strict=True):
        with log.gathering():
            if key not in digests or not keys.describe(scenario, key):
                continue
            if (now := cells_digest(scenario, key)) == digests[key][0]:
                continue
            column = "." + key.split(".")[-2]
            if not value or any(other.endswith(column) for other in table["key"]):
                raise InputError(
                    f"{key}: this factor cannot be taken out of the fitted cells again; "
                    "give the scenario as it was before the calibration"
                )
            if now != digests[key][1]:
                log.notices.append(
                    f"The cells of {key} have changed since the calibration. They are taken to have its "
                    f"estimate, {value:g}, in them already."
                )
            applied[key] = float(value)
    return applied
