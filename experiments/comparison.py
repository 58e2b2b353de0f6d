"""The three policies side by side: the paper's Table 3."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from parkpermit import storage
from parkpermit.experiments.failures import CONVERGED, failure_summary, one_error
from parkpermit.experiments.measures import ROWS, formatted, label_of, measures_of
from parkpermit.models import CostFunctions
from parkpermit.scenarios import InputError, ParkPermitError, Scenario
from parkpermit.scenarios.settings import POLICIES
from parkpermit.solvers import Result, SolverSettings, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COMPARISON_FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Each policy is in `results` or, with the reason why it has none, in `failures`."""

    scenario: Scenario
    results: Mapping[str, Result]
    failures: Mapping[str, ParkPermitError]

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a measure and one column a policy. NaN where there is no value."""
        columns = {
            policy: measures_of(result, self.results.get("none")) for policy, result in self.results.items()
        }
        return pd.DataFrame(columns, pd.Index(ROWS, name="measure"), list(POLICIES), dtype=float)

    @property
    def labels(self) -> dict[str, str]:
        """Each measure in words, with its unit."""
        return {key: label_of(key, next(iter(self.results.values()))) for key in ROWS}

    def formatted(self) -> pd.DataFrame:
        """The table as text for people: rounded, and with labels for its index."""
        equity = self.scenario.settings.equity
        repeats_gini = (equity.measure, equity.basis, equity.sharing) == ("gini", "cost", "fixed")
        rows = {
            label: [formatted(value, ROWS[key].decimals) for value in self.table.loc[key].to_numpy()]
            for key, label in self.labels.items()
            if not (key == "equity" and repeats_gini)
        }
        return pd.DataFrame(list(rows.values()), pd.Index(rows, name="Measure"), self.table.columns)

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        policies = {policy: result.summary() for policy, result in self.results.items()}
        policies |= {policy: failure_summary(error) for policy, error in self.failures.items()}
        return {
            "format": COMPARISON_FORMAT,
            "status": "partial" if self.failures else CONVERGED,
            "scenario": self.scenario.settings.name,
            "table": storage.plain(self.table.to_dict()),
            "policies": {policy: policies[policy] for policy in POLICIES},
        }

    def write(self, folder: str | PathLike[str]) -> None:
        """Writes into a folder that the caller is staging. Users want `save`."""
        table = self.table.assign(label=pd.Series(self.labels)).reset_index()
        storage.write_table(table, Path(folder, "comparison.csv"))
        storage.write_json(Path(folder, "summary.json"), self.summary())
        for policy, result in self.results.items():
            result.write(Path(folder, policy))

    def save(self, folder: str | PathLike[str], report: bool = False) -> None:
        """Writes summary.json, comparison.csv and a folder for each policy: all of them, or none."""
        from parkpermit.experiments.reports.saving import save

        save(self, folder, report)

    def plot(self) -> dict[str, "Figure"]:
        """The comparison's figures, by name."""
        from parkpermit.experiments.reports.page import figures_of

        return figures_of(self)

    def __repr__(self) -> str:
        reasons = "".join(f"\n{policy}: {error}" for policy, error in self.failures.items())
        return self.formatted().to_string() + reasons

    def _repr_html_(self) -> str:
        reasons = (f"<p><b>{policy}</b>: {escape(str(error))}</p>" for policy, error in self.failures.items())
        return self.formatted().to_html(escape=True) + "".join(reasons)


def compare(
    scenario: Scenario,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    *,
    functions: CostFunctions | None = None,
) -> Comparison:
    """Solves the scenario under each policy. Raises only if none of the three has a result."""
    results: dict[str, Result] = {}
    failures: dict[str, ParkPermitError] = {}
    for policy in POLICIES:
        try:
            results[policy] = solve(under_policy(scenario, policy), formulation, solver, functions=functions)
        except ParkPermitError as error:
            failures[policy] = error
    if not results:
        raise one_error(list(failures), list(failures.values()))
    return Comparison(scenario, results, failures)


def under_policy(scenario: Scenario, policy: str) -> Scenario:
    """Raises `InputError` if the scenario lacks that policy's settings."""
    settings = scenario.settings.policy
    if policy == settings.kind:
        return scenario
    if policy == "permits" and settings.permits is None and scenario.demand["permits"].isna().all():
        raise InputError(
            "policy.permits: it is missing, and the permits policy needs it; set permits under [policy]"
        )
    return scenario.with_settings({"policy.kind": policy})
