"""What a report says of each kind of result: its tables and notices."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from parkpermit.experiments.comparison import Comparison
from parkpermit.experiments.measures import ROWS, formatted, label_of, measures_of
from parkpermit.experiments.reports.plots.charts import gains
from parkpermit.experiments.reports.tables import Table
from parkpermit.experiments.sweeps import Sweep
from parkpermit.models import UndefinedMeasure
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result
from parkpermit.surrogate import SearchResult

Found = Result | Comparison | SearchResult | Sweep
POLICY_NAMES = {"none": "No sharing", "booking": "Paid booking", "permits": "Tradable permits"}
MOST_ROWS = 200
_EQUITY_ROWS = {
    "gini": ("gini", "cost", "fixed"),
    "gini_within": ("gini-within", "cost", "fixed"),
    "gini_of_benefit": ("gini", "benefit", "fixed"),
    "gini_within_of_benefit": ("gini-within", "benefit", "fixed"),
}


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
    return with_currency(label, scenario) if equity.measure == "kolm" else label


def headings(scenario: Scenario, varied: str = "") -> dict[str, str]:
    """The summary's scalars in words."""
    money = {
        "welfare": "Welfare",
        "permit_price": "Permit price",
        "booking_shadow_price": "Shadow price of a shared space",
        "revenue": "Revenue",
    }
    return {"equity": equity_label(scenario, varied)} | {
        k: with_currency(v, scenario) for k, v in money.items()
    }


def objective_label(found: SearchResult) -> str:
    return headings(found.scenario).get(found.objective, found.objective)


def describe(found: Found) -> str:
    if isinstance(found, Comparison):
        return "The three policies compared"
    if isinstance(found, Sweep):
        return f"A sweep over {found.key}" + (f", optimising {found.objective}" if found.objective else "")
    if isinstance(found, SearchResult):
        return f"The best allocation found for {found.objective}: {found.method}, {found.evaluations} solves"
    return f"The equilibrium under the policy '{found.policy}'" + ", in a changed model" * found.changed


def notices_of(found: Found) -> list[str]:
    """The input's and the solver's notices, and each failure with its reason."""
    parts: list[tuple[str, Any]] = [("", found)]
    if isinstance(found, Comparison):
        parts = [(f"Under '{policy}'", result) for policy, result in found.results.items()]
    elif isinstance(found, Sweep):
        parts = [
            (f"{found.key}={value}", step) for value, step in zip(found.values, found.steps, strict=True)
        ]
    said = [(name, part.summary()["notices"]) for name, part in parts if not isinstance(part, Exception)]
    failures = found.failures if isinstance(found, Comparison | Sweep) else {}
    heard = [f"No result for {name}: {error}" for name, error in failures.items()]
    common = set.intersection(*(set(notices) for _, notices in said))  # any other names its own part
    heard += [n if n in common else f"{name}: {n}" for name, notices in said for n in notices]
    distinct = list(dict.fromkeys(heard))
    return distinct[:12] + [f"{len(distinct) - 12} more notices are in summary.json."] * (len(distinct) > 12)


def tables_of(found: Found) -> dict[str, Table]:
    """The tables that a reader wants first, by name."""
    if isinstance(found, Sweep):
        return {"sweep": _sweep_table(found)}
    if isinstance(found, SearchResult):
        own = {"baselines": _baselines_table(found), "allocations": _allocations_table(found)}
        return own | tables_of(found.result)
    if isinstance(found, Comparison):
        note = (
            "Welfare and the change in revenue are against no sharing. A dash: no value, as where there are "
            f"no such lots, people or market. {why_undefined(found.results)}"
        )
        table = found.formatted().rename(columns=POLICY_NAMES)
        return {"comparison": Table("The three policies", table, note, exact=found.table)}
    exact = pd.Series(measures_of(found, None), name="value", dtype=float).rename_axis("measure")
    reasons = _reasons(found)
    shown = [key for key in exact.index if pd.notna(exact[key]) or key in reasons]
    if equity_label(found.scenario) == "Gini of cost":
        shown.remove("equity")
    cells = {label_of(key, found): formatted(exact[key], ROWS[key].decimals) for key in shown}
    frame = pd.Series(cells, name="Value").rename_axis("Measure").to_frame()
    note = "Welfare is against no sharing. " + why_undefined({"": found})
    tables = {"measures": Table(POLICY_NAMES[found.policy], frame, note, exact=exact.to_frame())}
    return tables | ({"gains": gains_table(found)} if found.welfare and len(found.classes) else {})


def _reasons(result: Result) -> dict[str, str]:
    reasons = result.undefined
    for key, arguments in _EQUITY_ROWS.items():
        try:
            result.equilibrium.accounts.inequity(*arguments)
        except UndefinedMeasure as reason:
            reasons[key] = str(reason)
    return reasons


def why_undefined(results: Mapping[str, Result]) -> str:
    sentences = []
    for name, result in results.items():
        reasons = _reasons(result)
        for reason in dict.fromkeys(reasons.values()):
            labels = "; ".join(label_of(key, result) for key in reasons if reasons[key] == reason)
            under = f" under '{name}'" if name else ""
            sentences.append(f"Undefined{under}: {labels}. Reason: {reason.rstrip('.')}.")
    return " ".join(sentences)


def gains_table(result: Result) -> Table:
    table = gains(result.classes)
    table.columns = pd.Index(["Group", "Holds a permit", "People", "Mean benefit", "Lowest", "Highest"])
    note = with_currency("Benefit per person", result.scenario) + "; lowest and highest are over demand rows."
    return _first_rows(f"Who gains and who loses under '{result.policy}'", table, note)


def _baselines_table(found: SearchResult) -> Table:
    best = {name: getattr(found.result, name) for name in ("equity", "welfare", "permit_price")}
    rows: list[Any] = [
        {"rule": "best found", "value": found.value} | best,
        *found.baselines.to_dict("records"),
    ]
    own = {} if found.objective in best else {"value": found.objective}
    names = {"rule": "Allocation"} | own | {key: headings(found.scenario)[key] for key in best}
    notes = [
        f"{row['rule']}: {row['reason']}"
        for row in rows
        if isinstance(row.get("reason"), str) and row["reason"]
    ]
    notes.append(
        "The best found is not proven to be the best of all."
        if found.bound is None
        else f"Proven: no allocation does better than {found.bound:.6g}."
    )
    table = pd.DataFrame(rows)[list(names)].rename(columns=names)
    return Table("The best allocation beside the usual rules", table, " ".join(notes))


def _allocations_table(found: SearchResult) -> Table:
    return _first_rows(
        "Permits of each internal demand row", found.allocations.rename(columns=str.capitalize)
    )


def _sweep_table(found: Sweep) -> Table:
    table = found.headlines().rename(columns=headings(found.scenario, found.key) | {"status": "Status"})
    results = [s.result if isinstance(s, SearchResult) else s for s in found.steps]
    reasons = [item for result in results if isinstance(result, Result) for item in result.undefined.items()]
    note = " ".join(
        f"Where {name} is undefined, {why.rstrip('.')}." for name, why in list(dict.fromkeys(reasons))[:5]
    )
    return Table("Each step", table, note)


def details_of(found: Found) -> dict[str, Table]:
    """What a reader may want to look up."""
    if isinstance(found, Sweep):
        step = next(step for step in found.steps if not isinstance(step, Exception))
        return {"run": run_table(step, "How the first step with a result was run")}
    if isinstance(found, Comparison):
        return {
            f"{policy}_{name}": Table(
                f"{POLICY_NAMES[policy]}: {table.title.lower()}", table.frame, table.note
            )
            for policy, result in found.results.items()
            for name, table in details_of(result).items()
        }
    result = found.result if isinstance(found, SearchResult) else found
    roads = result.links.query("mode == 'road'").sort_values(["vc", "flow"], ascending=False)
    money = with_currency("Money", result.scenario)
    tables = {
        "lots": _first_rows("Lots", result.lots, "A dash: the lot is closed, or has no limit."),
        "roads": _first_rows("Roads, most congested first", roads, "vc is volume over capacity.", most=25),
        "classes": _first_rows(
            "Classes of people", result.classes.drop(columns="row"), f"{money} is per person."
        ),
    }
    return {name: table for name, table in tables.items() if len(table.frame)} | {"run": run_table(found)}


def run_table(found: Result | SearchResult, title: str = "How it was run") -> Table:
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
    return Table(title, pd.DataFrame(_flat(facts), columns=["Item", "Value"]))


def _flat(facts: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in facts.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, list | tuple):
            yield from [(prefix + key, ", ".join(map(str, value)))] * bool(value)
        elif value is not None:
            yield prefix + key, f"{value:.8g}" if isinstance(value, float) else str(value)


def _first_rows(title: str, frame: pd.DataFrame, note: str = "", most: int = MOST_ROWS) -> Table:
    cut = f" These are the first {most} of {len(frame):,} rows." * (len(frame) > most)
    return Table(title, frame.head(most), (note + cut).strip(), exact=frame)
