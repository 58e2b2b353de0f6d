"""What `calibrate` returns, and its files."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.failures import CONVERGED
from parkpermit.models import CostFunctions
from parkpermit.results import BaseResult
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.conditions import numbers
from parkpermit.solvers import Result

ESTIMATES, COVARIANCE = "estimates.csv", "covariance.csv"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(BaseResult):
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
        functions: The user's own road or search time, if the fit had one.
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
    functions: CostFunctions | None = None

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

    def findings(self) -> dict[str, Any]:
        """The estimates, and how well they fit."""
        first, keys = next(iter(self.results.values())), self.estimates["key"]
        factors = {key: [cells_digest(s, key) for s in (self.original, self.scenario)] for key in keys}
        return {
            "status": CONVERGED if self.converged else "unfinished",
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
            "cost_functions": self.functions.replaced() if self.functions else {},
            "factor_cells": {key: digests for key, digests in factors.items() if digests[0]},
        }

    def provenance(self) -> dict[str, Any]:
        """The input is the scenario as it was given, and the settings are the fitted ones."""
        return super().provenance() | {"input_hash": self.original.fingerprint}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Its CSV files, by name."""
        fitted = {"estimates": self.estimates, "covariance": self.covariance.reset_index()}
        return fitted | {"fit": self.fit, "history": self.history}

    def parts(self) -> dict[str, Scenario]:
        """The fitted scenario has a folder."""
        return {"scenario": self.scenario}

    def overview(self) -> pd.DataFrame:
        """The estimates."""
        return self.estimates[["key", "value", "std_error", "start"]]

    def remarks(self) -> list[str]:
        """How well they fit, and the notices."""
        fit = f"Chi-square {self.chi_square:.6g} on {self.degrees_of_freedom} degrees of freedom."
        return [fit if self.converged else f"{fit} The fit is unfinished.", *self.notices]


def cells_digest(scenario: Scenario, key: str) -> str:
    """For a factor, a mark of the column that it multiplies: by this, it is never applied twice."""
    if not key.endswith(".factor"):
        return ""
    table, *_, column, _ = key.split(".")
    cells = scenario.column(table, column) if column == "permits" else numbers(scenario, table, column)
    cells = np.nan_to_num(cells, nan=-1.0)
    return hashlib.sha256(cells.astype("<f8").tobytes()).hexdigest()[:16]
