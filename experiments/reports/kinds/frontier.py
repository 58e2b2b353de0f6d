"""The frontier between equity and welfare."""

from functools import cached_property
from typing import TYPE_CHECKING

from parkpermit.experiments.frontiers import Frontier
from parkpermit.experiments.reports.contents import headings, on_elasticity, permits_table, side_by_side
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.reports.view import View, register_view
from parkpermit.models.equity import allocation_notices
from parkpermit.solvers import Result, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@register_view(Frontier)
class FrontierView(View[Frontier]):
    def subtitle(self) -> str:
        return "The frontier between equity and welfare"

    def grounds(self) -> str:
        return on_elasticity(self._ends["1"].fee_elasticity, "at point 1")

    def tables(self) -> dict[str, TitledTable]:
        table = self.found.table.set_axis(self.found.points)
        names = {name: words for name, words in headings(self.found.scenario).items() if name in table}
        frame = table[list(names)].rename(columns=names).astype(float).dropna(axis="columns", how="all")
        note = "Fairest first. No allocation that was solved beats one of these on both counts."
        ends = {name: permits_table(result) for name, result in self._ends.items()}
        return {
            "frontier": TitledTable("Equity against welfare", frame, note),
            "permits": side_by_side("Permits and gains by group, at the frontier's ends", ends, by="Point"),
        }

    @cached_property
    def _ends(self) -> dict[str, Result]:
        """The equilibrium at the first point and at the last."""
        given, ends = self.found.scenario, {}
        held = self.found.permits
        for point in (held.columns[0], held.columns[-1]):
            permits = given.permits.copy()
            permits[held.index] = held[point]
            ends[str(point)] = solve(given.with_permits(permits), "reduced")
        return ends

    def figures(self) -> dict[str, "Figure"]:
        from parkpermit.experiments.reports.figures import frontier_figure

        return {"frontier": frontier_figure(self.found.table, self.found.scenario)}

    def notices(self) -> list[str]:
        ends = self._ends.items()
        own = [
            f"Point {point}: {notice}"
            for point, result in ends
            for notice in allocation_notices(result.scenario)
        ]
        return [*own, *self.found.scenario.notices]
