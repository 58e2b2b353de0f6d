"""What `optimize` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from parkpermit.models.arrays import Ints
from parkpermit.results import BaseResult, reports
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result
from parkpermit.surrogate.allocations.limits import Key, Range
from parkpermit.surrogate.allocations.rotation import Rotation
from parkpermit.surrogate.cache import USUAL, EvaluationCache
from parkpermit.surrogate.evaluation import SCALARS, Evaluation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SearchResult(BaseResult):
    """The best allocation found. It is proven to be the best of all only where `bound` meets `value`.

    Attributes:
        result: The equilibrium at the best point.
        objective: The name of what was sought.
        maximize: Whether a higher value is better.
        method: The name of the search method.
        seed: Of the search's random numbers.
        budget: The most points that it was allowed to solve.
        limits: The least and most permits that groups or rows were allowed.
        value: The objective at the best point.
        bound: A value that no allocation can beat, or None if none is proven.
        search_seconds: How long the search took.
        history: One line for each evaluation.
        baselines: One line for each of the usual rules.
        allocations: The permits of each internal row: the best, each rule's, and those for rotation.
        rotation: What taking turns with the permits would achieve, if that was worked out.
        verification: What the second solve of the best point found.
        notices: What the search has to say.
        design: The best value of each key that was varied.
    """

    result: Result
    objective: str
    maximize: bool
    method: str
    seed: int
    budget: int
    limits: Sequence[tuple[Key, Range]]
    value: float
    bound: float | None
    search_seconds: float
    history: pd.DataFrame
    baselines: pd.DataFrame
    allocations: pd.DataFrame
    rotation: Rotation | None
    verification: Mapping[str, Any]
    notices: tuple[str, ...]
    design: Mapping[str, float] = field(default_factory=dict, kw_only=True)

    @property
    def scenario(self) -> Scenario:
        """The scenario with the best allocation."""
        return self.result.scenario

    @property
    def evaluations(self) -> int:
        """How many points the search solved, `rule_evaluations` among them."""
        return len(self.history)

    @property
    def rule_evaluations(self) -> int:
        """How many of the evaluations were the usual rules, with which `exchange` begins."""
        return int((self.history["stage"] == USUAL).sum())

    @property
    def demand(self) -> pd.DataFrame:
        """The input's demand table with the new permits."""
        demand = self.scenario.demand.assign(permits=self.scenario.permits)
        if (demand["users"] % 1 == 0).all():
            demand["users"] = demand["users"].astype("int64")
        return demand.dropna(axis="columns", how="all")

    def findings(self) -> dict[str, Any]:
        """Those of the best point's equilibrium, and the search's own."""
        own = ("objective", "method", "value", "evaluations", "search_seconds", "bound", "seed", "budget")
        solved = self.result.summary()
        return solved | {
            **{name: getattr(self, name) for name in own},
            "rotation_gini": self.rotation and self.rotation.gini,
            "limits": [{"on": key, "least": least, "most": most} for key, (least, most) in self.limits],
            "baselines": dict(zip(self.baselines["rule"], self.baselines["value"], strict=True)),
            "verification": dict(self.verification),
            "notices": list(dict.fromkeys([*solved["notices"], *self.notices])),
            "rule_evaluations": self.rule_evaluations,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Those of the best point's equilibrium, and history, demand, baselines and allocations."""
        own = ("history", "demand", "baselines", "allocations")
        return self.result.tables() | {name: getattr(self, name) for name in own}

    def overview(self) -> pd.DataFrame:
        """The design, if any, and the objective at the best point and at those that stand beside it."""
        lines = {**self.design, f"best found by {self.method}": self.value}
        lines |= dict(zip(self.baselines["rule"], self.baselines["value"], strict=True))
        lines |= {} if self.bound is None else {"proven bound": self.bound}
        return pd.Series(lines, dtype=float).to_frame(self.objective)

    def plot_history(self, ax: "Axes | None" = None) -> Any:
        """Draws the best value so far against the number of solves.

        Args:
            ax: The axes to draw on; new ones by default.
        """
        return reports().draw("search_history", {self.method: self.history}, ax=ax, objective=self.objective)

    def __repr__(self) -> str:
        design = f", design={dict(self.design)}" if self.design else ""
        rotation = f", rotation_gini={self.rotation.gini:.6g}" if self.rotation else ""
        return (
            f"{type(self).__name__}(objective={self.objective!r}, method={self.method!r}, "
            f"value={self.value:.6g}, evaluations={self.evaluations}, bound={self.bound}{rotation}{design})"
        )


def table_of(evaluations: Sequence[Evaluation], quantities: Sequence[str] = ()) -> pd.DataFrame:
    """One line each. Only the evaluation of a design has `quantities`."""
    table = pd.DataFrame([[getattr(each, name) for name in SCALARS] for each in evaluations], columns=SCALARS)
    more = [name for name in quantities if name not in SCALARS]
    return table.join(
        pd.DataFrame([each.quantities or {} for each in evaluations], columns=more, dtype=float)
    )


def permits_table(evaluations: Sequence[Evaluation], rows: Ints) -> pd.DataFrame:
    """Column `permits_N` holds the permits of demand row N, counted from 0."""
    return pd.DataFrame([each.point for each in evaluations], columns=rows).add_prefix("permits_")


def history_table(
    cache: EvaluationCache[Any], points: pd.DataFrame, quantities: Sequence[str] = ()
) -> pd.DataFrame:
    history, sign = table_of(cache.history, quantities), cache.evaluator.objective.sign
    counts = [cache.meets(each) and not each.is_probe for each in cache.history]
    allowed = np.where(counts, history["value"], np.nan)
    history.insert(0, "evaluation", np.arange(1, len(history) + 1))
    history.insert(2, "best", sign * np.fmin.accumulate(sign * allowed))
    course: dict[str, Any] = {"stage": cache.stages}
    if any(smoothing := [each.smoothing for each in cache.history]):
        course["smoothing"] = smoothing
    return pd.concat([history, points, pd.DataFrame(course)], axis=1)


def baselines_table(rules: Mapping[str, Evaluation], quantities: Sequence[str] = ()) -> pd.DataFrame:
    table = table_of(list(rules.values()), quantities)
    table.insert(0, "rule", list(rules))
    return table
