"""The policies side by side, as `compare` returns them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from parkpermit.experiments.reports import contents
from parkpermit.experiments.reports.contents import POLICY_NAMES
from parkpermit.experiments.reports.kinds.result import ResultView
from parkpermit.experiments.reports.tabular import Table, show
from parkpermit.experiments.reports.terminal import say
from parkpermit.experiments.reports.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from parkpermit.solvers import Result


class ComparisonView(View["Comparison"]):
    def subtitle(self) -> str:
        return "The three policies compared"

    def tables(self) -> dict[str, Table]:
        note = (
            "Welfare and the change in revenue are against no sharing. A dash: no value, as where there are "
            f"no such lots, people or market. {contents.why_undefined(self.found.results)}"
        )
        table = self.found.formatted().rename(columns=POLICY_NAMES)
        return {"comparison": Table("The three policies", table, note, exact=self.found.table)}

    def figures(self) -> dict[str, "Figure"]:
        from parkpermit.experiments.reports import figures

        results = self.mapped()
        drawn: dict[str, Figure] = {"network": figures.maps_figure(results, self.period)}
        if sharing := {name: result for name, result in results.items() if result.policy != "none"}:
            drawn["benefits"] = figures.benefits_figure(sharing)
        return drawn | {"lorenz": figures.lorenz_figure(results)}

    def details(self) -> dict[str, Table]:
        return {
            f"{policy}_{name}": Table(
                f"{POLICY_NAMES[policy]}: {table.title.lower()}", table.frame, table.note
            )
            for policy, result in self.found.results.items()
            for name, table in ResultView(result).details().items()
        }

    def notices(self) -> list[str]:
        named = {f"Under '{policy}'": result for policy, result in self.found.results.items()}
        return contents.merged_notices(named, self.found.failures)

    def mapped(self) -> Mapping[str, "Result"]:
        return {POLICY_NAMES[policy]: result for policy, result in self.found.results.items()}

    def show(self) -> None:
        show(self.found.formatted(), f"{self.title()}: the three policies")
        results = self.found.results.values()
        ways = " and ".join(dict.fromkeys(map(contents.how_solved, results)))
        say("Welfare and the change in revenue are against 'none'. A dash is no value.")
        say(f"Solved as {ways}: largest residual {max(result.residual for result in results):.1e}.")
