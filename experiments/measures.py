"""The rows of the paper's Table 3, and those that a reader needs beside them."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from parkpermit.experiments.verdicts import welfare_noise
from parkpermit.scenarios import Scenario

if TYPE_CHECKING:
    from parkpermit.solvers import Result


class Row(NamedTuple):
    label: str
    decimals: int
    money: bool = False
    after: str = ""  # the row that it follows when shown; such a row is shown only if it has a value
    over_a_day: str = ""  # its label where there are several periods


LOT_NAMES = {"booked": "Booked lot", "street": "Street lot", "garage": "Garage", "overflow": "Overflow lot"}
ROWS = {
    "street_occupancy": Row("Occupancy of street lots", 3, over_a_day="Mean occupancy of street lots"),
    "street_occupancy_with_overflow": Row("Street lots plus overflow (paper's count)", 3),
    "garage_occupancy": Row("Occupancy of garages", 3, over_a_day="Mean occupancy of garages"),
    "booked_occupancy": Row("Occupancy of booked lots", 3, over_a_day="Mean occupancy of booked lots"),
    "overflow_cars": Row("Cars in overflow lots", 1),
    "shared_spaces": Row(
        "Booked spaces used by external people", 1, over_a_day="Bookings by external people"
    ),
    "highest_vc": Row("Highest volume over capacity", 3),
    "internal_transit_share": Row("Internal people on transit, share", 3),
    "car_owner_transit_share": Row("Internal car owners on transit, share", 3),
    "car_owner_cruise_share": Row("Internal car owners cruising, share", 3),
    "total_cost": Row("Total cost", 0, money=True),
    "welfare_external": Row("Welfare of external people", 0, money=True),
    "welfare_internal": Row("Welfare of internal people", 0, money=True),
    "welfare": Row("Welfare of all", 0, money=True),
    "revenue_change": Row("Change in revenue", 0, money=True),
    "revenue": Row("Revenue", 0, money=True),
    "gini": Row("gini of cost", 3),
    "gini_within": Row("gini-within of cost", 3),
    "gini_of_benefit": Row("gini of benefit", 3),
    "gini_within_of_benefit": Row("gini-within of benefit (paper's Gini)", 3),
    "equity": Row("The scenario's own equity measure", 3),
    "price": Row("Booking fee or permit price", 2, money=True),
    "booking_shadow_price": Row("Shadow price of a shared space", 2, money=True),
    "surplus": Row("Surplus of all", 0, money=True, after="revenue"),
    "rationing": Row("Rationing", 0, money=True, after="revenue"),
    "social_welfare": Row("Social welfare", 0, money=True, after="revenue"),
    "social_welfare_free_rationing": Row("Social welfare, free rationing", 0, money=True, after="revenue"),
    "efficiency": Row("Efficiency, share of the optimum", 3, after="revenue"),
    "gini_absolute": Row("gini-absolute of cost", 3, money=True, after="gini"),
    "outside": Row("People who stay away", 1, after="car_owner_cruise_share"),
    "cruise_road_minutes": Row("Cruising driver: minutes on the road", 1, after="highest_vc"),
    "cruise_search_minutes": Row("Cruising driver: minutes of search", 1, after="highest_vc"),
    "cruise_lots_visited": Row("Cruising driver: lots visited", 2, after="highest_vc"),
}


def measures_of(
    result: "Result", unshared: "Result | None", optimum: "Result | None" = None
) -> dict[str, float | None]:
    """A value for each of `ROWS`, or None. `unshared` and `optimum` are the same scenario's results."""
    settings, classes = result.scenario.settings, result.classes
    groups = [settings.groups[name] for name in classes["group"]]
    is_internal = np.array([group.internal for group in groups], bool)
    has_car = np.array([not set(group.modes) <= {"transit", "outside"} for group in groups], bool)
    internal, external, owners = classes[is_internal], classes[~is_internal], classes[is_internal & has_car]
    lots = result.lots
    overflow = lots.loc[lots["kind"] == "overflow", "parked"].sum()

    def welfare(people: pd.DataFrame) -> float | None:
        return None if result.welfare is None else float(people["users"] @ people["benefit"])

    return {
        "street_occupancy": occupancy(result, "street"),
        "street_occupancy_with_overflow": occupancy(result, "street", with_overflow=True),
        "garage_occupancy": occupancy(result, "garage"),
        "booked_occupancy": occupancy(result, "booked"),
        "overflow_cars": overflow,
        "shared_spaces": external["booked"].sum(),
        "highest_vc": result.links["vc"].max(),
        "internal_transit_share": _share(internal, "transit"),
        "car_owner_transit_share": _share(owners, "transit"),
        "car_owner_cruise_share": _share(owners, "cruise"),
        "total_cost": result.total_cost,
        "welfare_external": welfare(external),
        "welfare_internal": welfare(internal),
        "welfare": result.welfare,
        "revenue_change": None if unshared is None else result.revenue - unshared.revenue,
        "revenue": result.revenue,
        "gini": result.gini,
        "gini_within": result.measure("gini-within", "cost", "fixed"),
        "gini_of_benefit": result.measure("gini", "benefit", "fixed"),
        "gini_within_of_benefit": result.measure("gini-within", "benefit", "fixed"),
        "equity": result.equity,
        "price": settings.policy.booking_fee if result.policy == "booking" else result.permit_price,
        "booking_shadow_price": result.booking_shadow_price,
        "surplus": result.surplus,
        "rationing": result.rationing,
        "social_welfare": result.social_welfare,
        "social_welfare_free_rationing": result.social_welfare_free_rationing,
        "efficiency": efficiency(result, optimum),
        "gini_absolute": result.measure("gini-absolute", "cost", "fixed"),
        "outside": classes["outside"].sum() if any("outside" in group.modes for group in groups) else None,
        "cruise_road_minutes": result.cruise_road_minutes,
        "cruise_search_minutes": result.cruise_search_minutes,
        "cruise_lots_visited": result.cruise_lots_visited,
    }


def efficiency(result: "Result", optimum: "Result | None") -> float | None:
    """Social welfare over the optimum's. It has no value where even the optimum gains nothing."""
    if optimum is None or result.social_welfare is None or optimum.social_welfare is None:
        return None
    gains = optimum.social_welfare > 2 * welfare_noise(optimum)
    return result.social_welfare / optimum.social_welfare if gains else None


def rows_to_show(table: pd.DataFrame, scenario: Scenario) -> list[str]:
    """The keys of a table of measures in the order for reading, less those that would say nothing."""
    equity = scenario.settings.equity
    repeated = equity.measure in ("gini", "gini-absolute") and (equity.basis, equity.sharing) == (
        "cost",
        "fixed",
    )
    keys = []
    for key, row in ROWS.items():
        if not row.after and not (key == "equity" and repeated):
            keys += [key, *(k for k in ROWS if ROWS[k].after == key and table.loc[k].notna().any())]
    return keys


def by_period(result: "Result", column: str) -> np.ndarray:
    """A column of the result's `lots`, by period and lot."""
    return result.lots[column].to_numpy(float).reshape(result.scenario.day.spaces.shape)


def occupancy(
    result: "Result", kind: str, period: int | None = None, with_overflow: bool = False
) -> float | None:
    """Cars over spaces (71, 72) in a kind's open lots that have a limit: in a period, or over the day."""
    day, kinds = result.scenario.day, result.scenario.column("lots", "kind")
    hours = day.hours if period is None else np.arange(len(day.hours)) == period
    limited = (kinds == kind) & np.isfinite(day.spaces) & (day.spaces > 0)
    counted = limited | (with_overflow & (kinds == "overflow"))
    spaces = hours @ np.where(limited, day.spaces, 0).sum(axis=1)
    return float(hours @ (by_period(result, "present") * counted).sum(axis=1) / spaces) if spaces else None


def _share(people: pd.DataFrame, mode: str) -> float | None:
    return people[mode].sum() / people["users"].sum() if len(people) else None


def label_of(key: str, result: "Result") -> str:
    settings = result.scenario.settings
    if key == "equity":
        label = f"{settings.equity.measure} of {settings.equity.basis}, {settings.equity.sharing} sharing"
        money = settings.equity.measure == "gini-absolute"
    else:
        row = ROWS[key]
        label, money = (len(result.scenario.day.names) > 1 and row.over_a_day) or row.label, row.money
    return label + (f" ({settings.currency})" if money and settings.currency else "")


def formatted(value: float | None, decimals: int) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:z,.{decimals}f}"
