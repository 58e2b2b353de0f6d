"""The frontier between equity and welfare."""

from typing import TYPE_CHECKING

from parkpermit.experiments.frontiers import Frontier
from parkpermit.experiments.reports.contents import headings
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.reports.view import View, register_view

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@register_view(Frontier)
class FrontierView(View[Frontier]):
    def subtitle(self) -> str:
        return "The frontier between equity and welfare"

    def tables(self) -> dict[str, TitledTable]:
        table = self.found.table.set_axis(self.found.points)
        names = {name: words for name, words in headings(self.found.scenario).items() if name in table}
        frame = table[list(names)].rename(columns=names).astype(float).dropna(axis="columns", how="all")
        note = "Fairest first. No allocation that was solved beats one of these on both counts."
        return {"frontier": TitledTable("Equity against welfare", frame, note)}

    def figures(self) -> dict[str, "Figure"]:
        from parkpermit.experiments.reports.figures import frontier_figure

        return {"frontier": frontier_figure(self.found.table, self.found.scenario)}

    def notices(self) -> list[str]:
        return list(self.found.scenario.notices)
