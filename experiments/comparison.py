"""Policies side by side, as in the paper's Table 3, and the social optimum as their yardstick."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import pandas as pd

from parkpermit.execution.executor import Executor
from parkpermit.experiments import verdicts
from parkpermit.experiments.measures import (
    beyond_the_optimum,
    efficiency,
    elasticity_notices,
    formatted,
    label_of,
    measures_of,
    rows_to_show,
)
from parkpermit.experiments.solving import (
    Solving,
    SolvingInTurn,
    named_policies,
    under_policy,
    usual_policies,
)
from parkpermit.failures import CONVERGED, PARTIAL, failure_summary, one_error
from parkpermit.models import CostFunctions
from parkpermit.notices import announce
from parkpermit.progress import counting, stage
from parkpermit.results import BaseResult
from parkpermit.scenarios import InputError, ParkPermitError, Scenario
from parkpermit.scenarios.settings import OPTIMUM, POLICIES
from parkpermit.solvers import Result, SolverSettings
from parkpermit.solvers.arguments import require_scenario
from parkpermit.solvers.quantities import QUANTITIES, READINGS

_ABOVE_THE_OPTIMUM = (
    "Social welfare is higher under '{}' than at the optimum that was found, which is only a local one. "
    "Efficiency is then no share of the best that can be done."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(BaseResult):
    """What `compare` returns.

    Attributes:
        scenario: The scenario as it was given.
        results: The equilibrium under each policy that has one.
        failures: For each other policy, the reason why it has none.
        policies: All that were asked for, in their order.
        against: The scenario from which gains are measured, if it is another.
    """

    scenario: Scenario
    results: Mapping[str, Result]
    failures: Mapping[str, ParkPermitError]
    policies: tuple[str, ...] = ()
    against: Scenario | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a measure and one column a policy. NaN where there is no value."""
        optimum = self.results.get(OPTIMUM)
        columns = {policy: measures_of(result, optimum) for policy, result in self.results.items()}
        asked = list(self.policies or {**self.results, **self.failures})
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
            verdict = verdicts.welfare_verdict(ours, theirs)
            welfare = self.table.loc["welfare"]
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
        return {policy: result for policy, result in self.results.items() if policy != OPTIMUM}

    @property
    def reference(self) -> str:
        """The policy whose fee elasticity is judged: if there is one, that with plain fees."""
        return next(name for name in ("none", "assigned", *self._rivals, OPTIMUM) if name in self.results)

    @property
    def fee_elasticity(self) -> float | None:
        """That of the `reference` policy. `table` has each policy's."""
        return self.results[self.reference].fee_elasticity

    @cached_property
    def notices(self) -> tuple[str, ...]:
        """What there is to say of the comparison itself. Each result has its own notices too."""
        return (*self._on_efficiency(), *self._on_elasticity())

    def _on_efficiency(self) -> list[str]:
        optimum = self.results.get(OPTIMUM)
        if optimum is None or optimum.social_welfare is None:
            return []
        unbounded = beyond_the_optimum({policy: one.scenario for policy, one in self._rivals.items()})
        notices = list(unbounded.values())
        for policy, result in self._rivals.items():
            verdict = verdicts.welfare_verdict(result, optimum)
            if policy not in unbounded and (verdict.gain_free_rationing or 0) > verdict.noise:
                notices.append(_ABOVE_THE_OPTIMUM.format(policy))
        if self.efficiency[OPTIMUM] is None:
            notices.append("Efficiency is undefined, for even the optimum gains nothing over the baseline.")
        return notices

    def _on_elasticity(self) -> list[str]:
        result = self.results[self.reference]
        if why := QUANTITIES["fee_elasticity"].why_none(result):
            return [f"There is no fee elasticity to set beside the published ones, as {why}."]
        return elasticity_notices(result)

    def formatted(self) -> pd.DataFrame:
        """The table as text for people: rounded, and with labels for its index."""
        keys, labels = rows_to_show(self.table, self.scenario), self.labels
        rows = [
            [formatted(value, QUANTITIES[key].decimals) for value in self.table.loc[key].to_numpy()]
            for key in keys
        ]
        return pd.DataFrame(rows, pd.Index([labels[key] for key in keys], name="Measure"), self.table.columns)

    def findings(self) -> dict[str, Any]:
        """The table, each policy's own summary, and the verdicts."""
        policies = {
            policy: self.results[policy].summary()
            | {"efficiency": share, "fee_elasticity": self.results[policy].fee_elasticity}
            for policy, share in self.efficiency.items()
        }
        policies |= {policy: failure_summary(error) for policy, error in self.failures.items()}
        return {
            "status": PARTIAL if self.failures else CONVERGED,
            "table": self.table.to_dict(),
            "policies": {policy: policies[policy] for policy in self.table.columns},
            "verdict": self.verdict,
            "fee_elasticity": self.fee_elasticity,
            "verdicts": self.verdicts.to_dict("records"),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """comparison.csv."""
        table = self.table.assign(label=pd.Series(self.labels))
        released = [policy for policy in POLICIES if policy in table]
        columns = dict.fromkeys([*released, "label", *table])
        return {"comparison": table[list(columns)].reset_index()}

    def parts(self) -> Mapping[str, Result]:
        """Each policy's result has a folder."""
        return self.results

    def overview(self) -> pd.DataFrame:
        """The table as text."""
        return self.formatted()

    def remarks(self) -> list[str]:
        """The verdict, the notices, and why a policy has no result."""
        return [
            self.conclusion,
            *self.notices,
            *(f"{policy}: {error}" for policy, error in self.failures.items()),
        ]


def compare(
    scenario: Scenario,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    *,
    optimum: bool = False,
    functions: CostFunctions | None = None,
    policies: Iterable[str] | str | None = None,
    against: Scenario | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Comparison:
    """Solves the scenario under each policy. Raises only if none of them has a result.

    Args:
        scenario: The scenario, with the settings of booking and of permits.
        formulation: As for `solve`, which chooses by size if neither this nor a solver is named.
        solver: A solver's name, or its settings.
        optimum: Whether to add the social optimum, and with it each policy's `efficiency`.
        functions: Your own road or search time.
        policies: Those to solve. By default `none`, `booking`, `permits`, and any other that the scenario
            declares, or names as its own or as its baseline.
        against: The scenario from which gains are measured, in the place of `policy.baseline`.
        jobs: Worker processes on this machine; -1 for one on each core.
        scheduler: The address of a Dask scheduler, whose workers then solve the policies.
        progress: Whether to show the policies done, on standard error.
    """
    require_scenario(scenario)
    chosen = named_policies(scenario, policies or usual_policies(scenario))
    if optimum and OPTIMUM not in chosen:
        chosen.append(OPTIMUM)
    in_turn = SolvingInTurn(Solving(formulation, solver, functions, against))

    def solved(policy: str) -> Result | ParkPermitError:
        with stage(f"Solving under '{policy}', {chosen.index(policy) + 1} of {len(chosen)}"):
            try:
                return in_turn(under_policy(scenario, policy))
            except InputError as error:
                return error

    outcomes: dict[str, Any] = dict.fromkeys(chosen)
    with Executor(jobs, scheduler) as executor, counting("Policies", len(chosen), progress) as advance:
        executor.prepare(len(chosen))
        for policy, outcome in executor.each(solved, chosen):
            outcomes[policy] = outcome
            advance()
    results = {policy: one for policy, one in outcomes.items() if isinstance(one, Result)}
    failures = {policy: one for policy, one in outcomes.items() if isinstance(one, ParkPermitError)}
    if not results:
        raise one_error(list(failures), list(failures.values()))
    compared = Comparison(scenario, results, failures, tuple(chosen), against)
    announce(compared.notices)
    return compared
