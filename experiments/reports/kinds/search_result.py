"""The best allocation of permits, as `optimize` returns it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from parkpermit.experiments.measures import formatted
from parkpermit.experiments.reports import contents
from parkpermit.experiments.reports.contents import first_rows, headings, how_solved, run_table
from parkpermit.experiments.reports.kinds.result import ResultView
from parkpermit.experiments.reports.tabular import TitledTable, show
from parkpermit.experiments.reports.terminal import say
from parkpermit.experiments.reports.view import View, register_view
from parkpermit.solvers import Result
from parkpermit.surrogate import SearchResult
from parkpermit.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS_SHOWN = 40


@register_view(SearchResult)
class SearchResultView(View[SearchResult]):
    def subtitle(self) -> str:
        best = self.found
        solves = counted(best.evaluations, "solve")
        return f"The best allocation found for {best.objective}: {best.method}, {solves}"

    def text(self) -> str:
        return ResultView(self.found.result).text()

    def tables(self) -> dict[str, TitledTable]:
        own = {
            "baselines": _baselines_table(self.found),
            "permits": contents.permits_table(self.found.result),
            "allocations": _allocations_table(self.found),
        }
        return own | ResultView(self.found.result).tables()

    def figures(self) -> dict[str, "Figure"]:
        from parkpermit.experiments.reports import figures

        best = self.found
        label = headings(best.scenario).get(best.objective, best.objective)
        history = figures.history_figure(best, label, "allocation")
        own: dict[str, Figure] = {"history": history, "holders": figures.holders_figure(best.scenario)}
        return own | ResultView(best.result, self.period).figures()

    def details(self) -> dict[str, TitledTable]:
        return ResultView(self.found.result).details() | {"run": run_table(self.found)}

    def notices(self) -> list[str]:
        return contents.with_notices_on(self.found.result, super().notices())

    def judged(self) -> Mapping[str, Result]:
        return self.mapped()

    def mapped(self) -> Mapping[str, Result]:
        return {"Best allocation": self.found.result}

    def show(self) -> None:
        best = self.found
        say(f"{self.title()}. {self.subtitle()}.\n")
        if len(allocations := best.allocations) <= _MOST_ROWS_SHOWN:
            wanted = ["origin", "destination", "group", "users", "as given", "best", "rotation"]
            show(allocations.filter(wanted), "Permits of each internal row")
        else:
            by_group = allocations.groupby("group", sort=False).sum(numeric_only=True)
            show(by_group.filter(["users", "as given", "best", "rotation"]), "Permits of each group")
        say()
        contents.permits_table(best.result).show()
        say()
        _baselines_table(best).show()
        second = best.verification["status"]
        say(f"Solved as {how_solved(best.result)}, in {best.search_seconds:.1f} s. A second solve: {second}.")


def _baselines_table(found: SearchResult) -> TitledTable:
    best = {name: getattr(found.result, name) for name in ("equity", "welfare", "permit_price")}
    rows: list[Any] = [
        {"rule": "best found", "value": found.value} | best,
        *found.baselines.to_dict("records"),
    ]
    words = headings(found.scenario)
    own = {} if found.objective in best else {"value": words.get(found.objective, found.objective)}
    names = {"rule": "Allocation"} | own | {key: words[key] for key in best}
    notes = [
        f"{row['rule']}: {row['reason']}"
        for row in rows
        if isinstance(row.get("reason"), str) and row["reason"]
    ]
    notes.append(
        "The best found is not proven to be the best of all."
        if found.bound is None
        else f"Proven: no allocation does better than {found.bound:.6g}."
    )
    notes.append(_on_welfare(found.result))
    table = pd.DataFrame(rows)[list(names)].rename(columns=names)
    return TitledTable("The best allocation beside the usual rules", table, " ".join(notes))


def _on_welfare(best: Result) -> str:
    """An allocation that lowers the price can gain by the paper's measure, and lose by the others."""
    note = "The column Welfare is the paper's measure, which may rank allocations unlike social welfare."
    if best.social_welfare is None:
        return note
    return (
        f"{note} The best found has a social welfare of {formatted(best.social_welfare, 0)}, or "
        f"{formatted(best.social_welfare_free_rationing, 0)} with free rationing; `solve` gives those of the "
        "allocation as given."
    )


def _allocations_table(found: SearchResult) -> TitledTable:
    return first_rows("Permits of each internal demand row", found.allocations.rename(columns=str.capitalize))
