"""The three policies side by side, as in the paper's Table 3, and the social optimum as their yardstick."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from parkpermit import storage
from parkpermit.experiments import verdicts
from parkpermit.experiments.failures import CONVERGED, failure_summary, one_error
from parkpermit.experiments.measures import efficiency, formatted, label_of, measures_of, rows_to_show
from parkpermit.models import CostFunctions
from parkpermit.notices import announce
from parkpermit.progress import stage
from parkpermit.scenarios import InputError, ParkPermitError, Scenario
from parkpermit.scenarios.settings import POLICIES
from parkpermit.solvers import Result, SolverSettings, solve
from parkpermit.solvers.quantities import QUANTITIES, READINGS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COMPARISON_FORMAT = 1
OPTIMUM = "optimum"
_ABOVE_THE_OPTIMUM = (
    "Social welfare{} is higher under '{}' than at the optimum. The optimum is a local one, and adds its "
    "tolls to the scenario's own fees and fares, so it is a yardstick and not an upper bound."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns.

    Attributes:
        scenario: The scenario as it was given.
        results: The equilibrium under each policy that has one.
        failures: For each other policy, the reason why it has none.
    """

    scenario: Scenario
    results: Mapping[str, Result]
    failures: Mapping[str, ParkPermitError]

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a measure and one column a policy. NaN where there is no value."""
        optimum = self.results.get(OPTIMUM)
        columns = {policy: measures_of(result, optimum) for policy, result in self.results.items()}
        asked = [*POLICIES, *[OPTIMUM] * (OPTIMUM in {*self.results, *self.failures})]
        return pd.DataFrame(columns, pd.Index(QUANTITIES, name="measure"), asked, dtype=float)

    @property
    def labels(self) -> dict[str, str]:
        """Each measure in words, with its unit."""
        return {key: label_of(key, next(iter(self.results.values()))) for key in QUANTITIES}

    @property
    def efficiency(self) -> dict[str, float | None]:
        """Each policy's `social_welfare` over the optimum's. None without an optimum that gains something."""
        return {policy: efficiency(one, self.results.get(OPTIMUM)) for policy, one in self.results.items()}

    @property
    def verdicts(self) -> pd.DataFrame:
        """For each pair of policies, the gain by each measure of welfare, and the `verdict`.

        It is `better`, `worse` or `the same` only if it is so under both readings of rationing.
        """
        rows = []
        for (against, theirs), (policy, ours) in combinations(self._rivals.items(), 2):
            verdict, welfare = verdicts.welfare_verdict(ours, theirs), self.table.loc["welfare"]
            gains = welfare[policy] - welfare[against], verdict.gain, verdict.gain_free_rationing
            rows.append((policy, against, *gains, verdict.word))
        measures = ["welfare", *READINGS]
        table = pd.DataFrame(rows, columns=["policy", "against", *measures, "verdict"])
        return table.astype(dict.fromkeys(measures, float))

    @property
    def verdict(self) -> str:
        """The policy with most welfare under both readings; else `it depends`, `the same` or `undefined`."""
        return verdicts.winner(self._rivals)

    @property
    def conclusion(self) -> str:
        """The verdict as a sentence."""
        return verdicts.in_words({f"'{policy}'": result for policy, result in self._rivals.items()})

    @property
    def _rivals(self) -> dict[str, Result]:
        return {policy: self.results[policy] for policy in POLICIES if policy in self.results}

    @property
    def notices(self) -> tuple[str, ...]:
        """What there is to say of the comparison itself. Each result has its own notices too."""
        optimum = self.results.get(OPTIMUM)
        if optimum is None or optimum.social_welfare is None:
            return ()
        gains = {policy: verdicts.welfare_verdict(one, optimum) for policy, one in self._rivals.items()}
        for reading in ("gain", "gain_free_rationing"):
            if above := [policy for policy, v in gains.items() if (getattr(v, reading) or 0) > v.noise]:
                return (_ABOVE_THE_OPTIMUM.format(" with free rationing" * (reading != "gain"), above[0]),)
        if self.efficiency[OPTIMUM] is None:
            return ("Efficiency is undefined, for even the optimum gains nothing over no sharing.",)
        return ()

    def formatted(self) -> pd.DataFrame:
        """The table as text for people: rounded, and with labels for its index."""
        keys, labels = rows_to_show(self.table, self.scenario), self.labels
        rows = [
            [formatted(value, QUANTITIES[key].decimals) for value in self.table.loc[key].to_numpy()]
            for key in keys
        ]
        return pd.DataFrame(rows, pd.Index([labels[key] for key in keys], name="Measure"), self.table.columns)

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        policies = {
            policy: self.results[policy].summary() | {"efficiency": share}
            for policy, share in self.efficiency.items()
        }
        policies |= {policy: failure_summary(error) for policy, error in self.failures.items()}
        return {
            "format": COMPARISON_FORMAT,
            "status": "partial" if self.failures else CONVERGED,
            "scenario": self.scenario.settings.name,
            "table": storage.plain(self.table.to_dict()),
            "policies": {policy: policies[policy] for policy in self.table.columns},
            "verdict": self.verdict,
            "verdicts": storage.plain(self.verdicts.to_dict("records")),
            "notices": list(self.notices),
        }

    def write(self, folder: str | PathLike[str]) -> None:
        """Writes the tables and the summary. Users want `save`.

        Args:
            folder: One that the caller is staging.
        """
        table = self.table.assign(label=pd.Series(self.labels))
        columns = dict.fromkeys([*POLICIES, "label", *table])  # the optimum goes after the released columns
        storage.write_table(table[list(columns)].reset_index(), Path(folder, "comparison.csv"))
        storage.write_json(Path(folder, "summary.json"), self.summary())
        for policy, result in self.results.items():
            result.write(Path(folder, policy))

    def save(self, folder: str | PathLike[str], report: bool = False, period: str | None = None) -> None:
        """Writes summary.json, comparison.csv and a folder for each policy: all of them, or none.

        Args:
            folder: Where to write. An earlier result there is replaced.
            report: Whether to add report.html, with its tables, figures and maps.
            period: The period that the report maps. By default, that in which most cars are parked.
        """
        from parkpermit.experiments.reports.saving import save

        save(self, folder, report, period)

    def plot(self, period: str | None = None) -> dict[str, "Figure"]:
        """The comparison's figures, by name.

        Args:
            period: The period to map. By default, that in which most cars are parked.
        """
        from parkpermit.experiments.reports.page import figures_of

        return figures_of(self, period)

    def __repr__(self) -> str:
        reasons = "".join(f"\n{policy}: {error}" for policy, error in self.failures.items())
        return f"{self.formatted().to_string()}\n{self.conclusion}{reasons}"

    def _repr_html_(self) -> str:
        reasons = (f"<p><b>{policy}</b>: {escape(str(error))}</p>" for policy, error in self.failures.items())
        return self.formatted().to_html(escape=True) + f"<p>{escape(self.conclusion)}</p>" + "".join(reasons)


def compare(
    scenario: Scenario,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    *,
    optimum: bool = False,
    functions: CostFunctions | None = None,
) -> Comparison:
    """Solves the scenario under each policy. Raises only if none of them has a result.

    Args:
        scenario: The scenario, with the settings of booking and of permits. Its own `policy.kind` is ignored.
        formulation: As for `solve`, which chooses by size if neither this nor a solver is named.
        solver: A solver's name, or its settings.
        optimum: Whether to add the social optimum, and with it each policy's `efficiency`.
        functions: Your own road or search time.
    """
    results: dict[str, Result] = {}
    failures: dict[str, ParkPermitError] = {}
    policies, start = [*POLICIES, *[OPTIMUM] * optimum], None
    for number, policy in enumerate(policies, 1):
        try:
            with stage(f"Solving under '{policy}', {number} of {len(policies)}"):
                changed = under_policy(scenario, policy)
                results[policy] = start = solve(
                    changed, formulation, solver, start=start, functions=functions
                )
        except ParkPermitError as error:
            failures[policy] = error
    if not results:
        raise one_error(list(failures), list(failures.values()))
    compared = Comparison(scenario, results, failures)
    announce(compared.notices)
    return compared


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
