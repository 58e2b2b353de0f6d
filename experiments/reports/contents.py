"""Labels and tables that the reports of several kinds of result share."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from parkpermit.experiments.measures import elasticity_notices, label_of
from parkpermit.experiments.reports.differences import lot_differences
from parkpermit.experiments.reports.geography import geography_of
from parkpermit.experiments.reports.names import (
    baseline_name,
    kind_names,
    with_labels,
)
from parkpermit.experiments.reports.periods import has_day, occupancy_of_kinds
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.models.equity import allocation_notices, permits_by_group
from parkpermit.scenarios import Scenario
from parkpermit.solvers.quantities import QUANTITIES, by_period

if TYPE_CHECKING:
    from parkpermit.solvers import Result
    from parkpermit.surrogate import SearchResult

DAY_NOTE = "Occupancy is the mean over the day's hours, and a price is the sum over the day's markets."
MARKET_NOTE = (
    "The price is that of a permit or, under booking, the shadow price of a shared space, which nobody "
    "pays in money and which comes on top of the booking fee."
)
HOLDERS_NOTE = "Permit holders may not use public lots; policy.holders_may_cruise changes that."
GINI_NOTE = "A Gini can pass 1 where some values are below 0; it is then no guide to fairness."
MOST_ROWS = 200
_MOST_PERIODS = 30
_CUT = " These are the first"
_GINIS = ["gini", "gini_within", "gini_of_benefit", "gini_within_of_benefit"]


def with_currency(label: str, scenario: Scenario) -> str:
    return f"{label} ({scenario.settings.currency})" if scenario.settings.currency else label


def is_own_baseline(result: "Result") -> bool:
    same_policy = result.policy == result.scenario.settings.policy.baseline
    changed_by_hand = result.changed and not result.scenario.settings.variants
    return same_policy and not changed_by_hand and result.against is None


def gain_names(scenario: Scenario) -> list[str]:
    """The quantities that are measured from the baseline."""
    names = [name for name, quantity in QUANTITIES.items() if quantity.gain]
    return [*names, "equity"] if scenario.settings.equity.basis in ("benefit", "surplus") else names


def welfare_note(baseline: str) -> str:
    return (
        "Welfare is the paper's measure: expected money and time. Social welfare is the change in surplus "
        "and revenue, with rationing as waste; with free rationing, shadow prices waste nothing. All changes "
        f"are against “{baseline}”."
    )


def on_elasticity(elasticity: float | None, where: str) -> str:
    if elasticity is None:
        return f"There is no fee elasticity {where}."
    return f"The fee elasticity {where} is {elasticity:z.2f}; published ones lie between -0.05 and -1."


def holders_are_barred(scenario: Scenario, policies: Iterable[str]) -> bool:
    """From public lots, under any of those policies or their baseline."""
    policy, groups = scenario.settings.policy, scenario.settings.groups.values()
    barred = not policy.holders_may_cruise and any(g.internal and "cruise" in g.modes for g in groups)
    return barred and bool({"permits", "assigned"} & {*policies, policy.baseline})


def equity_label(scenario: Scenario, varied: str = "") -> str:
    """`varied` is a setting that does not keep the scenario's value."""
    equity = scenario.settings.equity
    if varied in ("equity.measure", "equity.basis", "equity.sharing"):
        return "Inequity"
    label = f"{equity.measure[:1].upper()}{equity.measure[1:]} of {equity.basis}"
    if equity.sharing == "rotating":
        label += ", rotating"
    return with_currency(label, scenario) if equity.measure in ("kolm", "gini-absolute") else label


def headings(scenario: Scenario, varied: str = "") -> dict[str, str]:
    """Each quantity in words, short enough to head a column."""
    words = {
        name: re.sub(",? of all", "", quantity.heading(scenario)) for name, quantity in QUANTITIES.items()
    }
    words |= {
        f"mode_flows.{mode}": f"People by the mode {mode}"
        for mode in (*scenario.settings.travel_modes, "outside")
    }
    markets = (name for name, rule in scenario.settings.rules.items() if rule.price == "paid")
    words |= {f"prices.{market}": with_currency(f"Price of {market}", scenario) for market in markets}
    return words | {"equity": equity_label(scenario, varied)}


def merged_notices(parts: Mapping[str, Any], failures: Mapping[str, Exception]) -> list[str]:
    """Each failure with its reason, then the notices of the named results. One that all have comes once."""
    said = {name: part.summary()["notices"] for name, part in parts.items()}
    heard = [f"No result for {name}: {error}" for name, error in failures.items()]
    common = set.intersection(*map(set, said.values()))
    heard += [n if n in common else f"{name}: {n}" for name, notices in said.items() for n in notices]
    distinct = list(dict.fromkeys(heard))
    shown, rest = distinct[:12], distinct[12:]
    return [*shown, f"{len(rest)} more notices are in summary.json."] if rest else shown


def notices_of(comparison: Any) -> list[str]:
    named = {f"Under '{policy}'": result for policy, result in comparison.results.items()}
    return [*comparison.notices, *merged_notices(named, comparison.failures)]


def with_allocation_notices(notices: Iterable[str], results: Iterable["Result"]) -> list[str]:
    """The same, and first what there is to say of who holds the permits."""
    held = [result.scenario for result in results if result.classes["holder"].any()]
    return list(dict.fromkeys([*(notice for one in held for notice in allocation_notices(one)), *notices]))


def with_notices_on(result: "Result", notices: Iterable[str]) -> list[str]:
    """The same, and what a report on this one equilibrium adds."""
    return with_allocation_notices([*elasticity_notices(result), *notices], [result])


def how_solved(result: "Result") -> str:
    return f"{result.formulation} by {result.solver}"


def undefined_rows(result: "Result") -> dict[str, str]:
    """Why each quantity that applies has no value."""
    reasons = {name: quantity.why_none(result) for name, quantity in QUANTITIES.items()}
    return {name: why for name, why in reasons.items() if why and why != QUANTITIES[name].absent}


def notes_on(measures: pd.DataFrame, scenario: Scenario) -> list[str]:
    """What only some tables of measures need to have said."""
    ginis = measures.loc[_GINIS]
    needed = {
        DAY_NOTE: has_day(scenario),
        HOLDERS_NOTE: holders_are_barred(scenario, [scenario.settings.policy.kind, *map(str, measures)]),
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
    day, markets, built_in = result.scenario.day, result.markets, result.policy in ("booking", "permits")
    table = occupancy_of_kinds(result).rename(columns=lambda kind: f"{kind_names(result.scenario)[kind]}s")
    table.insert(0, "Cars arriving", by_period(result, "parked").sum(axis=1))
    if built_in and len(markets) == len(day.names):
        names = {"price": with_currency("Price", result.scenario), "used": "Used", "limit": "Limit"}
        table[list(names.values())] = markets[list(names)].to_numpy(float)
    note = "Under each kind of lot is its occupancy."
    if "Used" in table:
        note += f" {MARKET_NOTE}"
    return first_rows("The day", table.rename_axis("Period"), note, most=_MOST_PERIODS)


def limits_table(result: "Result") -> TitledTable:
    """The limits with a price come first, where there are too many to show."""
    limits = with_labels(result.limits, result.scenario).replace("", np.nan).dropna(axis="columns", how="all")
    if len(limits) > _MOST_PERIODS:
        limits = limits.sort_values("price", ascending=False, kind="stable")
    note = with_currency("A price is in money", result.scenario) + ", but a queue's is in minutes."
    return first_rows("Limits and their prices", limits.rename(columns=str.capitalize), note, _MOST_PERIODS)


def has_limits_of_rules(result: "Result") -> bool:
    return bool(result.limits["rule"].isin(list(result.scenario.settings.rules)).any())


def permits_table(result: "Result") -> TitledTable:
    """Of a result in which some people hold permits."""
    groups, classes = permits_by_group(result.scenario), result.classes
    totals = classes[["surplus", "benefit"]].mul(classes["users"], axis=0).groupby(classes["group"])
    means = totals.sum(min_count=1).reindex(groups.index).div(groups["users"], axis=0)
    columns = {
        "Value of an hour": groups["value_of_time"],
        "People": groups["users"],
        "Permits": groups["permits"],
        "Share who hold one": (groups["permits"] / groups["users"]).round(3),
        "Mean surplus": means["surplus"],
        "Mean benefit": means["benefit"],
    }
    note = with_currency("Money per person", result.scenario) + f", gained against “{baseline_name(result)}”."
    return first_rows("Permits and gains by group", pd.DataFrame(columns).rename_axis("Group"), note)


def lot_changes_table(result: "Result", baseline: "Result") -> TitledTable:
    lots = lot_differences(result, baseline).sort_values("change", key=np.abs, ascending=False)
    table = pd.DataFrame(
        {
            "Lot": lots["label"],
            "Before": lots["cars_before"].where(lots["row_before"].notna()),
            "After": lots["cars"].where(lots["row"].notna()),
            "Change": lots["change"],
        }
    )
    title = f"Cars that park in each lot, against “{baseline_name(result)}”"
    return first_rows(title, table, "A dash: that scenario has no such lot.")


def side_by_side(title: str, tables: Mapping[str, TitledTable], by: str = "Policy") -> TitledTable:
    """The same table of several results, one under the other."""
    frames = [table.for_csv().assign(**{by: name}) for name, table in tables.items()]
    joined = pd.concat(frames, ignore_index=True)
    note = max((table.note.partition(_CUT)[0] for table in tables.values()), key=len)
    return first_rows(title, joined[[by, *joined.columns.drop(by)]], note)


def roads_table(result: "Result") -> TitledTable:
    """A street is many links, and only its worst is listed."""
    geography, periods = geography_of(result.scenario), len(result.scenario.day.names)
    roads = result.links.assign(
        road=np.tile(geography.whereabouts, periods), street=np.tile(geography.streets, periods)
    )
    roads = roads[roads["mode"] == "road"].sort_values(["vc", "flow"], ascending=False)
    roads = roads[(roads["street"] == "") | ~roads["street"].duplicated()]
    says_something = {"road": any(geography.whereabouts), "period": periods > 1}
    columns = [name for name, wanted in says_something.items() if wanted]
    columns += [name for name in ("from", "to", "flow", "minutes", "vc", "toll") if name in roads]
    note = "vc is volume over capacity."
    if any(geography.streets):
        note += " A named street is listed once, at its worst."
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
            if value:
                yield prefix + key, ", ".join(map(str, value))
        elif value is not None:
            yield prefix + key, f"{value:.8g}" if isinstance(value, float) else str(value)


def first_rows(title: str, frame: pd.DataFrame, note: str = "", most: int = MOST_ROWS) -> TitledTable:
    cut = f"{_CUT} {most} of {len(frame):,} rows." if len(frame) > most else ""
    return TitledTable(title, frame.head(most), (note + cut).strip(), exact=frame)
