"""A result over the periods of its day, and in one of them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, suggest
from parkpermit.experiments.measures import LOT_NAMES
from parkpermit.scenarios import Scenario, day
from parkpermit.solvers.quantities import by_period, occupancy

if TYPE_CHECKING:
    from parkpermit.solvers import Result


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
    lots = pd.MultiIndex.from_frame(result.scenario.lots[["lot", "kind"]])
    return pd.DataFrame(by_period(result, "occupancy").T, lots, list(result.scenario.day.names))


def occupancy_of_kinds(result: "Result") -> pd.DataFrame:
    """A row for each period and a column for each kind of lot that has a limit."""
    names = pd.Index(result.scenario.day.names, name="period")
    columns = {kind: [occupancy(result, kind, period) for period in range(len(names))] for kind in LOT_NAMES}
    return pd.DataFrame(columns, names, dtype=float).dropna(axis="columns", how="all")


def prices_by_period(result: "Result") -> pd.Series | None:
    """The price in each period's market; None if there is no market, or one for the whole day."""
    markets = result.markets
    return markets.set_index("period")["price"] if len(markets) > 1 else None
