"""What a sweep found, as tables and as a verdict."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from parkpermit.experiments import summaries, verdicts
from parkpermit.failures import CONVERGED, PARTIAL, failure_summary
from parkpermit.results import BaseResult
from parkpermit.scenarios import ParkPermitError, Scenario, keys
from parkpermit.scenarios.tastes import differing_tastes
from parkpermit.solvers import Result
from parkpermit.solvers.quantities import HEADLINES, summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from parkpermit.surrogate import SearchResult


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(BaseResult):
    """What `sweep` returns.

    Attributes:
        scenario: The scenario as it was given.
        key: The setting or cells that were varied.
        values: The key's value at each step.
        objective: What the allocation was optimised for at each step, if it was.
        steps: For each value, its result or the error that stopped it.
        against: The scenario from which gains are measured, if it is another.
    """

    scenario: Scenario
    key: str
    values: tuple[Any, ...]
    objective: str | None
    steps: tuple["Result | SearchResult | ParkPermitError", ...]
    against: Scenario | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a step: the key, `status`, the summary's scalars, and for a failure its `reason`."""
        rows = pd.DataFrame([summaries.scalars(summary) for summary in self._summaries])
        last = ["cause", "reason"]
        columns = [name for name in dict.fromkeys(["status", *rows, *HEADLINES]) if name not in last]
        table = rows.reindex(columns=summaries.released_first(columns + last)).astype(
            dict.fromkeys(HEADLINES, float)
        )
        table.insert(0, self.key, pd.Series(self.values))
        return table

    @cached_property
    def _summaries(self) -> list[dict[str, Any]]:
        return [
            failure_summary(step) if isinstance(step, ParkPermitError) else step.summary()
            for step in self.steps
        ]

    @property
    def failures(self) -> dict[str, ParkPermitError]:
        """The error of each step that has no result, by `KEY=VALUE`."""
        return {
            f"{self.key}={value}": step
            for value, step in zip(self.values, self.steps, strict=True)
            if isinstance(step, ParkPermitError)
        }

    @property
    def results(self) -> dict[str, Result]:
        """The equilibrium of each step that has one, by `KEY=VALUE`."""
        return {
            f"{self.key}={value}": step if isinstance(step, Result) else step.result
            for value, step in zip(self.values, self.steps, strict=True)
            if not isinstance(step, ParkPermitError)
        }

    @property
    def verdict(self) -> str:
        """The step with most welfare under both readings; else `it depends`, `the same` or `undefined`."""
        can_rank = self.has_one_baseline and not self._moves_tastes
        return verdicts.winner(self._rivals) if can_rank else verdicts.UNDEFINED

    @property
    def conclusion(self) -> str:
        """The verdict as a sentence."""
        if self._moves_tastes:
            return f"{self.key} changes how welfare is measured, so welfare does not rank the steps."
        if self.has_one_baseline:
            return verdicts.in_words(self._rivals)
        return (
            f"Each step's welfare is against its own baseline, at the same {self.key}, so it does not rank "
            "the steps. To rank them, measure all from one scenario with --against."
        )

    @property
    def _moves_tastes(self) -> bool:
        steps = [result.scenario for result in self.results.values()]
        return any(differing_tastes(steps[0], step) for step in steps[1:])

    @property
    def _rivals(self) -> dict[str, Result]:
        """The optimum is a yardstick."""
        return {name: result for name, result in self.results.items() if result.policy != "optimum"}

    @property
    def has_one_baseline(self) -> bool:
        """Whether every step's gains are measured from the same equilibrium, and so can be ranked."""
        return self.against is not None or not keys.changes_the_baseline(self.key, self.scenario)

    @property
    def notices(self) -> tuple[str, ...]:
        """What there is to say of the sweep itself. Each step has its own notices too."""
        kind = "permits" if self.objective else self.scenario.settings.policy.kind
        solved = {kind} if self.against else {kind, self.scenario.settings.policy.baseline}
        readers = keys.policies_that_read(self.key, self.scenario)
        if readers and not solved & set(readers):
            return (
                f"{self.key} has no effect under the policy '{kind}'; set policy.kind to '{readers[0]}'.",
            )
        figures = self.table.loc[self.table["status"] == CONVERGED].reindex(columns=summarised())
        are_all_known = not self.scenario.settings.variants
        if are_all_known and len(self.results) > 1 and summaries.all_alike(figures.to_numpy(float)):
            return (f"{self.key} moves no result between these values. Does this scenario use it?",)
        return ()

    @property
    def allocations(self) -> pd.DataFrame:
        """The permits of each demand row, at each step that has a result."""
        columns = ["origin", "destination", "group", "users"]
        frames = [
            step.scenario.demand[columns].assign(
                **{self.key: [value] * len(step.scenario.permits)}, permits=step.scenario.permits
            )
            for value, step in zip(self.values, self.steps, strict=True)
            if not isinstance(step, ParkPermitError)
        ]
        return pd.concat(frames, ignore_index=True)[[self.key, *columns, "permits"]]

    def headlines(self) -> pd.DataFrame:
        """The columns of the table that people read first, less those with no value."""
        return self.table[[self.key, "status", *HEADLINES]].dropna(axis="columns", how="all")

    def findings(self) -> dict[str, Any]:
        """Each step's own summary, and the verdict."""
        return {
            "status": PARTIAL if self.failures else CONVERGED,
            "key": self.key,
            "objective": self.objective,
            "steps": [
                {self.key: value} | summary
                for value, summary in zip(self.values, self._summaries, strict=True)
            ],
            "verdict": self.verdict,
            "one_baseline": self.has_one_baseline,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """sweep.csv and, if the allocation was optimised, allocations.csv."""
        return {"sweep": self.table} | ({"allocations": self.allocations} if self.objective else {})

    def overview(self) -> pd.DataFrame:
        """The headlines."""
        return self.headlines()

    def remarks(self) -> list[str]:
        """The notices, and why a step has no result."""
        return [*self.notices, *(f"{step}: {error}" for step, error in self.failures.items())]

    def plot(self, period: str | None = None) -> "Figure":
        """Prices, welfare, revenue and equity at each step.

        Args:
            period: Not used: the figure has no map.
        """
        return super().plot(period)["sweep"]
