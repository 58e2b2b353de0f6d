"""Drawn keys that move nothing, whose bands would pass for certainty."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.errors import ParkPermitError
from parkpermit.execution.executor import Executor
from parkpermit.execution.runs import Run
from parkpermit.experiments.summaries import all_alike
from parkpermit.experiments.uncertainties.job import DrawJob
from parkpermit.failures import CONVERGED
from parkpermit.notices import unannounced

_CLEAR_CORRELATION = 5  # standard errors of a rank correlation
_FEWEST_TRIED, _SHARE_TRIED = 8, 0.125  # keys to try, at two solves each; the share is of the draws


def idle_keys(job: DrawJob, draws: pd.DataFrame, records: list[Any], executor: Executor) -> list[str]:
    """A key that the draws leave in doubt is moved alone, from its least and from its greatest draw."""
    solved = [number for number, record in enumerate(records) if record["row"]["status"] == CONVERGED]
    if len(solved) < 2:
        return []
    draws = draws.iloc[solved].reset_index(drop=True)
    figures = pd.DataFrame([_figures(records[number]["row"]) for number in solved]).dropna(axis="columns")
    if all_alike(figures.to_numpy()):
        return list(draws.columns)
    if len(draws.columns) == 1:
        return []
    outcomes = _standardised(figures.round(6))
    strongest = (_standardised(draws).T @ outcomes).abs().max(axis="columns") / (len(draws) - 1)
    doubtful = strongest[strongest < _CLEAR_CORRELATION / np.sqrt(len(draws))].sort_values().index
    tried = list(doubtful[: max(_FEWEST_TRIED, int(_SHARE_TRIED * len(draws)))])
    moves = executor.map(partial(_moves_something, job, draws, figures), tried)
    return [key for key, moved in zip(tried, moves, strict=True) if not moved]


def _moves_something(job: DrawJob, draws: pd.DataFrame, figures: pd.DataFrame, key: str) -> bool:
    least, greatest = int(draws[key].argmin()), int(draws[key].argmax())
    for here, there in ((least, greatest), (greatest, least)):
        draw, other = (draws.iloc[[number]].to_dict("records")[0] for number in (here, there))
        try:
            with unannounced():
                row = job.do(
                    Run("", {str(name): value for name, value in draw.items()} | {key: other[key]})
                ).row
        except ParkPermitError:
            return True
        moved = pd.Series(_figures(row)).reindex(figures.columns)
        if not all_alike(np.array([figures.iloc[here], moved], float)):
            return True
    return False


def _figures(row: dict[str, Any]) -> dict[str, float]:
    return {
        f"{policy} {name}": value
        for policy, measures in row["policies"].items()
        for name, value in measures.items()
        if isinstance(value, int | float)
    }


def _standardised(table: pd.DataFrame) -> pd.DataFrame:
    ranks = table.rank()
    return ((ranks - ranks.mean()) / ranks.std()).fillna(0.0)
