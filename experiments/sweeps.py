"""One key through a range of values, with the allocation as given or re-optimised at each step."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from parkpermit import storage
from parkpermit.experiments import outputs, verdicts
from parkpermit.experiments.failures import CONVERGED, failure_summary, one_error
from parkpermit.experiments.ranges import parse_values
from parkpermit.models import CostFunctions
from parkpermit.models.formulations import REDUCED
from parkpermit.notices import announce, unannounced
from parkpermit.progress import counting
from parkpermit.scenarios import InputError, ParkPermitError, Scenario, keys, load
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.solvers import Result, SolverSettings, solve
from parkpermit.solvers.settings import paired

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from parkpermit.surrogate import SearchResult

SWEEP_FORMAT = 1
_HEADLINES = [
    "permit_price",
    "booking_shadow_price",
    "welfare",
    "revenue",
    "equity",
    "social_welfare",
    "social_welfare_free_rationing",
]
_POLICY_THAT_READS = {
    "policy.permits": "permits",
    "policy.holders_may_cruise": "permits",
    "policy.permit_span": "permits",
    "policy.price_floor": "permits",
    "policy.price_ceiling": "permits",
    "policy.auctioned": "permits",
    "policy.trade_cost": "permits",
    "policy.booking_fee": "booking",
    "policy.shared_spaces": "booking",
}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What `sweep` returns.

    Attributes:
        scenario: The scenario as it was given.
        key: The setting or cells that were varied.
        values: The key's value at each step.
        objective: What the allocation was optimised for at each step, if it was.
        steps: For each value, its result or the error that stopped it.
    """

    scenario: Scenario
    key: str
    values: tuple[Any, ...]
    objective: str | None
    steps: tuple["Result | SearchResult | ParkPermitError", ...]

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a step: the key, `status`, the summary's scalars, and for a failure its `reason`."""
        rows = pd.DataFrame([outputs.scalars(summary) for summary in self._summaries])
        last = ["cause", "reason"]
        columns = [name for name in dict.fromkeys(["status", *rows, *_HEADLINES]) if name not in last]
        table = rows.reindex(columns=outputs.released_first(columns + last)).astype(
            dict.fromkeys(_HEADLINES, float)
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
        return verdicts.winner(self._rivals) if self._has_one_baseline else verdicts.UNDEFINED

    @property
    def conclusion(self) -> str:
        """The verdict as a sentence."""
        if self._has_one_baseline:
            return verdicts.in_words(self._rivals)
        return (
            f"Welfare is against no sharing at the same {self.key}. It shows what the policy gains at each "
            "step, and does not rank the steps."
        )

    @property
    def _rivals(self) -> dict[str, Result]:
        """The optimum is a yardstick."""
        return {name: result for name, result in self.results.items() if result.policy != "optimum"}

    @property
    def _has_one_baseline(self) -> bool:
        return self.key.startswith(("policy.", "equity.")) or _is_permit_rate(self.key)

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
        return self.table[[self.key, "status", *_HEADLINES]].dropna(axis="columns", how="all")

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        return {
            "format": SWEEP_FORMAT,
            "status": "partial" if self.failures else CONVERGED,
            "scenario": self.scenario.settings.name,
            "key": self.key,
            "objective": self.objective,
            "steps": [
                {self.key: value} | summary
                for value, summary in zip(self.values, self._summaries, strict=True)
            ],
            "verdict": self.verdict,
        }

    def write(self, folder: str | PathLike[str]) -> None:
        """Writes the tables and the summary. Users want `save`.

        Args:
            folder: One that the caller is staging.
        """
        storage.write_table(self.table, Path(folder, "sweep.csv"))
        storage.write_json(Path(folder, "summary.json"), self.summary())
        if self.objective:
            storage.write_table(self.allocations, Path(folder, "allocations.csv"))

    def save(self, folder: str | PathLike[str], report: bool = False) -> None:
        """Writes summary.json, sweep.csv and, if re-optimised, allocations.csv: all of them, or none.

        Args:
            folder: Where to write. An earlier result there is replaced.
            report: Whether to add report.html, with its tables and figures.
        """
        from parkpermit.experiments.reports.saving import save

        save(self, folder, report)

    def plot(self) -> "Figure":
        """Prices, welfare, revenue and equity at each step."""
        from parkpermit.experiments.reports.figures import sweep_figure

        return sweep_figure(self)

    def __repr__(self) -> str:
        return self.headlines().to_string(index=False, na_rep="-")

    def _repr_html_(self) -> str:
        shown = self.headlines().assign(reason=self.table["reason"]).dropna(axis="columns", how="all")
        return shown.to_html(index=False, na_rep="-", escape=True)


def sweep(
    scenario: Scenario,
    key: str,
    values: Iterable[object] | str,
    objective: str | None = None,
    *,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    functions: CostFunctions | None = None,
    progress: bool = False,
    **search: Any,
) -> Sweep:
    """Solves the scenario at each value of one key. Raises only if no step has a result.

    Args:
        scenario: The scenario that every step changes.
        key: A setting, such as `policy.permits`, or table cells, such as `demand.visitor.users.factor`.
        values: A list, or text such as `"2000:3000:100"` or `"none,permits"`.
        objective: If given, the allocation is optimised for it at each step.
        formulation: As for `solve`, but `reduced` by default.
        solver: A solver's name, or its settings.
        functions: Your own road or search time.
        progress: Whether to show the steps done and the time left, on standard error.
        **search: With an objective, the arguments of `optimize`. Its `checkpoint` is then a folder.
    """
    listed = parse_values(values) if isinstance(values, str) else [storage.plain(v) for v in values]
    _require_well_formed(scenario, key, listed)
    formulation, settings = paired(formulation, solver, REDUCED)
    if objective is None and search:
        raise InputError(f"{', '.join(search)}: only a search uses this; give an objective too")
    if objective is not None and key == "policy.kind":
        raise InputError("A search is always under the policy 'permits'; sweep policy.kind with no objective")
    _note_if_unread(key, "permits" if objective else scenario.settings.policy.kind)
    checkpoints = search.pop("checkpoint", None)
    steps: list[Result | SearchResult | ParkPermitError] = []

    def step(value: object) -> "Result | SearchResult":
        with unannounced():  # that the permits are scaled is what a sweep over their number asks for
            changed = scenario.with_settings({key: value})
        if key != "policy.permits":
            announce(notice for notice in changed.notices if notice not in scenario.notices)
        if objective is None:
            start = next((earlier for earlier in reversed(steps) if isinstance(earlier, Result)), None)
            return solve(changed, formulation, settings, start=start, functions=functions)
        from parkpermit.surrogate import optimize

        how: dict[str, Any] = {"formulation": formulation, "solver": settings, "functions": functions}
        how |= {"extras": False} | search
        if checkpoints is not None:
            how["checkpoint"] = Path(checkpoints, f"{changed.fingerprint[:16]}.json")
        with unannounced():  # a search's remarks mean nothing without their step
            best = optimize(changed, objective, **how)
        announce(
            [
                *best.result.notices,
                *(f"{key}={value}: {n}" for n in best.notices if n not in best.result.notices),
            ]
        )
        return best

    with counting("Steps", len(listed), progress) as advance:
        for value in listed:
            try:
                steps.append(step(value))
            except ParkPermitError as error:
                steps.append(error.with_traceback(None))
            advance()
    swept = Sweep(scenario, key, tuple(listed), objective, tuple(steps))
    if all(isinstance(outcome, ParkPermitError) for outcome in steps):
        raise one_error(list(swept.failures), list(swept.failures.values()))
    return swept


def load_for(scenario: str | Path, settings: Mapping[str, object], first: Mapping[str, object]) -> Scenario:
    """What a sweep or a batch starts from. Their `first` values may supply a setting that it lacks."""
    try:
        return load(scenario, settings)
    except InputError:
        # Each step multiplies anew, so a factor must not be in the start.
        return load(scenario, {**settings, **{k: v for k, v in first.items() if not k.endswith(".factor")}})


def _require_well_formed(scenario: Scenario, key: str, values: list[object]) -> None:
    """A mistyped key or value stops the sweep before it starts. One that the tables cannot bear is a row."""
    if not values:
        raise InputError(f"{key} has no values to sweep over; give at least one")
    problems = InputLog()
    for value in values:
        with problems.gathering():
            keys.check(scenario, key, value)
    if problems.errors:
        raise InputError(list(dict.fromkeys(problems.errors))[:10])


def _is_permit_rate(key: str) -> bool:
    return keys.is_cell_key(key) and key.removesuffix(".factor").endswith(".permit_rate")


def _note_if_unread(key: str, kind: str) -> None:
    if (reader := "permits" if _is_permit_rate(key) else _POLICY_THAT_READS.get(key, kind)) != kind:
        announce([f"{key} has no effect under the policy '{kind}'; set policy.kind to '{reader}'."])
