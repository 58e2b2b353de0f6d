"""One equilibrium, as `solve` returns it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from parkpermit.experiments.measures import formatted, label_of, measures_of, rows_to_show
from parkpermit.experiments.reports import contents
from parkpermit.experiments.reports.contents import first_rows, is_own_baseline
from parkpermit.experiments.reports.names import baseline_name, policy_name, with_labels
from parkpermit.experiments.reports.periods import has_day, occupancy_of_lots
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.reports.terminal import say, say_pairs
from parkpermit.experiments.reports.view import View, register_view
from parkpermit.experiments.verdicts import DEPENDS, UNDEFINED, welfare_verdict, why_no_verdict
from parkpermit.solvers import Result
from parkpermit.solvers.quantities import QUANTITIES, READINGS, SUMMARY_0_1

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@register_view(Result)
class ResultView(View[Result]):
    def subtitle(self) -> str:
        changed = ", in a changed model" if self.found.changed else ""
        return f"The equilibrium under the policy '{self.found.policy}'{changed}"

    def text(self) -> str:
        result = self.found
        verdict = welfare_verdict(result)
        if is_own_baseline(result) or verdict.word == UNDEFINED:
            return ""
        if reason := why_no_verdict(result):
            return f"There is no verdict against “{baseline_name(result)}”: {reason}."
        opening = f"Verdict on welfare, against “{baseline_name(result)}”"
        if verdict.word == DEPENDS:
            return f"{opening}: it depends on whether rationing is waste or free."
        return f"{opening}: {verdict.word}, whether rationing is waste or free."

    def tables(self) -> dict[str, TitledTable]:
        result, day = self.found, has_day(self.found.scenario)
        exact = pd.Series(measures_of(result), name="value", dtype=float).rename_axis("measure")
        reasons = contents.undefined_rows(result)
        keys = rows_to_show(exact.to_frame(), result.scenario)
        shown = [key for key in keys if pd.notna(exact[key]) or key in reasons]
        cells = {label_of(key, result): formatted(exact[key], QUANTITIES[key].decimals) for key in shown}
        frame = pd.Series(cells, name="Value").rename_axis("Measure").to_frame()
        notes = contents.notes_on(exact.to_frame(), result.scenario)
        note = " ".join(
            [contents.welfare_note(baseline_name(result)), *notes, contents.why_undefined({"": result})]
        )
        tables = {"measures": TitledTable(policy_name(result.policy), frame, note, exact=exact.to_frame())}
        if day:
            tables["day"] = contents.day_table(result)
        if contents.has_limits_of_rules(result):
            tables["limits"] = contents.limits_table(result)
        if result.classes["holder"].any():
            tables["permits"] = contents.permits_table(result)
        if (result.welfare or result.surplus) and len(result.classes):
            tables["gains"] = contents.gains_table(result)
        return tables

    def figures(self) -> dict[str, "Figure"]:
        from parkpermit.experiments.reports import figures

        result = self.found
        drawn: dict[str, Figure] = {**figures.maps_and_day(self.mapped(), self.period)}
        if figures.has_fees_to_map(result):
            drawn["fees"] = figures.fees_figure(result, self.period)
        if not is_own_baseline(result):
            drawn["benefits"] = figures.benefits_figure({"": result})
        return drawn | {"lorenz": figures.lorenz_figure(result)}

    def details(self) -> dict[str, TitledTable]:
        result, day = self.found, has_day(self.found.scenario)
        money = contents.with_currency("Money", result.scenario)
        idle = ["row"] if day else ["row", "period", "until", "present"]
        if not result.mode_flows.get("outside"):
            idle.append("outside")
        lots, classes = (frame.drop(columns=idle, errors="ignore") for frame in (result.lots, result.classes))
        dash = "A dash: the lot is closed, or has no limit."
        tables = {
            "occupancy": first_rows(
                "Occupancy of each lot", occupancy_of_lots(result)[: None if day else 0], dash
            ),
            "lots": first_rows("Lots", with_labels(lots, result.scenario), dash),
            "markets": first_rows(
                "Markets", result.markets if day else result.markets.drop(columns="period")
            ),
            "roads": contents.roads_table(result),
            "classes": first_rows("Classes of people", classes, f"{money} is per person."),
        }
        if not is_own_baseline(result) and result.baseline is not None:
            tables["lot_changes"] = contents.lot_changes_table(result, result.baseline)
        filled = {name: table for name, table in tables.items() if len(table.frame)}
        return filled | {"run": contents.run_table(result)}

    def notices(self) -> list[str]:
        return contents.with_notices_on(self.found, super().notices())

    def judged(self) -> Mapping[str, Result]:
        result = self.found
        name = policy_name(result.policy)
        if result.against and baseline_name(result) == "Before":
            name = "After"
        elif result.against:
            name = str(result.scenario.settings.name)
        elif result.changed:
            name += ", changed"
        return {name: result}

    def mapped(self) -> Mapping[str, Result]:
        return {policy_name(self.found.policy): self.found}

    def show(self) -> None:
        result, settings = self.found, self.found.scenario.settings
        say(f"{settings.name}, under the policy '{result.policy}'")
        lines, reasons = {}, contents.undefined_rows(result)
        for name in (*SUMMARY_0_1, *READINGS):
            quantity = QUANTITIES[name]
            label = quantity.heading(result.scenario) + (", fixed sharing" if name == "gini" else "")
            if (value := quantity.of(result)) is not None:
                lines[label] = formatted(value, quantity.decimals + 2 if quantity.unit else 4)
            elif name in reasons:
                lines[label] = f"undefined: {reasons[name]}"
        lines |= {
            f"People by mode: {mode}": formatted(flow, 1) for mode, flow in result.mode_flows.items() if flow
        }
        if result.cruise_road_minutes is not None:
            lines["A cruising driver's minutes"] = (
                f"{result.cruise_road_minutes:,.1f} on the road, "
                f"{result.cruise_search_minutes:,.1f} searching"
            )
        say_pairs(lines)
        if has_day(result.scenario):
            say()
            contents.day_table(result).show()
            say(contents.DAY_NOTE)
        if contents.has_limits_of_rules(result):
            say()
            contents.limits_table(result).show()
        if text := self.text():
            say(text)
        how = contents.how_solved(result)
        say(f"Solved as {how}: residual {result.residual:.1e}, {result.seconds:.2f} s.")
