"""One equilibrium, as `solve` returns it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from parkpermit.experiments.measures import ROWS, formatted, label_of, measures_of
from parkpermit.experiments.reports import contents
from parkpermit.experiments.reports.contents import POLICY_NAMES, first_rows
from parkpermit.experiments.reports.tabular import Table
from parkpermit.experiments.reports.terminal import say, say_pairs
from parkpermit.experiments.reports.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from parkpermit.solvers import Result


class ResultView(View["Result"]):
    def subtitle(self) -> str:
        changed = ", in a changed model" * self.found.changed
        return f"The equilibrium under the policy '{self.found.policy}'{changed}"

    def tables(self) -> dict[str, Table]:
        result = self.found
        exact = pd.Series(measures_of(result, None), name="value", dtype=float).rename_axis("measure")
        reasons = contents.undefined_rows(result)
        shown = [key for key in exact.index if pd.notna(exact[key]) or key in reasons]
        if contents.equity_label(result.scenario) == "Gini of cost":
            shown.remove("equity")
        cells = {label_of(key, result): formatted(exact[key], ROWS[key].decimals) for key in shown}
        frame = pd.Series(cells, name="Value").rename_axis("Measure").to_frame()
        note = "Welfare is against no sharing. " + contents.why_undefined({"": result})
        tables = {"measures": Table(POLICY_NAMES[result.policy], frame, note, exact=exact.to_frame())}
        if result.welfare and len(result.classes):
            tables["gains"] = contents.gains_table(result)
        return tables

    def figures(self) -> dict[str, "Figure"]:
        from parkpermit.experiments.reports import figures

        result = self.found
        drawn: dict[str, Figure] = {"network": figures.maps_figure(self.mapped(), self.period)}
        if result.policy != "none" or result.changed:
            drawn["benefits"] = figures.benefits_figure({"": result})
        return drawn | {"lorenz": figures.lorenz_figure(result)}

    def details(self) -> dict[str, Table]:
        result = self.found
        money = contents.with_currency("Money", result.scenario)
        tables = {
            "lots": first_rows("Lots", result.lots, "A dash: the lot is closed, or has no limit."),
            "roads": contents.roads_table(result),
            "classes": first_rows(
                "Classes of people", result.classes.drop(columns="row"), f"{money} is per person."
            ),
        }
        filled = {name: table for name, table in tables.items() if len(table.frame)}
        return filled | {"run": contents.run_table(result)}

    def mapped(self) -> Mapping[str, "Result"]:
        return {POLICY_NAMES[self.found.policy]: self.found}

    def show(self) -> None:
        result, settings = self.found, self.found.scenario.settings
        currency = f" {settings.currency}" if settings.currency else ""
        say(f"{settings.name}, under the policy '{result.policy}'")
        lines = {}
        for label, name, decimals, unit in (
            ("Permit price", "permit_price", 4, currency),
            ("Shadow price of a shared space", "booking_shadow_price", 4, currency),
            ("Total cost", "total_cost", 2, currency),
            ("Revenue", "revenue", 2, currency),
            ("Welfare, against no sharing", "welfare", 2, currency),
            ("gini of cost, fixed sharing", "gini", 4, ""),
            (label_of("equity", result), "equity", 4, ""),
        ):
            if (value := getattr(result, name)) is not None:
                lines[label] = formatted(value, decimals) + unit
            elif name in result.undefined:
                lines[label] = f"undefined: {result.undefined[name]}"
        lines |= {
            f"People by mode: {mode}": formatted(flow, 1) for mode, flow in result.mode_flows.items() if flow
        }
        say_pairs(lines)
        how = contents.how_solved(result)
        say(f"Solved as {how}: residual {result.residual:.1e}, {result.seconds:.2f} s.")
