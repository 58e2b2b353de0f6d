"""A result over the periods of its day, and in one of them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, suggest
from parkpermit.experiments.reports.names import kind_names, limit_name, lot_labels, with_labels
from parkpermit.scenarios import Scenario, day
from parkpermit.solvers.quantities import by_period, occupancy

if TYPE_CHECKING:
    from parkpermit.solvers import Result

_MOST_PLACES_OF_A_RULE = 3


def has_day(scenario: Scenario) -> bool:
    return len(scenario.day.names) > 1


def period_number(scenario: Scenario, name: str) -> int:
    """The place of a period in the day. Raises `InputError` if there is no such period."""
    names = scenario.day.names
    if (meant := day.period_named(name, names)) in names:
        return names.index(meant)
    remedy = suggest(name, names) if names != ("",) else "it has no periods table, so name no period"
    raise InputError(f"The scenario has no period '{name}'; {remedy}")


def chosen_period(results: Iterable["Result"], name: str | None) -> int:
    """The period of that name, or else the one in which most cars are parked."""
    listed = list(results)
    if name is not None:
        return period_number(listed[0].scenario, name)
    if not has_day(listed[0].scenario):
        return 0
    return int(np.argmax(sum(by_period(result, "present").sum(axis=1) for result in listed)))


def in_period(result: "Result", table: str, period: int) -> pd.DataFrame:
    """One period's rows of `links` or `lots`, numbered as those of the scenario's table."""
    frame = getattr(result, table)
    rows = len(frame) // len(result.scenario.day.names)
    return frame.iloc[period * rows : (period + 1) * rows].reset_index(drop=True)


def occupancy_of_lots(result: "Result") -> pd.DataFrame:
    """A row for each lot and a column for each period. NaN where the lot is closed or has no limit."""
    lots = pd.MultiIndex.from_frame(with_labels(result.scenario.lots[["lot", "kind"]], result.scenario))
    return pd.DataFrame(by_period(result, "occupancy").T, lots, list(result.scenario.day.names))


def occupancy_of_kinds(result: "Result") -> pd.DataFrame:
    """A row for each period and a column for each kind of lot that has a limit."""
    names = pd.Index(result.scenario.day.names, name="period")
    columns = {
        kind: [occupancy(result, kind, period) for period in range(len(names))]
        for kind in kind_names(result.scenario)
    }
    return pd.DataFrame(columns, names, dtype=float).dropna(axis="columns", how="all")


def prices_by_period(result: "Result", queues: bool = False) -> pd.DataFrame:
    """A row for each period, and a column for each limit that has a price in each: in money, or a queue.

    A rule that limits many places gets one column, with its highest price.
    """
    periods, limits = list(result.scenario.day.names), result.limits
    limits = limits[limits["period"].isin(periods) & ((limits["sort"] == "queue") == queues)]
    columns = {}
    for rule, rows in limits.groupby("rule", sort=False) if has_day(result.scenario) else ():
        places, name = _places(rows, result.scenario), limit_name(str(rule))
        if places.nunique() > _MOST_PLACES_OF_A_RULE:
            columns[f"{name}, highest"] = rows.groupby("period")["price"].max()
            continue
        for place, own in rows.groupby(places, sort=False):
            columns[f"{name}, {place}" if place else name] = own.groupby("period")["price"].max()
    return pd.DataFrame(columns, pd.Index(periods, name="period"), dtype=float)


def _places(limits: pd.DataFrame, scenario: Scenario) -> pd.Series:
    """Each limit's lot, link or trip in words; empty for one that is shared."""
    labels, demand = lot_labels(scenario), scenario.demand

    def place(limit: dict[Any, Any]) -> str:
        if limit["lot"]:
            return str(labels[limit["lot"]])
        if limit["from"]:
            return "{from} to {to}".format_map(limit)
        if pd.notna(limit["row"]):
            return "{group} from {origin} to {destination}".format_map(demand.iloc[limit["row"]])
        return ""

    return pd.Series([place(limit) for limit in limits.to_dict("records")], limits.index, dtype=object)


def arrivals_by_period(result: "Result") -> pd.DataFrame:
    """People who travel, with a row for the period in which they arrive and a column for each mode."""
    chosen, classes = result.arrivals, result.classes
    keys = ["row", "holder"]
    fixed = classes[~pd.MultiIndex.from_frame(classes[keys]).isin(pd.MultiIndex.from_frame(chosen[keys]))]
    modes = [mode for mode in result.mode_flows if mode != "outside"]
    arrivals = pd.concat([fixed.melt("period", modes, "mode", "people"), chosen[chosen["mode"].isin(modes)]])
    table = arrivals.groupby(["period", "mode"])["people"].sum().unstack()
    return table.reindex(list(result.scenario.day.names)).fillna(0.0)


def wished_arrivals(result: "Result") -> pd.Series:
    """The same people, by the period in which they wish to arrive."""
    classes = result.classes
    travelling = (classes["users"] - classes["outside"]).groupby(classes["period"]).sum()
    return travelling.reindex(list(result.scenario.day.names), fill_value=0.0)


def first_hour_fees(result: "Result") -> np.ndarray:
    """By period and lot, the fee and one hour's fee; at the optimum, its toll. NaN for a closed lot."""
    day = result.scenario.day
    if result.policy == "optimum":
        fees = by_period(result, "toll") + np.nan_to_num(by_period(result, "shadow_price"))
    else:
        fees = result.scenario.column("lots", "fee") + day.hourly_fee
    return np.where(day.spaces > 0, fees, np.nan)
