"""Who gains against the baseline, and who the people of an equity measure are (52, 53, 70)."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parkpermit.errors import InputError, suggest
from parkpermit.models.arrays import Floats, Ints, totals
from parkpermit.models.equilibrium.ledger import Ledger
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.equity import People, UndefinedMeasure, inequity
from parkpermit.models.parking.policies import PERMITS, SHARED_SPACES
from parkpermit.models.parking.problem import Problem

ROUNDING = 1e-6  # of the mean absolute cost


class Baseline(NamedTuple):
    """The equilibrium from which changes are counted. Arrays are [row, holder]."""

    users: Floats
    cost: Floats
    logsum: Floats
    revenue: float
    rationing: float
    is_own: bool = False  # whether it is the very equilibrium that is measured from it

    def of_rows(self, row: Ints) -> "Baseline":
        return self._replace(users=self.users[row], cost=self.cost[row], logsum=self.logsum[row])

    def against(self, users: Floats, values: Floats) -> Floats:
        """What each class of `users` is compared with: its own value, if its row has the same holders here;
        or else the row's mean.
        """
        with np.errstate(invalid="ignore"):
            mean = np.where(self.users > 0, self.users * values, 0.0).sum(axis=1) / self.users.sum(axis=1)
        same_holders = users[:, 1] == self.users[:, 1]
        return np.where(same_holders[:, None] & (self.users > 0), values, mean[:, None])


class Accounts(Ledger):
    """Arrays are [row, holder].

    `baseline` gives the baseline, or the reason why there is none. It is called only when that is needed.
    """

    def __init__(
        self,
        problem: Problem,
        unknowns: Floats,
        tolls: Floats | None,
        loading: Loading,
        leg_flow: Floats,
        baseline: Callable[[], Baseline | str],
    ) -> None:
        super().__init__(problem, unknowns, tolls, loading, leg_flow)
        self.problem, self._baseline = problem, baseline

    @property
    def why_unknown(self) -> str:
        """The reason for a NaN, which only a changed model gives."""
        return "the baseline is a changed model, and its own accounts are not all known"

    def known(self, value: float | None) -> float | None:
        if value is not None and np.isnan(value):
            raise UndefinedMeasure(self.why_unknown)
        return value

    def built_in_market(self, name: str) -> Ints:
        """Its limits; none under another policy, or where it is closed."""
        problem = self.problem
        return problem.derived(f"limits of {name}", lambda: problem.limit_places.rule(name))

    @property
    def permit_price(self) -> float | None:
        return self._summed_price(PERMITS)

    @property
    def booking_shadow_price(self) -> float | None:
        return self._summed_price(SHARED_SPACES)

    def _summed_price(self, name: str) -> float | None:
        market = self.built_in_market(name)
        return float(self.prices[market].sum()) if len(market) else None

    @cached_property
    def mode_users(self) -> Floats:
        """[row, holder, mode]: people."""
        legs, shape = self.problem.legs, (*self.users.shape, len(self.problem.network.modes.names))
        trip = np.flatnonzero(legs.is_trip)
        cell = np.ravel_multi_index((legs.row[trip], legs.holder[trip].astype(int), legs.mode[trip]), shape)
        return totals(cell, self.leg_flow[trip], int(np.prod(shape))).reshape(shape)

    def as_baseline(self) -> Baseline:
        return Baseline(self.users, self.cost, self.logsum, self.revenue, self.rationing)

    @property
    def baseline(self) -> Baseline | str:
        return self._baseline()

    @property
    def _before(self) -> Baseline:
        if isinstance(baseline := self.baseline, str):
            raise UndefinedMeasure(baseline)
        return baseline

    @property
    def benefit(self) -> Floats:
        return self._gain(self._before.against(self.users, self._before.cost) - self.cost)

    @property
    def surplus(self) -> Floats:
        return self._gain(self._before.against(self.users, self._before.logsum) - self.logsum)

    def _gain(self, difference: Any) -> Any:
        """Nothing gains over itself, even where its levels are not known."""
        return np.nan_to_num(difference) if self._before.is_own else difference

    @property
    def welfare(self) -> float:
        return self.total(self.benefit)

    @property
    def social_welfare(self) -> float:
        return self.total(self.surplus) + float(self._gain(self.revenue - self._before.revenue))

    @property
    def social_welfare_free_rationing(self) -> float:
        return self.social_welfare + float(self._gain(self.rationing - self._before.rationing))

    def people(
        self,
        basis: str | None = None,
        sharing: str | None = None,
        aversion: float | None = None,
        *,
        users: Floats | None = None,
        cost: Floats | None = None,
    ) -> People:
        """The internal people, by default as the scenario's `equity` settings see them.

        `users` and `cost` ask what they would be with other class sizes or costs, all else frozen. A dearer
        cost lowers the other bases by as much.
        """
        settings = self.problem.scenario.settings.equity
        basis = _one_of("basis", basis or settings.basis, ("cost", "benefit", "surplus", "income"))
        sharing = _one_of("sharing", sharing or settings.sharing, ("fixed", "rotating"))
        users = (self.users if users is None else users) * self.problem.network.rows.internal[:, None]
        cost = self.cost if cost is None else cost
        values = cost if basis == "cost" else getattr(self, basis) + (self.cost - cost)
        counted = users > 0
        self.known(float(values[counted].sum()))
        noise = (
            ROUNDING * float(np.average(np.abs(cost[counted]), weights=users[counted]))
            if counted.any()
            else 0
        )
        if sharing == "rotating":
            sums = np.where(counted, users * values, 0.0).sum(axis=1, keepdims=True)
            users = users.sum(axis=1, keepdims=True)
            counted = users > 0
            values = sums / np.where(counted, users, 1.0)
        aversion = settings.aversion if aversion is None else aversion
        return People(values[counted], users[counted], np.nonzero(counted)[1] == 1, basis, aversion, noise)

    @property
    def income(self) -> Floats:
        """What is left of it, after `cost`."""
        rows = self.problem.network.rows
        if np.isnan(rows.income[rows.internal & (rows.users > 0)]).any():
            raise UndefinedMeasure("some internal group has no income; set groups.NAME.income")
        return rows.income[:, None] - self.cost

    def inequity(
        self,
        measure: str | None = None,
        basis: str | None = None,
        sharing: str | None = None,
        aversion: float | None = None,
    ) -> float:
        """Raises `UndefinedMeasure`, with the reason, where the measure has no value."""
        own = self.problem.scenario.settings.equity.measure
        return inequity(measure or own, self.people(basis, sharing, aversion))


def _one_of(key: str, value: str, known: tuple[str, ...]) -> str:
    if value not in known:
        raise InputError(f"equity.{key}: '{value}' is not known; {suggest(value, known)}")
    return value
