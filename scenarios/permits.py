"""Whole permits from shares: the one rounding rule, and the allocation that a scenario puts in force."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from parkpermit.errors import InputError
from parkpermit.scenarios.settings import PolicySection, Settings


def apportion(
    weights: ArrayLike, total: int, caps: ArrayLike, ranks: ArrayLike | None = None
) -> NDArray[np.int64]:
    """Whole numbers in proportion to `weights`, that add up to `total` and stay within `caps`.

    Rounding is by largest remainders; a tie goes to the lower rank (by default, the earlier row). What a cap
    cuts off goes to the rows with room, in proportion to that room. So does everything, if all weights are 0.
    """
    shares, most = np.asarray(weights, dtype=float), np.asarray(caps).astype(np.int64)
    if not 0 <= total <= most.sum(dtype=float):
        raise InputError(f"{total} permits cannot be given to rows with room for {most.sum()}")
    order = np.arange(len(most)) if ranks is None else np.asarray(ranks)
    permits = np.minimum(_largest_remainders(shares, total, order), most)
    return permits + _largest_remainders((most - permits).astype(float), total - int(permits.sum()), order)


def _largest_remainders(weights: NDArray[np.float64], total: int, ranks: NDArray) -> NDArray[np.int64]:
    if total == 0 or not weights.any():
        return np.zeros(len(weights), dtype=np.int64)
    # An exact sum and rounded remainders keep ties tied, whatever the order of the rows.
    quotas = weights / math.fsum(weights.tolist()) * total
    return round_to_total(quotas, total, ranks, decimals=9)


def round_to_total(
    quotas: NDArray[np.floating], total: ArrayLike, ranks: NDArray | None = None, decimals: int | None = None
) -> NDArray[np.int64]:
    """Round the largest remainders up and the rest down, along the last axis. A tie goes to the lower rank.

    Remainders that agree to `decimals` places are tied.
    """

    def tidy(values: NDArray) -> NDArray:
        return values if decimals is None else np.round(values, decimals)

    whole = np.floor(tidy(quotas))
    ranks = np.broadcast_to(np.arange(quotas.shape[-1]) if ranks is None else ranks, quotas.shape)
    place = np.argsort(np.lexsort((ranks, -tidy(quotas - whole))))
    return (whole + (place < np.asarray(total - whole.sum(axis=-1))[..., None])).astype(np.int64)


def name_ranks(demand: pd.DataFrame) -> NDArray[np.intp]:
    """Each row's place when sorted by origin, destination and group: the order that settles ties."""
    keys = [pd.factorize(demand[name], sort=True)[0] for name in ("group", "destination", "origin")]
    return np.argsort(np.lexsort([demand["users"].to_numpy(), *keys]))


def internal_rows(demand: pd.DataFrame, settings: Settings) -> NDArray[np.bool_]:
    """For each demand row, whether its people may hold permits."""
    internal = [name for name, group in settings.groups.items() if group.internal]
    return demand["group"].isin(internal).to_numpy()


def permit_room(demand: pd.DataFrame, settings: Settings) -> NDArray[np.int64]:
    """The most permits that each row may hold: its whole users if it is internal, else none."""
    return whole_users(demand["users"]) * internal_rows(demand, settings)


def whole_users(users: ArrayLike) -> NDArray[np.int64]:
    """The most permits that rows of so many users can hold."""
    return np.floor(np.nan_to_num(np.asarray(users, dtype=float)) + 1e-9).astype(np.int64)


def permits_issued(column: NDArray[np.float64], policy: PolicySection) -> int:
    """All the permits, those that are auctioned included. The column gives the number if no setting does."""
    return int(np.nansum(column)) if policy.permits is None else policy.permits


def fit_to_room(
    demand: pd.DataFrame, column: NDArray[np.float64], room: NDArray[np.int64], policy: PolicySection
) -> NDArray[np.float64]:
    """The permits column for rows that have lost users. What a row can no longer hold goes to the others."""
    given, most = np.nan_to_num(column), int(room.sum())
    if not (given > room).any() or (policy.permits is None and given.sum() > most):
        return column
    return apportion(given, min(int(given.sum()), most), room, name_ranks(demand)).astype(float)


def allocation_in_force(
    demand: pd.DataFrame, column: NDArray[np.float64], room: NDArray[np.int64], policy: PolicySection
) -> tuple[NDArray[np.int64], list[str]]:
    """The permits column scaled to those that people hold, with a notice if it has another total."""
    given = np.nan_to_num(column).astype(np.int64)
    issued = permits_issued(column, policy)
    held = issued - policy.kept_back
    if held == given.sum():
        return given, []
    weights = given if given.any() else np.where(room > 0, demand["users"].to_numpy(), 0)
    notice = f"the permits column adds up to {given.sum()}, and was scaled to policy.permits = {issued}"
    notice += f", less the {policy.auctioned} that are auctioned" if policy.kept_back else ""
    expected = issued == given.sum() or np.isnan(column).all()
    return apportion(weights, held, room, name_ranks(demand)), [] if expected else [notice]
