"""One setting through a range of values, with the allocation as given or re-optimised at each step."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal, DecimalException
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from parkpermit import storage
from parkpermit.experiments import outputs
from parkpermit.experiments.failures import CONVERGED, failure_summary, one_error
from parkpermit.models import CostFunctions
from parkpermit.models.formulations import REDUCED
from parkpermit.notices import announce, unannounced
from parkpermit.progress import counting
from parkpermit.scenarios import InputError, ParkPermitError, Scenario, keys, load
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.settings import parse_value
from parkpermit.solvers import Result, SolverSettings, solve
from parkpermit.solvers.settings import paired

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from parkpermit.surrogate import SearchResult

SWEEP_FORMAT = 1
MOST_STEPS = 10_000
_HEADLINES = ["permit_price", "booking_shadow_price", "welfare", "revenue", "equity"]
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
    """`steps` holds, for each of `values`, its result or the error that stopped it."""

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
        table = rows.reindex(columns=columns + last).astype(dict.fromkeys(_HEADLINES, float))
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
        return {
            f"{self.key}={value}": step
            for value, step in zip(self.values, self.steps, strict=True)
            if isinstance(step, ParkPermitError)
        }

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
        }

    def write(self, folder: str | PathLike[str]) -> None:
        """Writes into a folder that the caller is staging. Users want `save`."""
        storage.write_table(self.table, Path(folder, "sweep.csv"))
        storage.write_json(Path(folder, "summary.json"), self.summary())
        if self.objective:
            storage.write_table(self.allocations, Path(folder, "allocations.csv"))

    def save(self, folder: str | PathLike[str], report: bool = False) -> None:
        """Writes summary.json, sweep.csv and, if re-optimised, allocations.csv: all of them, or none."""
        from parkpermit.experiments.reports.saving import save

        save(self, folder, report)

    def plot(self) -> "Figure":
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
    """Solves the scenario at each value of one setting. Raises only if no step has a result.

    values: a list, or text such as "2000:3000:100" or "none,permits".
    objective: re-optimise the allocation at each step; `search` then goes to `optimize`, and its
        `checkpoint` is a folder.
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

    def step(value: object) -> "Result | SearchResult":
        with unannounced():  # that the permits are scaled is what a sweep over their number asks for
            changed = scenario.with_settings({key: value})
        if key != "policy.permits":
            announce(notice for notice in changed.notices if notice not in scenario.notices)
        if objective is None:
            return solve(changed, formulation, settings, functions=functions)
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

    steps: list[Result | SearchResult | ParkPermitError] = []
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


def parse_values(text: str) -> list[object]:
    """`START:STOP:STEP`, with STOP included if a step lands on it, or `A,B,C`."""
    if ":" not in text:
        listed = parse_value(f"[{text}]")  # as TOML first, for values that hold commas themselves
        return (
            listed if isinstance(listed, list) and listed else [parse_value(part) for part in text.split(",")]
        )
    try:  # decimal arithmetic, in which three steps of 0.1 are 0.3
        start, stop, step = (Decimal(part.strip()) for part in text.split(":"))
        count = int((stop - start) // step) + 1 if (stop - start) * step >= 0 and step.is_finite() else 0
    except (DecimalException, ValueError, OverflowError):
        count = 0
    if not 0 < count <= MOST_STEPS:
        raise InputError(
            f"{quoted(text)} is no range of 1 to {MOST_STEPS:,} steps; write START:STOP:STEP, as in "
            "2000:3000:100, with a step that leads from the start to the stop"
        )
    kind = int if start == int(start) and step == int(step) else float
    return [kind(start + index * step) for index in range(count)]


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


def _note_if_unread(key: str, kind: str) -> None:
    is_rate = keys.is_cell_key(key) and key.removesuffix(".factor").endswith(".permit_rate")
    if (reader := "permits" if is_rate else _POLICY_THAT_READS.get(key, kind)) != kind:
        announce([f"{key} has no effect under the policy '{kind}'; set policy.kind to '{reader}'."])
