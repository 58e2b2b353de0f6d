"""The single quantities of a result, by the names that objectives and requirements use."""

import math

from parkpermit.errors import InputError, suggest
from parkpermit.models.network import ALL_MODES
from parkpermit.solvers import Result

# These are gains over no sharing, so they are 0 under the policy `none`.
GAINS = ("welfare", "surplus", "social_welfare", "social_welfare_free_rationing")
QUANTITIES = (
    "equity",
    "gini",
    *GAINS,
    "social_cost",
    "total_cost",
    "revenue",
    "rationing",
    "permit_price",
    "booking_shadow_price",
    "cruise_road_minutes",
    "cruise_search_minutes",
    "cruise_lots_visited",
    *(f"mode_flows.{mode}" for mode in ALL_MODES),
)


def require_known_quantity(name: str, place: str) -> None:
    if name not in QUANTITIES:
        raise InputError(f"{place}: '{name}' is not a quantity of the summary; {suggest(name, QUANTITIES)}")


def quantity_of(result: Result, name: str) -> float:
    """NaN where the result has no such quantity."""
    if name == "social_cost":
        return social_cost(result)
    owner, _, mode = name.partition(".")
    value = result.mode_flows.get(mode, 0.0) if mode else getattr(result, owner, None)
    return math.nan if value is None else float(value)


def social_cost(result: Result) -> float:
    """Everybody's logsum, less revenue. `social_welfare` is by how much it is lower than with no sharing."""
    accounts = result.equilibrium.accounts
    return float((accounts.users * accounts.logsum)[accounts.users > 0].sum()) - result.revenue
