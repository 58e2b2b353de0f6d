"""The accounts of a model that its user changed. What cannot be known is NaN, and `why_unknown` says why."""

from functools import cached_property
from typing import Any

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.models.parking.accounts import Accounts, Baseline
from parkpermit.models.parking.solution import Bookkeeping

ADDED = "added"  # the source of the revenue that a model's own terms bring


class ChangedAccounts(Accounts):
    def __init__(self, *usual: Any, books: Bookkeeping) -> None:
        super().__init__(*usual)
        self._books = books
        self.prices = self.prices.copy()
        self.prices[list(books.unknown_prices)] = np.nan

    @property
    def why_unknown(self) -> str:
        return "; ".join(dict.fromkeys(self._books.unknown.values())) or super().why_unknown

    @cached_property
    def cost(self) -> Floats:
        return self._unless_unknown("cost", super().cost + self._added("loss") + self._added("revenue"))

    @property
    def logsum(self) -> Floats:
        return self._unless_unknown("logsum", super().logsum)

    @cached_property
    def revenue_from(self) -> dict[str, float]:
        sources = dict(super().revenue_from)
        if self._books.account == "revenue" or "revenue" in self._books.unknown:
            added = self._unless_unknown("revenue", self.total(self._added("revenue")))
            sources[ADDED] = sources.get(ADDED, 0.0) + added
        return sources

    @property
    def rationing(self) -> float:
        return self._unless_unknown("rationing", super().rationing + self.total(self._added("rationing")))

    @property
    def baseline(self) -> Baseline | str:
        before = super().baseline
        if isinstance(before, str) or before.is_own:
            return before
        has_people = self.problem.network.rows.users > 0
        if not np.allclose(
            before.users.sum(axis=1)[has_people], self.users.sum(axis=1)[has_people], atol=1e-3
        ):
            return "the model has other people than its baseline. Let people stay away by the mode 'outside'"
        return before

    def _added(self, account: str) -> Floats:
        books = self._books
        return (
            books.added
            if books.added is not None and books.account == account
            else np.zeros(self.users.shape)
        )

    def _unless_unknown(self, name: str, value: Any) -> Any:
        return value * np.nan if name in self._books.unknown else value
