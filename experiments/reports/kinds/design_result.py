"""The best design, as `optimize` returns it when keys are varied."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from parkpermit.experiments.reports.contents import (
    equity_label,
    first_rows,
    headings,
    how_solved,
    run_table,
)
from parkpermit.experiments.reports.kinds.result import ResultView
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.reports.terminal import say
from parkpermit.experiments.reports.view import View, register_view
from parkpermit.solvers import Result
from parkpermit.surrogate import DesignResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@register_view(DesignResult)
class DesignResultView(View[DesignResult]):
    def subtitle(self) -> str:
        best = self.found
        return f"The best design found for {best.objective}: {best.method}, {best.evaluations} designs"

    def text(self) -> str:
        best = self.found
        met = " and ".join(best.requirements["requirement"])
        return (
            f"Of the designs tried{f' that meet {met}' if met else ''}, this one has the "
            f"{'most' if best.maximize else 'least'} {best.objective}: {best.value:,.6g}. "
            "It is not proven to be the best of all."
            + (f" The allocation was optimised for {best.allocate} at each design." if best.allocate else "")
        )

    def tables(self) -> dict[str, TitledTable]:
        return self._own_tables() | ResultView(self.found.result).tables()

    def _own_tables(self) -> dict[str, TitledTable]:
        best = self.found
        design = pd.DataFrame(
            [(key, best.design[key], best.own_design[key], *ends) for key, ends in best.ranges.items()],
            columns=["Key", "Best found", "As given", "Low", "High"],
        )
        note = "A dash: the key is not set, or its cells differ." * (None in best.own_design.values())
        row = best.history[best.history["feasible"] & (best.history["value"] == best.value)].iloc[0]
        both = pd.concat([row.to_frame().T.assign(rule="Best found"), best.baselines]).set_index("rule")
        repeated = [best.objective, *["gini"] * (equity_label(best.scenario) == "Gini of cost")]
        repeated += ["equity"] * (best.objective == "gini" and len(repeated) > 1)
        names = [name for name in best.baselines if name not in ("rule", "status", "reason", *repeated)]
        outcomes = both[names].astype(float).rename(columns={"value": best.objective}).T.dropna(how="all")
        outcomes = outcomes.rename(index=self._label, columns=str.capitalize).rename_axis(
            index="Measure", columns=None
        )
        return {
            "design": TitledTable("The design", _as_text(design, ".10g"), note, exact=design),
            "outcomes": TitledTable("What it achieves", _as_text(outcomes, ".6g"), exact=outcomes),
        }

    def _label(self, name: str) -> str:
        return headings(self.found.scenario).get(name, name)

    def figures(self) -> dict[str, "Figure"]:
        from parkpermit.experiments.reports import figures

        best, label = self.found, self._label(self.found.objective)
        history = figures.history_figure(best, label, "design")
        history.axes[0].set_xlabel("Designs solved")
        drawn: dict[str, Figure] = {"designs": figures.designs_figure(best, label), "history": history}
        return drawn | ResultView(best.result, self.period).figures()

    def details(self) -> dict[str, TitledTable]:
        best = self.found
        tried = best.history[["evaluation", *best.design, "value", "feasible", "reason"]]
        own = {"designs": first_rows("Every design tried", tried)}
        if best.allocate:
            own["allocations"] = first_rows("Permits of each internal demand row", best.allocations)
        return own | ResultView(best.result).details() | {"run": run_table(best)}

    def mapped(self) -> Mapping[str, Result]:
        return {"Best design": self.found.result}

    def show(self) -> None:
        best = self.found
        say(f"{self.title()}. {self.subtitle()}.\n")
        for table in self._own_tables().values():
            table.show()
            say()
        say(self.text())
        second = best.verification["status"]
        say(f"Solved as {how_solved(best.result)}, in {best.search_seconds:.1f} s. A second solve: {second}.")


def _as_text(frame: pd.DataFrame, form: str) -> pd.DataFrame:
    """Each row has a unit of its own, so a column cannot share its decimals."""
    return frame.map(lambda x: x if isinstance(x, str) or pd.isna(x) else format(x, f"z,{form}"))
