"""The study's tables: ours beside the published figures."""

from collections.abc import Mapping

import pandas as pd

from parkpermit.experiments.comparison import Comparison
from parkpermit.experiments.measures import formatted
from parkpermit.experiments.reports.contents import equity_label, headings, why_undefined, with_currency
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.study import published
from parkpermit.experiments.study.findings import METHOD_NAMES, SIGNS, Findings, carless
from parkpermit.scenarios import ParkPermitError, Scenario
from parkpermit.scenarios.permits import internal_rows
from parkpermit.solvers import Result, solve
from parkpermit.solvers.quantities import MONEY, QUANTITIES
from parkpermit.surrogate import SearchResult

_NUMBERS = {"equity": 4, "welfare": 5}
_KEYS = ["origin", "destination", "group"]
# Short enough for a terminal of 80 columns.
_TABLE_3_LABELS = {
    "street_occupancy": "Street occupancy",
    "street_occupancy_with_overflow": "Street, with overflow",
    "garage_occupancy": "Garage occupancy",
    "booked_occupancy": "Booked lots' occupancy",
    "overflow_cars": "Cars in the distant lot",
    "shared_spaces": "Spaces shared",
    "internal_transit_share": "Internal people on subway",
    "car_owner_transit_share": "Car owners on subway",
    "car_owner_cruise_share": "Car owners cruising",
    "welfare_external": "Welfare, external",
    "welfare_internal": "Welfare, internal",
    "welfare": "Welfare, all",
    "revenue_change": "Change in revenue",
    "gini": "Gini of cost",
    "gini_within": "Gini-within of cost",
    "gini_within_of_benefit": "Gini-within of benefit",
    "price": "Fee or permit price",
}


def table_3(comparison: Comparison) -> TitledTable:
    """The three policies beside the paper's Table 3.

    Args:
        comparison: Of the reconstruction.
    """
    keys, scenario = list(_TABLE_3_LABELS), comparison.scenario
    ours = comparison.table.loc[keys]
    theirs = pd.DataFrame.from_dict(published.TABLE_3, "index", float, list(ours)).reindex(keys)
    sources = {"ours": ours, "paper": theirs}
    exact = pd.DataFrame({f"{policy}_{who}": sources[who][policy] for policy in ours for who in sources})
    labels = [
        with_currency(text, scenario) if QUANTITIES[key].unit == MONEY else text
        for key, text in _TABLE_3_LABELS.items()
    ]
    text = pd.DataFrame(
        [[formatted(value, QUANTITIES[key].decimals) for value in exact.loc[key].to_numpy()] for key in keys],
        pd.Index(labels, name="Measure"),
        [f"{str(policy).capitalize()} ({who})" for policy in ours for who in sources],
    )
    note = (
        "Under permits the price, the spaces shared and the car owners' two shares were fitted. Our welfare "
        "and benefits are against no sharing; the paper does not give its baseline, so their levels do not "
        "compare. The paper's Gini is gini-within of benefit. A dash: not published, or no such price. "
    )
    title = "Table 3. The three policies: the reconstruction (ours) and the paper"
    return TitledTable(
        title, text, (note + why_undefined(comparison.results)).strip(), exact.rename_axis("measure")
    )


def allocation_table(kriging: SearchResult, exchange: SearchResult) -> TitledTable:
    """The paper's Table 4 or 5: a row for each origin and destination.

    Args:
        kriging: The paper's search, for equity or for welfare.
        exchange: Ours, for the same objective.
    """
    objective = kriging.objective
    rows = kriging.allocations.set_index(_KEYS)
    exact = pd.DataFrame({"users": rows["users"], "kriging": rows["best"]}).assign(
        exchange=exchange.allocations["best"].to_numpy(), paper=published.allocation(objective)
    )
    groups = {group: part.droplevel("group") for group, part in exact.groupby("group", sort=False)}
    wide = pd.concat(groups, axis=1).sort_index(level=["destination", "origin"])
    wide.index = pd.Index([" ".join(pair) for pair in wide.index], name="Trip")
    wide.loc["Sum"] = wide.sum(min_count=1)
    wide.columns = pd.Index(
        [name for group in groups for name in (f"{group!s} people", "Kriging", "Exchange", "Paper")]
    )
    ends = [
        f"{name} reaches {found.value:,.{4 if objective == 'equity' else 0}f} at a price of "
        f"{formatted(found.result.permit_price, 2)} in {found.evaluations} solves"
        for name, found in (("Kriging", kriging), ("exchange", exchange))
    ]
    note = (
        f"Each group's people, then how many of them get a permit. {headings(kriging.scenario)[objective]}: "
        f"{'; '.join(ends)}. The paper reports {published.OPTIMA[objective]}, on its own network and by "
        "its own measure."
    )
    title = (
        f"Table {_NUMBERS[objective]}. Permits allocated for {objective}: the reconstruction and the paper"
    )
    return TitledTable(title, wide, note, exact)


def _with_published(scenario: Scenario, objective: str) -> Result | None:
    """None for an edited scenario that the paper's allocation does not fit."""
    permits = published.allocation(objective).reindex(pd.MultiIndex.from_frame(scenario.demand[_KEYS]))
    try:
        return (
            solve(scenario.with_permits(permits), "reduced")
            if permits.sum() == scenario.total_permits
            else None
        )
    except ParkPermitError:
        return None


def allocations_compared(
    kriging: Mapping[str, SearchResult], exchange: Mapping[str, SearchResult], rotating: SearchResult
) -> TitledTable:
    """The usual rules, the paper's allocations and those found, all solved on one scenario.

    Args:
        kriging: The paper's search, by objective.
        exchange: Ours, by objective.
        rotating: The fairest allocation when people take turns.
    """
    rules = exchange["equity"]
    scenario = rules.scenario
    results: dict[str, Result | None] = {}
    for rule in rules.baselines.query("status == 'ok'")["rule"]:
        permits = scenario.permits.copy()
        permits[internal_rows(scenario.demand, scenario.settings)] = rules.allocations[rule]
        results[rule.capitalize()] = solve(scenario.with_permits(permits), "reduced")
    for objective, number in _NUMBERS.items():
        results[f"The paper's Table {number}"] = _with_published(scenario, objective)
        results[f"Kriging for {objective}"] = kriging[objective].result
        results[f"Exchange for {objective}"] = exchange[objective].result
    results["Exchange for rotation"] = rotating.result
    labels, basis = headings(scenario), scenario.settings.equity.basis
    table = pd.DataFrame.from_dict(
        {
            name: {
                "Permits of the carless": carless(result.scenario)[0],
                f"Gini of {basis}, fixed": result.measure("gini", sharing="fixed"),
                f"Gini of {basis}, rotating": result.measure("gini", sharing="rotating"),
                labels["welfare"]: result.welfare,
                labels["permit_price"]: result.permit_price,
            }
            for name, result in results.items()
            if result is not None
        },
        "index",
    )
    note = (
        "Rotating: the people of a demand row take turns with its permits. Flows and the price stay the same."
    )
    return TitledTable(
        "Allocations compared, all on the reconstruction", table.rename_axis("Allocation"), note
    )


def rotation_finding(findings: Findings) -> str:
    unshared = findings.comparison.table["none"]["equity"]
    return (
        f"{equity_label(findings.scenario)}: {formatted(unshared, 3)} with no sharing, "
        f"{findings.best('equity').value:.3f} under the fairest fixed allocation found, and "
        f"{findings.rotating.value:.3f} if the people of each demand row take turns with its permits."
    )


def _rules_among(findings: Findings, objective: str, method: str) -> float:
    """Runs that an earlier version kept do not count them."""
    if "rule_evaluations" not in findings.runs:
        return 0.0
    return float(findings.by_seed(objective, "rule_evaluations")[method].fillna(0).median())


def searches_table(findings: Findings) -> TitledTable:
    rows = []
    for objective, sign in SIGNS.items():
        decimals = 4 if objective == "equity" else 2
        solves, seconds = (findings.by_seed(objective, c).median() for c in ("evaluations", "search_seconds"))
        for method, values in findings.by_seed(objective).items():
            worst, best = sorted([values.min(), values.max()])[::sign]
            row = {
                "Objective": objective,
                "Method": METHOD_NAMES.get(str(method), method),
                "Runs": values.count(),
            }
            ends = {"Median": values.median(), "Best": best, "Worst": worst}
            effort = {"Solves": solves[str(method)], "Seconds": seconds[str(method)]}
            rounded = {k: formatted(v, decimals) for k, v in ends.items()} | {
                "Seconds": f"{effort['Seconds']:.1f}"
            }
            rules = _rules_among(findings, objective, str(method))
            own = f"{effort['Solves'] - rules:g}"
            rounded["Solves"] = f"{rules:g}+{own}" if rules > 0 else own
            rows.append((row | ends | effort | {"Rules": rules}, row | ends | effort | rounded))
    exact, text = (pd.DataFrame(list(side)) for side in zip(*rows, strict=True))
    note = (
        f"Equity is the {equity_label(findings.scenario)}; {with_currency('welfare', findings.scenario)} is "
        "against no sharing. Solves and seconds are medians. Exchange begins with the usual rules of "
        "allocation: its solves are those, plus its own steps."
    )
    return TitledTable("The searches over replications", text, note, exact)


def sweeps_table(findings: Findings) -> TitledTable:
    labels, columns = headings(findings.scenario), {}
    for objective, sweep in findings.sweeps.items():
        steps = sweep.table.set_index(sweep.key)
        columns[f"For {objective}: {labels[objective]}"] = steps[objective]
        columns[f"For {objective}: {labels['permit_price']}"] = steps["permit_price"]
    return TitledTable(
        "The best allocation found for each number of permits", pd.DataFrame(columns).rename_axis("Permits")
    )


def frontier_table(findings: Findings) -> TitledTable:
    points = findings.frontier
    shown = points[["equity", "welfare", "permit_price"]].rename(columns=headings(findings.scenario))
    return TitledTable("The frontier between equity and welfare", shown, exact=points)
