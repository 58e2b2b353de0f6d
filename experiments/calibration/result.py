"""What `calibrate` returns, and its files."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from parkpermit import storage
from parkpermit.experiments.failures import CONVERGED
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result
from parkpermit.solvers.result import versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CALIBRATION_FORMAT = 1
ESTIMATES, COVARIANCE = "estimates.csv", "covariance.csv"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration:
    """Keys fitted to observations.

    Attributes:
        scenario: The scenario with the fitted values.
        original: The scenario as it was given.
        estimates: For each `key`, its `value` and `std_error`, the interval from `lower95` to `upper95`, its
            `start`, its bounds `low` and `high`, and `at_bound`. The standard error and the interval are NaN
            for a key that the observations do not fix.
        covariance: Of the estimates, by key in both directions.
        fit: The observations, with the `model`'s value for each and its `miss` in errors.
        history: A row for each trial: its values, and its `chi_square` or the `reason` why it has none.
        results: The fitted equilibrium under each policy that was observed.
        degrees_of_freedom: The observations, less the keys or mixtures of keys that they fix.
        confounded: The sets of keys that the observations cannot tell apart.
        converged: Whether the fit ended at a minimum. If not, a notice says why.
        notices: What a reader of the estimates should know.
    """

    scenario: Scenario
    original: Scenario
    estimates: pd.DataFrame
    covariance: pd.DataFrame
    fit: pd.DataFrame
    history: pd.DataFrame
    results: Mapping[str, Result]
    degrees_of_freedom: int
    confounded: list[list[str]]
    converged: bool
    notices: tuple[str, ...]

    @property
    def values(self) -> dict[str, float]:
        """The estimates by key, as `Scenario.with_settings` takes them."""
        return dict(zip(self.estimates["key"], self.estimates["value"].tolist(), strict=True))

    @property
    def chi_square(self) -> float:
        """The sum of the squared misses."""
        return float((self.fit["miss"] ** 2).sum())

    def worst_misses(self, count: int = 10) -> pd.DataFrame:
        """The observations that the model misses by the most errors, the worst first.

        Args:
            count: How many to give.
        """
        order = np.argsort(-self.fit["miss"].abs().to_numpy(), kind="stable")[:count]
        return self.fit.iloc[order][["observation", "value", "error", "model", "miss"]]

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        first, keys = next(iter(self.results.values())), self.estimates["key"]
        factors = {key: [cells_digest(s, key) for s in (self.original, self.scenario)] for key in keys}
        summary = {
            "format": CALIBRATION_FORMAT,
            "status": CONVERGED if self.converged else "unfinished",
            "scenario": self.scenario.settings.name,
            "chi_square": self.chi_square,
            "chi_square_at_start": self.history["chi_square"].iloc[0],
            "observations": len(self.fit),
            "degrees_of_freedom": self.degrees_of_freedom,
            "trials": len(self.history),
            "failed_trials": self.history["chi_square"].isna().sum(),
            "estimates": self.values,
            "std_errors": dict(zip(keys, self.estimates["std_error"], strict=True)),
            "not_identified": keys[self.estimates["std_error"].isna()].tolist(),
            "confounded": self.confounded,
            "at_bound": keys[self.estimates["at_bound"] != ""].tolist(),
            "policies": list(self.results),
            "formulation": first.formulation,
            "solver": first.solver,
            "residual": max(result.residual for result in self.results.values()),
            "notices": self.notices,
            "input_hash": self.original.fingerprint,
            "factor_cells": {key: digests for key, digests in factors.items() if digests[0]},
            "settings": self.scenario.settings.model_dump(mode="json"),
            "versions": versions(),
        }
        return {key: storage.plain(value) for key, value in summary.items()}

    def write(self, folder: str | PathLike[str]) -> None:
        """Writes into a folder that the caller is staging. Users want `save`.

        Args:
            folder: An empty folder.
        """
        storage.write_table(self.estimates, Path(folder, ESTIMATES))
        storage.write_table(self.covariance.reset_index(), Path(folder, COVARIANCE))
        storage.write_table(self.fit, Path(folder, "fit.csv"))
        storage.write_table(self.history, Path(folder, "history.csv"))
        self.scenario.save(Path(folder, "scenario"))
        storage.write_json(Path(folder, "summary.json"), self.summary())

    def save(self, folder: str | PathLike[str], report: bool = False) -> None:
        """Writes the summary, the tables and the fitted `scenario/`: all of them, or none.

        Args:
            folder: Where to write. An earlier result there is replaced.
            report: Whether to add report.html, with its figures and LaTeX tables.
        """
        from parkpermit.experiments.reports.saving import save

        save(self, folder, report)

    def plot(self) -> dict[str, "Figure"]:
        """Fitted against observed, and the worst misses, by name."""
        from parkpermit.experiments.reports.page import figures_of

        return figures_of(self)

    def _headline(self) -> str:
        unfinished = "" if self.converged else " The fit is unfinished."
        return (
            f"Chi-square {self.chi_square:.6g} on {self.degrees_of_freedom} degrees of freedom.{unfinished}"
        )

    def __repr__(self) -> str:
        table = self.estimates[["key", "value", "std_error", "start"]].to_string(index=False, na_rep="-")
        return f"{table}\n{self._headline()}"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in (self._headline(), *self.notices))
        return self.estimates.to_html(index=False, na_rep="-", escape=True) + lines


def cells_digest(scenario: Scenario, key: str) -> str:
    """For a factor, a mark of the column that it multiplies: by this, it is never applied twice."""
    if not key.endswith(".factor"):
        return ""
    table, *_, column, _ = key.split(".")
    cells = np.nan_to_num(scenario.column(table, column), nan=-1.0)
    return hashlib.sha256(cells.astype("<f8").tobytes()).hexdigest()[:16]
