"""One key through a range of values, as `sweep` returns it."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from parkpermit.experiments.reports import contents
from parkpermit.experiments.reports.names import baseline_name
from parkpermit.experiments.reports.steps import prices_by_step, quantities_by_step
from parkpermit.experiments.reports.tabular import TitledTable, show
from parkpermit.experiments.reports.terminal import say
from parkpermit.experiments.reports.view import View, register_view
from parkpermit.experiments.sweeps import Sweep
from parkpermit.experiments.verdicts import WORSE, welfare_verdict, why_no_verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDEST_HEADING = 20


@register_view(Sweep)
class SweepView(View[Sweep]):
    def subtitle(self) -> str:
        objective = self.found.objective
        return f"A sweep over {self.found.key}" + (f", optimising {objective}" if objective else "")

    def text(self) -> str:
        swept = self.found
        steps = swept.results.values()
        if swept.against is None or any(map(why_no_verdict, steps)):
            return swept.conclusion
        if all(welfare_verdict(step).word == WORSE for step in steps):
            return f"{swept.conclusion} But every step is worse than “{baseline_name(swept)}”."
        return swept.conclusion

    def grounds(self) -> str:
        step, result = next(iter(self.found.results.items()))
        return contents.on_elasticity(result.fee_elasticity, f"at {step}")

    def tables(self) -> dict[str, TitledTable]:
        swept = self.found
        names = contents.headings(swept.scenario, swept.key) | {"status": "Status"}
        reasons = dict.fromkeys(
            item for result in swept.results.values() for item in result.undefined.items() if item[0] in names
        )
        note = " ".join(f"Where {name} is undefined, {why.rstrip('.')}." for name, why in list(reasons)[:5])
        baseline = contents.welfare_note(baseline_name(swept))
        if not swept.has_one_baseline:
            baseline = (
                "Each step's gains are over a baseline of its own, so compare the steps by their levels."
            )
        tables = {
            "sweep": TitledTable("Each step", self._steps().rename(columns=names), f"{baseline} {note}")
        }
        if swept.objective:
            held = {step: contents.permits_table(result) for step, result in swept.results.items()}
            tables["permits"] = contents.side_by_side("Permits and gains by group", held, by="Step")
        return tables

    def _steps(self) -> pd.DataFrame:
        swept = self.found
        further = ["search_minutes"] if swept.has_one_baseline else ["search_minutes", "social_cost"]
        table = swept.headlines()
        added = quantities_by_step(swept, [name for name in further if name not in table])
        return table.join(added.dropna(axis="columns", how="all")).join(prices_by_step(swept))

    def figures(self) -> dict[str, "Figure"]:
        from parkpermit.experiments.reports import figures

        drawn: dict[str, Figure] = {"sweep": figures.sweep_figure(self.found)}
        if self.found.objective:
            drawn["allocations"] = figures.allocations_figure(self.found)
        return drawn

    def details(self) -> dict[str, TitledTable]:
        first = next(iter(self._solved().values()))
        return {"run": contents.run_table(first, "How the first step with a result was run")}

    def notices(self) -> list[str]:
        return contents.merged_notices(self._solved(), self.found.failures)

    def show(self) -> None:
        swept = self.found
        # Steps as typed, for rounding could make two of them look the same; spaces let a heading fold.
        table = self._steps().assign(**{swept.key: list(map(str, swept.values))})
        table = table if swept.failures else table.drop(columns="status")
        heading = swept.key if len(swept.key) <= _WIDEST_HEADING else "value"
        table.columns = [heading, *(name.replace("_", " ") for name in table.columns[1:])]
        optimised = f", with the allocation optimised for {swept.objective}" if swept.objective else ""
        show(table, f"{self.title()}, over {swept.key}{optimised}")
        say(self.text())

    def _solved(self) -> dict[str, Any]:
        steps = zip(self.found.values, self.found.steps, strict=True)
        return {f"{self.found.key}={value}": step for value, step in steps if not isinstance(step, Exception)}
