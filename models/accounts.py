"""Who pays what at an equilibrium (52, 53, 70)."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parkpermit.errors import InputError, suggest
from parkpermit.models.arrays import Floats
from parkpermit.models.choice.loading import Loading
from parkpermit.models.equity import People, UndefinedMeasure, inequity
from parkpermit.models.network import ALL_MODES
from parkpermit.models.problem import Problem

ROUNDING = 1e-6  # of the mean absolute cost


class Baseline(NamedTuple):
    """The equilibrium with no sharing, from which changes are counted."""

    cost: Floats  # for each row
    logsum: Floats
    revenue: float
    rationing: float


class Accounts:
    """Arrays are [row, holder], per person. A class that is empty has the values that a member would have;
    one that cannot exist (holders among external people, say) has NaN.

    `unshared` gives the baseline, or the reason why there is none. It is called only when that is needed.
    """

    def __init__(
        self,
        problem: Problem,
        unknowns: Floats,
        tolls: Floats | None,
        loading: Loading,
        leg_flow: Floats,
        unshared: Callable[[], Baseline | str],
    ) -> None:
        self.problem, self.users = problem, problem.users
        self._unknowns, self._tolls, self._loading, self._unshared = unknowns, tolls, loading, unshared
        self._leg_flow, self.prices, limits = leg_flow, unknowns[problem.resources.prices], problem.limits
        self.permit_price = float(self.prices[limits.held].sum()) if limits.held.any() else None
        self._sale = np.array([0.0, self.permit_price or 0.0])

    @cached_property
    def leg_outlay(self) -> Floats:
        """What each leg really costs: shadow prices are not paid."""
        resources = self.problem.resources
        minutes = resources.delays.minutes(self._unknowns[resources.loads])
        return resources.leg_cost(minutes, self.prices * self.problem.limits.paid, self._tolls)

    @cached_property
    def leg_payment(self) -> Floats:
        """The part of the outlay that somebody receives."""
        resources = self.problem.resources
        tolls = 0.0 if self._tolls is None else self._tolls @ resources.adds
        return resources.payment + (self.prices * self.problem.limits.paid) @ resources.takes + tolls

    @cached_property
    def leg_rationing(self) -> Floats:
        """The shadow prices on each leg: what people bear and nobody receives."""
        return (self.prices * ~self.problem.limits.paid) @ self.problem.resources.takes

    @cached_property
    def cost(self) -> Floats:
        return self.problem.at_classes(self._loading.expected(self.leg_outlay)) - self._sale

    @property
    def logsum(self) -> Floats:
        return self.problem.at_classes(self._loading.logsum) - self._sale

    @cached_property
    def mode_users(self) -> Floats:
        """[row, holder, mode]: people."""
        arc, row, holder, mode = self.problem.chain.mode_arcs
        people = np.zeros((*self.users.shape, len(ALL_MODES)))
        people[row, holder, mode] = self.users[row, holder] * self._loading.chance[arc]
        return people

    @property
    def total_cost(self) -> float:
        return self.total(self.cost)

    @property
    def revenue(self) -> float:
        """What people pay for permits is the operator's only as far as they do not hold them."""
        return float(self._leg_flow @ self.leg_payment - self.users.sum(axis=0) @ self._sale)

    @property
    def rationing(self) -> float:
        return float(self._leg_flow @ self.leg_rationing)

    def as_baseline(self) -> Baseline:
        return Baseline(self.cost[:, 0], self.logsum[:, 0], self.revenue, self.rationing)

    @property
    def baseline(self) -> Baseline | str:
        return self._unshared()

    @property
    def _before(self) -> Baseline:
        if isinstance(baseline := self.baseline, str):
            raise UndefinedMeasure(baseline)
        return baseline

    @property
    def benefit(self) -> Floats:
        return self._before.cost[:, None] - self.cost

    @property
    def surplus(self) -> Floats:
        return self._before.logsum[:, None] - self.logsum

    @property
    def welfare(self) -> float:
        return self.total(self.benefit)

    @property
    def social_welfare(self) -> float:
        return self.total(self.surplus) + self.revenue - self._before.revenue

    @property
    def social_welfare_free_rationing(self) -> float:
        return self.social_welfare + self.rationing - self._before.rationing

    def total(self, per_person: Floats) -> float:
        return float((self.users * per_person)[self.users > 0].sum())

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
        cost lowers benefit and surplus by as much.
        """
        settings = self.problem.scenario.settings.equity
        basis = _one_of("basis", basis or settings.basis, ("cost", "benefit", "surplus"))
        sharing = _one_of("sharing", sharing or settings.sharing, ("fixed", "rotating"))
        users = (self.users if users is None else users) * self.problem.network.rows.internal[:, None]
        cost = self.cost if cost is None else cost
        values = cost if basis == "cost" else getattr(self, basis) + (self.cost - cost)
        counted = users > 0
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
