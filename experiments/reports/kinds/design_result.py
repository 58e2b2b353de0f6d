"""The best design, as `optimize` returns it when keys are varied."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from parkpermit.experiments.reports.contents import (
    equity_label,
    first_rows,
    gain_names,
    headings,
    how_solved,
    run_table,
    with_notices_on,
)
from parkpermit.experiments.reports.kinds.result import ResultView
from parkpermit.experiments.reports.names import family_of
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.reports.terminal import say
from parkpermit.experiments.reports.view import View, register_view
from parkpermit.scenarios.keys import changes_the_baseline
from parkpermit.solvers import Result
from parkpermit.surrogate import DesignResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW_KEYS, _MOST_KEYS_LISTED = 9, 20


@register_view(DesignResult)
class DesignResultView(View[DesignResult]):
    def subtitle(self) -> str:
        best = self.found
        if best.method == "occupancy":
            return f"Fees for a target occupancy, from {best.evaluations} solves"
        return f"The best design found for {best.objective}: {best.method}, {best.evaluations} designs"

    def text(self) -> str:
        best = self.found
        if best.method == "occupancy":
            return (
                f"Each fee holds its lots within {max(100 * best.value, 0.01):.2g} percentage points of the "
                "target, unless a notice names it as one that cannot reach the target."
            )
        sought = equity_label(best.scenario) if best.objective == "equity" else best.objective
        met = " and ".join(best.requirements["requirement"])
        return (
            f"Of the designs tried{f' that meet {met}' if met else ''}, this one has the "
            f"{'most' if best.maximize else 'least'} {sought}: {best.value:,.6g}. "
            "It is not proven to be the best of all."
            + (f" The allocation was optimised for {best.allocate} at each design." if best.allocate else "")
        )

    def tables(self) -> dict[str, TitledTable]:
        return self._own_tables() | ResultView(self.found.result).tables()

    def _own_tables(self) -> dict[str, TitledTable]:
        best = self.found
        row = {name: best.result.quantity(name) for name in best.baselines if name in headings(best.scenario)}
        both = pd.DataFrame(
            [row | {"rule": "Best found", "value": best.value}, *best.baselines.to_dict("records")]
        ).set_index("rule")
        repeated = [best.objective]
        if equity_label(best.scenario) == "Gini of cost":
            repeated.append("equity" if best.objective == "gini" else "gini")
        names = [name for name in best.baselines if name not in ("rule", "status", "reason", *repeated)]
        outcomes = both[names].astype(float).rename(columns={"value": best.objective}).T.dropna(how="all")
        outcomes = outcomes.rename(index=self._label, columns=str.capitalize).rename_axis(
            index="Measure", columns=None
        )
        shown, note = outcomes, ""
        if best.result.against is None and any(
            changes_the_baseline(key, best.scenario) for key in best.design
        ):
            gains = [self._label(name) for name in gain_names(best.scenario) if name != best.objective]
            shown = outcomes.drop(gains, errors="ignore")
            note = (
                "The design moves the baseline too, so gains over it do not compare two designs. Any that "
                "is shown is what the policy gains at that design."
            )
        table = TitledTable("What it achieves", _as_text(shown, ".6g"), note, exact=outcomes)
        return self._design_tables() | {"outcomes": table}

    def _design(self) -> pd.DataFrame:
        best = self.found
        rows = [(key, best.design[key], best.own_design[key], *ends) for key, ends in best.ranges.items()]
        return pd.DataFrame(rows, columns=["Key", "Best found", "As given", "Low", "High"])

    def _design_tables(self) -> dict[str, TitledTable]:
        design = self._design()
        note = "A dash: the key is not set, or its cells differ." if design["As given"].isna().any() else ""
        if len(design) <= _MOST_KEYS_LISTED:
            return {"design": TitledTable("The design", _as_text(design, ".10g"), note, exact=design)}
        best, low, high = design["Best found"], design["Low"], design["High"]
        ends = pd.DataFrame(
            {"At the low end": np.isclose(best, low), "At the high end": np.isclose(best, high)}
        )
        family = design["Key"].map(family_of).rename("Keys")
        spread = best.groupby(family, sort=False).agg(
            Count="size", Lowest="min", Median="median", Highest="max"
        )
        moved = (best - design["As given"].astype(float).fillna(low)).abs() / (high - low)
        furthest = design.loc[moved.nlargest(_MOST_KEYS_LISTED).index]
        title = f"The {len(furthest)} of {len(design):,} keys that moved furthest in their ranges"
        return {
            "design_in_short": TitledTable("The design", spread.join(ends.groupby(family).sum())),
            "design": TitledTable(title, _as_text(furthest, ".4g"), note, exact=design),
        }

    def _label(self, name: str) -> str:
        words = headings(self.found.scenario) | {"miss_of_occupancy": "Largest miss that a fee could lessen"}
        return words.get(name, name.replace("_", " ").capitalize())

    def figures(self) -> dict[str, "Figure"]:
        from parkpermit.experiments.reports import figures

        best, label = self.found, self._label(self.found.objective)
        history = figures.history_figure(best, label, "design")
        history.axes[0].set_xlabel("Designs solved")
        keys = (
            figures.designs_figure(best, label) if self._has_few_keys else figures.keys_figure(self._design())
        )
        drawn: dict[str, Figure] = {"designs": keys, "history": history}
        drawn |= ResultView(best.result, self.period).figures()
        if best.over_given:
            drawn["differences"] = figures.difference_maps_figure(self.judged())
        if "fees" not in drawn and any(key.endswith((".fee", ".hourly_fee")) for key in best.design):
            drawn["fees"] = figures.fees_figure(best.result, self.period)
        return drawn

    def details(self) -> dict[str, TitledTable]:
        best = self.found
        keys = list(best.design) if self._has_few_keys else []
        tried = best.history.filter(["evaluation", *keys, "value", "feasible", "reason"])
        own = {"designs": first_rows("Every design tried", tried)}
        if len(best.design) > _MOST_KEYS_LISTED:
            own["keys"] = TitledTable("Every key", _as_text(self._design(), ".6g"))
        if best.allocate:
            own["allocations"] = first_rows("Permits of each internal demand row", best.allocations)
        return own | ResultView(best.result).details() | {"run": run_table(best)}

    @property
    def _has_few_keys(self) -> bool:
        return len(self.found.design) <= _FEW_KEYS and set(self.found.design) <= set(self.found.history)

    def notices(self) -> list[str]:
        return with_notices_on(self.found.result, super().notices())

    def judged(self) -> Mapping[str, Result]:
        return {"Best design": self.found.over_given or self.found.result}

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
