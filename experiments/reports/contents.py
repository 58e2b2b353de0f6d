"""Labels and tables that the reports of several kinds of result share."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from parkpermit.experiments.measures import LOT_NAMES, label_of
from parkpermit.experiments.reports.geography import geography_of
from parkpermit.experiments.reports.periods import has_day, occupancy_of_kinds
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.scenarios import Scenario
from parkpermit.solvers.quantities import QUANTITIES, by_period

if TYPE_CHECKING:
    from parkpermit.solvers import Result
    from parkpermit.surrogate import SearchResult

POLICY_NAMES = {
    "none": "No sharing",
    "booking": "Paid booking",
    "permits": "Tradable permits",
    "optimum": "Social optimum",
}
WELFARE_NOTE = (
    "Welfare is the paper's measure: expected money and time. Social welfare is the change in surplus and "
    "revenue, with rationing as waste; with free rationing, shadow prices waste nothing. All changes are "
    "against no sharing."
)
DAY_NOTE = "Occupancy is the mean over the day's hours, and a price is the sum over the day's markets."
MARKET_NOTE = (
    "The price is that of a permit or, under booking, the shadow price of a shared space, which nobody "
    "pays in money and which comes on top of the booking fee."
)
HOLDERS_NOTE = "Permit holders may not use public lots; policy.holders_may_cruise changes that."
GINI_NOTE = "A Gini can pass 1 where some values are below 0; it is then no guide to fairness."
MOST_ROWS = 200
_GINIS = ["gini", "gini_within", "gini_of_benefit", "gini_within_of_benefit"]


def with_currency(label: str, scenario: Scenario) -> str:
    return f"{label} ({scenario.settings.currency})" if scenario.settings.currency else label


def equity_label(scenario: Scenario, varied: str = "") -> str:
    """`varied` is a setting that does not keep the scenario's value."""
    equity = scenario.settings.equity
    if varied in ("equity.measure", "equity.basis", "equity.sharing"):
        return "Inequity"
    label = f"{equity.measure[:1].upper()}{equity.measure[1:]} of {equity.basis}" + ", rotating" * (
        equity.sharing == "rotating"
    )
    return with_currency(label, scenario) if equity.measure in ("kolm", "gini-absolute") else label


def headings(scenario: Scenario, varied: str = "") -> dict[str, str]:
    """Each quantity in words, short enough to head a column."""
    words = {name: quantity.heading(scenario).replace(" of all", "") for name, quantity in QUANTITIES.items()}
    words |= {
        f"mode_flows.{mode}": f"People by the mode {mode}"
        for mode in (*scenario.settings.travel_modes, "outside")
    }
    return words | {"equity": equity_label(scenario, varied)}


def merged_notices(parts: Mapping[str, Any], failures: Mapping[str, Exception]) -> list[str]:
    """Each failure with its reason, then the notices of the named results. One that all have comes once."""
    said = {name: part.summary()["notices"] for name, part in parts.items()}
    heard = [f"No result for {name}: {error}" for name, error in failures.items()]
    common = set.intersection(*map(set, said.values()))
    heard += [n if n in common else f"{name}: {n}" for name, notices in said.items() for n in notices]
    distinct = list(dict.fromkeys(heard))
    return distinct[:12] + [f"{len(distinct) - 12} more notices are in summary.json."] * (len(distinct) > 12)


def notices_of(comparison: Any) -> list[str]:
    named = {f"Under '{policy}'": result for policy, result in comparison.results.items()}
    return [*comparison.notices, *merged_notices(named, comparison.failures)]


def how_solved(result: "Result") -> str:
    return f"{result.formulation} by {result.solver}"


def undefined_rows(result: "Result") -> dict[str, str]:
    """Why each quantity that applies has no value."""
    reasons = {name: quantity.why_none(result) for name, quantity in QUANTITIES.items()}
    return {name: why for name, why in reasons.items() if why and why != QUANTITIES[name].absent}


def notes_on(measures: pd.DataFrame, scenario: Scenario) -> list[str]:
    """What only some tables of measures need to have said."""
    ginis = measures.loc[_GINIS]
    policy, groups = scenario.settings.policy, scenario.settings.groups.values()
    barred = not policy.holders_may_cruise and any(g.internal and "cruise" in g.modes for g in groups)
    needed = {
        DAY_NOTE: has_day(scenario),
        HOLDERS_NOTE: barred and "permits" in (policy.kind, *measures),
        GINI_NOTE: (ginis > 1).any(axis=None),
    }
    return [note for note, holds in needed.items() if holds]


def why_undefined(results: Mapping[str, "Result"]) -> str:
    sentences = []
    for name, result in results.items():
        reasons = undefined_rows(result)
        for reason in dict.fromkeys(reasons.values()):
            labels = "; ".join(label_of(key, result) for key in reasons if reasons[key] == reason)
            under = f" under '{name}'" if name else ""
            sentences.append(f"Undefined{under}: {labels}. Reason: {reason.rstrip('.')}.")
    return " ".join(sentences)


def gains(classes: pd.DataFrame) -> pd.DataFrame:
    """For each group's holders and non-holders: how many, their mean benefit with its range, and surplus."""
    totals = classes[["benefit", "surplus"]].mul(classes["users"], axis=0).add_prefix("total_")
    kinds = classes.join(totals).groupby(["group", "holder"], sort=False)
    users, benefits = kinds["users"].sum(), kinds["benefit"]
    columns = {"users": users, "benefit": kinds["total_benefit"].sum(min_count=1) / users}
    columns |= {"lowest": benefits.min(), "highest": benefits.max()}
    table = pd.DataFrame(columns | {"surplus": kinds["total_surplus"].sum(min_count=1) / users}).reset_index()
    order = pd.Index(classes["group"].unique()).get_indexer(pd.Index(table["group"]))
    return table.iloc[np.lexsort((~table["holder"], order))].reset_index(drop=True)


def gains_table(result: "Result") -> TitledTable:
    table = gains(result.classes)
    table.columns = pd.Index(
        ["Group", "Holds a permit", "People", "Mean benefit", "Lowest", "Highest", "Mean surplus"]
    )
    note = with_currency("Money per person", result.scenario) + (
        ". Benefit is the paper's measure, with its lowest and highest over demand rows. Surplus also counts "
        "shadow prices and the worth of a choice."
    )
    return first_rows(f"Who gains and who loses under '{result.policy}'", table, note)


def day_table(result: "Result") -> TitledTable:
    day, markets = result.scenario.day, result.markets
    table = occupancy_of_kinds(result).rename(columns=lambda kind: f"{LOT_NAMES[kind]}s")
    table.insert(0, "Cars arriving", by_period(result, "parked").sum(axis=1))
    if len(markets) == len(day.names):
        names = {"price": with_currency("Price", result.scenario), "used": "Used", "limit": "Limit"}
        table[list(names.values())] = markets[list(names)].to_numpy(float)
    note = "Under each kind of lot is its occupancy."
    note += f" {MARKET_NOTE}" * ("Used" in table)
    return TitledTable("The day", table.rename_axis("Period"), note)


def side_by_side(title: str, tables: Mapping[str, TitledTable]) -> TitledTable:
    """The same table of several policies, one under the other."""
    frames = [table.for_csv().assign(Policy=policy) for policy, table in tables.items()]
    joined = pd.concat(frames, ignore_index=True)
    note = max((table.note for table in tables.values()), key=len)
    return first_rows(title, joined[["Policy", *joined.columns.drop("Policy")]], note)


def roads_table(result: "Result") -> TitledTable:
    """A street is many links, and only its worst is listed."""
    geography, periods = geography_of(result.scenario), len(result.scenario.day.names)
    roads = result.links.assign(
        road=np.tile(geography.whereabouts, periods), street=np.tile(geography.streets, periods)
    )
    roads = roads[roads["mode"] == "road"].sort_values(["vc", "flow"], ascending=False)
    roads = roads[(roads["street"] == "") | ~roads["street"].duplicated()]
    columns = ["road"] * any(geography.whereabouts) + ["period"] * (periods > 1)
    columns += [name for name in ("from", "to", "flow", "minutes", "vc", "toll") if name in roads]
    note = "vc is volume over capacity." + " A named street is listed once, at its worst." * any(
        geography.streets
    )
    return first_rows("Roads, most congested first", roads[columns], note, most=25)


def run_table(found: "Result | SearchResult", title: str = "How it was run") -> TitledTable:
    summary = found.summary()
    keys = [
        "formulation",
        "solver",
        "residual",
        "objective",
        "method",
        "seed",
        "budget",
        "limits",
        "verification",
    ]
    keys += ["cost_functions", "solver_settings", "input_hash", "versions"]
    facts = {key: summary[key] for key in keys if key in summary} | summary["settings"]
    return TitledTable(title, pd.DataFrame(_flat(facts), columns=["Item", "Value"]))


def _flat(facts: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in facts.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, list | tuple):
            yield from [(prefix + key, ", ".join(map(str, value)))] * bool(value)
        elif value is not None:
            yield prefix + key, f"{value:.8g}" if isinstance(value, float) else str(value)


def first_rows(title: str, frame: pd.DataFrame, note: str = "", most: int = MOST_ROWS) -> TitledTable:
    cut = f" These are the first {most} of {len(frame):,} rows." * (len(frame) > most)
    return TitledTable(title, frame.head(most), (note + cut).strip(), exact=frame)
