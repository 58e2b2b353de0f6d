"""The top of a report, for a board: a verdict, travel, money, and who gains. It prints on one page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from parkpermit.errors import some_of
from parkpermit.experiments.measures import elasticity_notices, formatted
from parkpermit.experiments.reports.contents import holders_are_barred, is_own_baseline, with_currency
from parkpermit.experiments.reports.names import baseline_name, mode_name
from parkpermit.experiments.reports.periods import has_day
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.verdicts import most_welfare, welfare_verdict, why_no_verdict
from parkpermit.solvers.quantities import QUANTITIES

if TYPE_CHECKING:
    from parkpermit.solvers import Result

Results = Mapping[str, "Result"]
Rows = dict[str, Sequence[float | None]]  # by its label, a row's value in each column

# What fits on a page.
_MOST_RIVALS, _MOST_MODES, _MOST_SOURCES, _MOST_KINDS_OF_PEOPLE = 3, 8, 7, 12
_SOURCES = {"fares": "Transit fares", "tolls": "Road tolls", "fees": "Parking fees", "permits": "Permits"}
_MULTIPLES = ((1e9, "billions"), (1e6, "millions"), (1e3, "thousands"))
_QUEUE = "if people must compete for the spaces in full lots"
_BOOKED = "if those are handed out at no cost"


@dataclass(frozen=True)
class FirstScreen:
    TOTALS = ("All revenue", "People who gain", "People who lose")  # the rows in bold

    verdict: tuple[str, str]  # the finding, and what it rests on
    tables: dict[str, TitledTable]
    note: str


def first_screen(results: Results) -> FirstScreen:
    """`results` share a baseline, which is set beside them if it is not among them."""
    first = next(iter(results.values()))
    rivals = {name: result for name, result in results.items() if not is_own_baseline(result)}
    if len(rivals) > 1:  # the optimum is a yardstick, and no choice
        rivals = {name: result for name, result in rivals.items() if result.policy != "optimum"}
    gains = pd.Series({name: result.social_welfare for name, result in rivals.items()}, dtype=float)
    ranked = gains.sort_values(ascending=False).index
    winners = [names[0] for names in most_welfare(rivals) if names]
    chosen = list(dict.fromkeys([*winners, *ranked]))[:_MOST_RIVALS]
    shown = {name: result for name, result in rivals.items() if name in chosen}
    before = {} if first.baseline is None else {baseline_name(first): first.baseline}
    columns = before | shown if shown else dict(results)

    days = first.scenario.settings.report.days_a_year
    tables = {"travel": _travel(columns)}
    judged = {
        name: result
        for name, result in shown.items()
        if result.surplus is not None and len(result.classes) and not why_no_verdict(result)
    }
    if judged:
        tables["people"] = _people(judged)
    tables["money_a_day"] = _money(columns, judged, "Money a day", 1)
    tables["money_a_year"] = _money(columns, judged, f"Money a year of {days:g} days", days)
    note = " ".join([*_permit_prices(columns), _span(first)])
    if len(shown) < len(rivals):
        note += f" These are the best {len(shown)} of {len(rivals)} policies; the tables below have all."
    ranked_rivals = {name: result for name, result in rivals.items() if pd.notna(gains[name])}
    if ranked_rivals and (unranked := [f"“{name}”" for name in rivals if name not in ranked_rivals]):
        note += f" The verdict leaves out {some_of(unranked)}, whose gain is not known."
    leader = rivals[chosen[0]] if chosen else first
    return FirstScreen((_finding(ranked_rivals or rivals, first), _grounds(leader)), tables, note)


def _finding(rivals: Results, first: "Result") -> str:
    base = f"“{baseline_name(first)}”"
    currency = first.scenario.settings.currency or "in money"
    if not rivals:
        return f"This is the baseline, {base}, so there is no gain to judge."
    if reason := why_no_verdict(first):
        return f"There is no verdict against {base}: {reason}."
    waste, free = most_welfare(rivals)
    if not waste:
        reason = next(iter(rivals.values())).undefined["social_welfare"]
        return f"There is no verdict against {base}: {reason.split('. ')[0].rstrip('.')}."

    def gain(name: str, reading: str) -> float:
        verdict = welfare_verdict(rivals[name])
        return amount if abs(amount := getattr(verdict, reading)) > verdict.noise else 0.0

    def outcome(amount: float) -> str:
        change = "gains" if amount > 0 else "loses"
        return f"{change} {_rounded(abs(amount))} {currency} a day" if amount else "changes nothing"

    # Under each reading of rationing, the best rival and its gain.
    free_best = waste[0] if waste[0] in free else free[0]
    one, other = f"“{waste[0]}”", f"“{free_best}”"
    in_queue, at_no_cost = gain(waste[0], "gain"), gain(free_best, "gain_free_rationing")
    if outcome(in_queue) == outcome(at_no_cost) and one == other:
        amounts = outcome(in_queue)
    else:
        second = outcome(at_no_cost) if one == other else f"{other} {outcome(at_no_cost)}"
        amounts = f"{outcome(in_queue)} {_QUEUE}, and {second} {_BOOKED}"

    if in_queue <= 0 and at_no_cost <= 0 and len(rivals) > 1:
        return f"No policy is better than {base}: the nearest, {one}, {amounts}."
    if np.sign(in_queue) != np.sign(at_no_cost) and len(rivals) == 1:
        return f"It depends whether {one} is better than {base}: it {amounts}."
    if np.sign(in_queue) != np.sign(at_no_cost) or one != other:
        return f"It depends which policy is best: against {base}, {one} {amounts}."
    if len(rivals) > 1:
        return f"{one} is the best of these policies: against {base} it {amounts}."
    if not in_queue:
        return f"{one} is neither better nor worse than {base}."
    return f"{one} is {'better' if in_queue > 0 else 'worse'} than {base}: it {amounts}."


def _grounds(result: "Result") -> str:
    """What else the verdict depends on."""
    grounds = "The figures rest on how people answer prices"
    if (elasticity := result.fee_elasticity) is not None:
        change = f"{abs(10 * elasticity):.1f}% {'more' if elasticity > 0 else 'fewer'}"
        doubt = ", which is outside the published range" if elasticity_notices(result) else ""
        grounds += (
            f" (here 10% on all fees means about {change} cars in the lots that charge, a fee elasticity of "
            f"{elasticity:z.2f}{doubt})"
        )
    else:
        grounds += ", for which this scenario gives no fee elasticity"
    if holders_are_barred(result.scenario, [result.policy]):
        return f"{grounds}, and on permit holders being kept out of public lots."
    return f"{grounds}, and on what their time is worth."


def _permit_prices(columns: Results) -> list[str]:
    """What people pay each other is no revenue, so no table shows it."""
    said = []
    for name, result in columns.items():
        if (price := result.permit_price) is not None:
            amount = f"{formatted(price, 2)} {result.scenario.settings.currency or 'in money'}"
            span = " for the whole day" if has_day(result.scenario) else ""
            said.append(f"Under “{name}” a permit trades at {amount}{span}.")
    return said


def _span(result: "Result") -> str:
    hours = result.scenario.day.hours.sum()
    span = "one hour" if hours == 1 else f"{hours:g} hours"
    return f"A day is what the scenario covers: {span} of arrivals, and no journeys home."


def _travel(columns: Results) -> TitledTable:
    results = list(columns.values())
    factor = results[0].scenario.settings.report.co2_per_km
    distances = [result.vehicle_km for result in results]
    totals: Rows = {
        "Cars": [result.vehicles for result in results],
        "Vehicle-kilometres": distances,
        "CO2, kg": [None if km is None else factor * km for km in distances],
        "Searching, hours": [_hours(result.search_minutes) for result in results],
        "Walking, hours": [_hours(result.walk_minutes) for result in results],
    }
    people = pd.DataFrame({name: result.mode_flows for name, result in columns.items()}).fillna(0.0)
    shares = _largest((people / people.sum()).rename(index=mode_name), _MOST_MODES, "Other modes")
    exact = _frame(totals, columns)
    shown = pd.concat([_by_row(exact), shares.map("{:.1%}".format)])
    note = f"CO2 is {factor:g} kg for each vehicle-kilometre. Shares are of people."
    for reason in sorted({QUANTITIES["vehicle_km"].why_none(result) or "" for result in results} - {""}):
        note += f" No distances: {reason.rstrip('.')}."
    return TitledTable("Travel in a day", shown, note, exact=pd.concat([exact, shares]))


def _hours(minutes: float | None) -> float | None:
    return None if minutes is None else minutes / 60


def _money(columns: Results, judged: Results, title: str, days: float) -> TitledTable:
    known = {name: result.revenue_from for name, result in columns.items() if result.revenue_from is not None}
    sources = pd.DataFrame(known, dtype=float).fillna(0.0).rename(index=_SOURCES)
    rows: Rows = {"All revenue": [result.revenue for result in columns.values()]}
    if judged:
        rows["Net gain, competing"] = [_gain(judged, name, "social_welfare") for name in columns]
        rows["Net gain, handed out"] = [
            _gain(judged, name, "social_welfare_free_rationing") for name in columns
        ]
    parts = [_largest(sources, _MOST_SOURCES, "Other sources"), _frame(rows, columns)]
    exact = days * pd.concat(parts)[list(columns)]
    largest = _largest_size(exact)
    unit, multiple = next(((size, word) for size, word in _MULTIPLES if largest >= 100 * size), (1, ""))
    shown = (exact / unit).map(lambda amount: formatted(amount, _decimals(largest / unit, digits=4)))
    if multiple:
        title += f", in {multiple}"
    note = ""
    if days == 1:
        unknown = any(result.revenue is None for result in columns.values())
        note = "A dash: it is not known of this changed model." if unknown else "Revenue below 0 is paid out."
    if days == 1 and judged:
        note += (
            " Net gain is people's gains plus the change in revenue, where the spaces in full lots are "
            "competed for, or handed out at no cost."
        )
    return TitledTable(with_currency(title, next(iter(columns.values())).scenario), shown, note, exact=exact)


def _gain(judged: Results, name: str, reading: str) -> float | None:
    return getattr(judged[name], reading) if name in judged else None


def _people(judged: Results) -> TitledTable:
    """Each group's mean surplus, and that of its holders and of the others where it has both."""
    first = next(iter(judged.values()))
    kinds = {name: _kinds_of_people(result.classes) for name, result in judged.items()}
    fullest = max(kinds.values(), key=len)
    note = "Money a person a day, time included. The counts leave out changes of under a minute's worth."
    gains = pd.DataFrame({name: table["gain"] for name, table in kinds.items()}).reindex(fullest.index)
    if len(gains) > _MOST_KINDS_OF_PEOPLE:
        by_group = (gains.abs().max(axis=1) * fullest["users"]).groupby(level="group")
        rows_so_far = by_group.size()[by_group.max().sort_values(ascending=False).index].cumsum()
        listed = rows_so_far.index[rows_so_far <= _MOST_KINDS_OF_PEOPLE]
        gains = gains[gains.index.isin(listed, level="group")]
        note += f" These are the {len(listed)} of {len(rows_so_far)} groups that it touches most."
    counts = pd.DataFrame({name: _better_and_worse_off(result) for name, result in judged.items()})
    decimals, people = _decimals(_largest_size(gains), digits=4), fullest["users"][gains.index]
    shown = pd.concat([gains.map(lambda gain: _signed(gain, decimals)), _by_row(counts, 0)])
    shown.insert(0, "People", [*(formatted(count, 0) for count in people), "", ""], allow_duplicates=True)
    shown.index = pd.Index(
        [*(f"\u2013 {part}" if part else group for group, part in gains.index), *counts.index]
    )
    exact = pd.concat([gains, counts])
    exact.insert(0, "People", [*people, np.nan, np.nan], allow_duplicates=True)
    exact.index = pd.Index([*(", ".join(filter(None, kind)) for kind in gains.index), *counts.index])
    return TitledTable(with_currency("Who gains and who loses", first.scenario), shown, note, exact=exact)


def _kinds_of_people(classes: pd.DataFrame) -> pd.DataFrame:
    kinds = {}
    for group, members in classes.groupby("group", sort=False):
        kinds[group, ""] = members
        if members["holder"].nunique() > 1:
            kinds[group, "with a permit"] = members[members["holder"]]
            kinds[group, "without"] = members[~members["holder"]]
    rows = [
        (part["users"].sum(), np.average(part["surplus"], weights=part["users"])) for part in kinds.values()
    ]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(kinds, names=["group", "part"]), ["users", "gain"])


def _better_and_worse_off(result: "Result") -> dict[str, float]:
    classes, groups = result.classes, result.scenario.settings.groups
    minutes = 60 * classes["surplus"] / [groups[name].value_of_time for name in classes["group"]]
    return {
        "People who gain": classes["users"][minutes >= 1].sum(),
        "People who lose": classes["users"][minutes <= -1].sum(),
    }


def _frame(rows: Rows, columns: Results) -> pd.DataFrame:
    return pd.DataFrame(rows.values(), list(rows), list(columns), dtype=float)


def _largest(rows: pd.DataFrame, most: int, others: str) -> pd.DataFrame:
    """Without rows of nothing, and with the smallest summed as `others` if there are too many."""
    size = rows.abs().max(axis=1)
    rows, size = rows[size > 1e-6 * size.max()], size[size > 1e-6 * size.max()]
    if len(rows) <= most:
        return rows
    kept = size.rank(method="first", ascending=False) < most
    return pd.concat([rows[kept], rows[~kept].sum().to_frame(others).T])


def _largest_size(table: pd.DataFrame) -> float:
    return float(table.abs().fillna(0.0).to_numpy().max(initial=0.0))


def _decimals(largest: float, digits: int = 3) -> int:
    """Enough to show so many digits of the largest value, and at most two."""
    return int(np.clip(digits - 1 - np.floor(np.log10(largest)), 0, 2)) if largest > 0 else 0


def _rounded(amount: float) -> str:
    return formatted(amount, _decimals(amount))


def _signed(amount: float, decimals: int) -> str:
    text = formatted(amount, decimals)
    return f"+{text}" if round(amount, decimals) > 0 else text


def _by_row(exact: pd.DataFrame, decimals: int | None = None) -> pd.DataFrame:
    """As text. Each row has a unit of its own, and so its own decimals."""
    rows = []
    for _, row in exact.iterrows():
        own = min(_decimals(row.abs().max()), 1) if decimals is None else decimals
        rows.append([formatted(value, own) for value in row])
    return pd.DataFrame(rows, exact.index, exact.columns)
