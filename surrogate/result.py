"""What `optimize` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from parkpermit import storage
from parkpermit.models.arrays import Ints
from parkpermit.scenarios import Scenario, guards
from parkpermit.solvers import Result
from parkpermit.surrogate.allocation_limits import Key, Range
from parkpermit.surrogate.evaluation import SCALARS, Evaluation
from parkpermit.surrogate.rotation import Rotation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SearchResult:
    """The best allocation found. It is proven to be the best of all only where `bound` meets `value`."""

    result: Result
    objective: str
    maximize: bool
    method: str
    seed: int
    budget: int
    limits: Sequence[tuple[Key, Range]]
    value: float
    bound: float | None  # no allocation does better; None unless proven
    search_seconds: float
    history: pd.DataFrame  # one line for each evaluation
    baselines: pd.DataFrame  # one line for each of the usual rules
    allocations: pd.DataFrame  # the permits of each internal row: the best, each rule's, and for rotation
    rotation: Rotation | None
    verification: Mapping[str, Any]
    notices: tuple[str, ...]

    @property
    def scenario(self) -> Scenario:
        """The scenario with the best allocation."""
        return self.result.scenario

    @property
    def evaluations(self) -> int:
        return len(self.history)

    @property
    def demand(self) -> pd.DataFrame:
        """The input's demand table with the new permits."""
        demand = self.scenario.demand.assign(permits=self.scenario.permits)
        if (demand["users"] % 1 == 0).all():
            demand["users"] = demand["users"].astype("int64")
        return demand.dropna(axis="columns", how="all")

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json: the best allocation's, and the search's own."""
        summary = self.result.summary()
        own = ("objective", "method", "value", "evaluations", "search_seconds", "bound", "seed", "budget")
        return summary | {
            **{name: getattr(self, name) for name in own},
            "rotation_gini": self.rotation and self.rotation.gini,
            "limits": [{"on": key, "least": least, "most": most} for key, (least, most) in self.limits],
            "baselines": storage.plain(
                dict(zip(self.baselines["rule"], self.baselines["value"], strict=True))
            ),
            "verification": dict(self.verification),
            "notices": list(dict.fromkeys([*summary["notices"], *self.notices])),
        }

    def write(self, folder: str | PathLike[str]) -> None:
        """Writes the files into a folder that the caller is staging. Users want `save`."""
        self.result.write(folder)
        storage.write_json(Path(folder, "summary.json"), self.summary())
        for name in ("history", "demand", "baselines", "allocations"):
            storage.write_table(getattr(self, name), Path(folder, f"{name}.csv"))

    def save(self, folder: str | PathLike[str]) -> None:
        """Writes what `Result.save` does, and history, demand, baselines and allocations: all or none."""
        with storage.staged_folder(Path(folder), guard=guards.refuse_scenario_folder) as staging:
            self.write(staging)

    def plot_history(self, ax: "Axes | None" = None) -> Any:
        from parkpermit.experiments.reports.plots import search_history

        return search_history({self.method: self.history}, ax=ax, objective=self.objective)

    def __repr__(self) -> str:
        rotation = f", rotation_gini={self.rotation.gini:.6g}" if self.rotation else ""
        return (
            f"SearchResult(objective={self.objective!r}, method={self.method!r}, value={self.value:.6g}, "
            f"evaluations={self.evaluations}, bound={self.bound}{rotation})"
        )

    def _repr_html_(self) -> str:
        caption = (
            f"{self.scenario.settings.name}: {self.objective}, by {self.method} in {self.evaluations} solves"
        )
        lines = [
            ("best found", self.value),
            *zip(self.baselines["rule"], self.baselines["value"], strict=True),
        ]
        lines += [] if self.bound is None else [("proven bound", self.bound)]
        body = "".join(
            f"<tr><th>{name}</th><td>{'undefined' if pd.isna(value) else f'{value:.6g}'}</td></tr>"
            for name, value in lines
        )
        notes = "".join(f"<p>{escape(notice)}</p>" for notice in self.notices)
        return f"<div><table><caption>{escape(caption)}</caption>{body}</table>{notes}</div>"


def table_of(evaluations: Sequence[Evaluation], rows: Ints | None = None) -> pd.DataFrame:
    """One line each. With `rows`, column `permits_N` holds the permits of demand row N, counted from 0."""
    table = pd.DataFrame([[getattr(each, name) for name in SCALARS] for each in evaluations], columns=SCALARS)
    if rows is None:
        return table
    return table.join(pd.DataFrame([each.point for each in evaluations], columns=rows).add_prefix("permits_"))
