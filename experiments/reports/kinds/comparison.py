"""The policies side by side, as `compare` returns them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from parkpermit.experiments.comparison import Comparison
from parkpermit.experiments.measures import formatted
from parkpermit.experiments.reports import contents
from parkpermit.experiments.reports.first_screen import first_screen
from parkpermit.experiments.reports.kinds.result import ResultView
from parkpermit.experiments.reports.names import baseline_name, limit_name, policy_name
from parkpermit.experiments.reports.periods import has_day, prices_by_period
from parkpermit.experiments.reports.tabular import TitledTable, show
from parkpermit.experiments.reports.terminal import say
from parkpermit.experiments.reports.view import View, register_view
from parkpermit.solvers import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@register_view(Comparison)
class ComparisonView(View[Comparison]):
    def subtitle(self) -> str:
        return "Policies compared: " + ", ".join(map(policy_name, self.found.table.columns))

    def text(self) -> str:
        compared = self.found
        if compared.against is None:
            return compared.conclusion
        # The best of the policies may still be worse than the other scenario, which has no column.
        among = [compared.conclusion] if len(compared.verdicts) else []
        return " ".join([*among, first_screen(self.judged()).verdict[0]])

    def tables(self) -> dict[str, TitledTable]:
        compared, day = self.found, has_day(self.found.scenario)
        notes = [
            contents.welfare_note(baseline_name(self._first)),
            *contents.notes_on(compared.table, compared.scenario),
        ]
        notes += ["A dash: no value, as where there are no such lots, people or market."]
        note = " ".join([*notes, contents.why_undefined(compared.results)])
        table = compared.formatted().rename(columns=policy_name)
        tables = {"comparison": TitledTable("The policies", table, note, exact=compared.table)}
        if len(compared.verdicts):
            tables["verdicts"] = self._verdicts({policy: policy_name(policy) for policy in compared.results})
        if day:
            tables["day"] = contents.side_by_side(
                "The day", {n: contents.day_table(r) for n, r in self.mapped().items()}
            )
        if limits := {
            n: contents.limits_table(r) for n, r in self.mapped().items() if contents.has_limits_of_rules(r)
        }:
            tables["limits"] = contents.side_by_side("Limits and their prices", limits)
        if held := {
            n: contents.permits_table(r) for n, r in self.mapped().items() if r.classes["holder"].any()
        }:
            tables["permits"] = contents.side_by_side("Permits and gains by group", held)
        if gains := {n: contents.gains_table(r) for n, r in self.mapped().items() if r.welfare or r.surplus}:
            tables["gains"] = contents.side_by_side("Who gains and who loses", gains)
        return tables

    def _verdicts(self, names: Mapping[str, str]) -> TitledTable:
        exact, words = self.found.verdicts, contents.headings(self.found.scenario)
        shown = exact.replace({"policy": names, "against": names})
        for column in exact.select_dtypes(float):
            shown[column] = [formatted(gain, 0) for gain in exact[column]]
        shown = shown.rename(columns=lambda name: words.get(name, name.capitalize()))
        note = "The verdict rests on the two columns of social welfare, and stands only if they agree."
        return TitledTable("Gains in welfare", shown, note, exact=exact)

    def figures(self) -> dict[str, "Figure"]:
        from parkpermit.experiments.reports import figures

        results = self.mapped()
        drawn: dict[str, Figure] = {**figures.maps_and_day(results, self.period)}
        if sharing := {
            name: result for name, result in results.items() if not contents.is_own_baseline(result)
        }:
            drawn["benefits"] = figures.benefits_figure(sharing)
        return drawn | {"lorenz": figures.lorenz_figure(results)}

    def details(self) -> dict[str, TitledTable]:
        return {
            f"{policy}_{name}": TitledTable(
                f"{policy_name(policy)}: {table.title.lower()}", table.frame, table.note
            )
            for policy, result in self.found.results.items()
            for name, table in ResultView(result).details().items()
        }

    def notices(self) -> list[str]:
        return contents.with_allocation_notices(contents.notices_of(self.found), self.found.results.values())

    def judged(self) -> Mapping[str, Result]:
        return self.mapped()

    @property
    def _first(self) -> Result:
        return next(iter(self.found.results.values()))

    def mapped(self) -> Mapping[str, Result]:
        return {policy_name(policy): result for policy, result in self.found.results.items()}

    def show(self) -> None:
        show(self.found.formatted(), f"{self.title()}: the policies")
        results = self.found.results.values()
        ways = " and ".join(dict.fromkeys(map(contents.how_solved, results)))
        baseline = baseline_name(self._first)
        note = f"Welfare is the paper's measure. Changes are against “{baseline}”. A dash is no value."
        say(" ".join([note, *contents.notes_on(self.found.table, self.found.scenario)]))
        prices = pd.concat({result.policy: prices_by_period(result) for result in results}, axis="columns")
        if prices.size:
            say()
            words = {
                limit_name("permits"): "Permit price",
                limit_name("shared_spaces"): "Shadow price, on top of the booking fee",
            }
            names = [
                words.get(limit, f"{limit}, under {policy}")
                for policy, limit in prices.columns.to_flat_index().to_numpy()
            ]
            show(prices.set_axis(names, axis="columns").round(2), "The price in each period's market")
        if len(self.found.verdicts):
            say()
            self._verdicts({}).show()
        say(self.text())
        say(f"Solved as {ways}: largest residual {max(result.residual for result in results):.1e}.")
