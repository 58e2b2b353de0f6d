"""Everything that the study computes, before it is laid out."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from parkpermit.experiments.comparison import Comparison
from parkpermit.experiments.sweeps import Sweep
from parkpermit.failures import CONVERGED, listed
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.permits import internal_rows
from parkpermit.surrogate import SearchResult

METHOD_NAMES = {
    "kriging": "Kriging",
    "rbf": "RBF",
    "ga": "GA",
    "perturbation": "Perturbation",
    "exchange": "Exchange",
}
SIGNS = {"welfare": 1, "equity": -1}  # times the value, more is better


@dataclass(frozen=True, eq=False)
class Findings:
    """What a study found. The mappings are by objective: `equity` and `welfare`.

    Attributes:
        comparison: The three policies.
        kriging: The paper's search.
        exchange: Ours.
        rotating: The fairest allocation when people take turns with their row's permits.
        sweeps: Over the number of permits, with the best allocation at each.
        frontier: Between equity and welfare.
        runs: From `run_batch`, over objective, method and seed; empty until they are done.
    """

    comparison: Comparison
    kriging: Mapping[str, SearchResult]
    exchange: Mapping[str, SearchResult]
    rotating: SearchResult
    sweeps: Mapping[str, Sweep]
    frontier: pd.DataFrame
    runs: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def scenario(self) -> Scenario:
        """The scenario that was studied."""
        return self.comparison.scenario

    @property
    def finished_runs(self) -> pd.DataFrame:
        """The rows of `runs` that converged."""
        return self.runs[self.runs["status"] == CONVERGED]

    @property
    def failures(self) -> list[str]:
        """The policies, steps and runs that gave no result, with the reasons."""
        parts = [self.comparison.failures, *(sweep.failures for sweep in self.sweeps.values())]
        runs = self.runs[self.runs["status"] != CONVERGED].set_index("run")["reason"]
        reasons = {name: str(error) for part in parts for name, error in part.items()}
        return listed(reasons | {f"run {number}": str(reason) for number, reason in runs.items()})

    def best(self, objective: str) -> SearchResult:
        """The better of the searches by `exchange` and by Kriging.

        Args:
            objective: `equity` or `welfare`.
        """
        both = self.exchange[objective], self.kriging[objective]
        return max(both, key=lambda found: SIGNS[objective] * found.value)

    def by_seed(self, objective: str, column: str = "value") -> pd.DataFrame:
        """One row a seed and one column a method.

        Args:
            objective: `equity` or `welfare`.
            column: Which column of `runs` to show.
        """
        runs = self.finished_runs[self.finished_runs["objective"] == objective]
        return runs.pivot(index="seed", columns="method", values=column)[runs["method"].unique()]


def carless(scenario: Scenario) -> tuple[int, float]:
    """The permits of internal people who have no mode by car, and those people's share of all internal."""
    demand, groups = scenario.demand, scenario.settings.groups
    no_car = [name for name, group in groups.items() if set(group.modes) <= {"transit", "outside"}]
    users, internal = demand["users"], internal_rows(demand, scenario.settings)
    rows = internal & demand["group"].isin(no_car).to_numpy()
    return int(scenario.permits[rows].sum()), float(users[rows].sum() / users[internal].sum())
