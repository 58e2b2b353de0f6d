"""Who pays what at an equilibrium (52, 53, 70)."""

from functools import cached_property

import numpy as np

from parkpermit.errors import InputError, suggest
from parkpermit.models.arrays import Floats
from parkpermit.models.choice.loading import Loading
from parkpermit.models.equity import People, UndefinedMeasure, inequity
from parkpermit.models.problem import Problem
from parkpermit.scenarios.settings import MODES

ROUNDING = 1e-6  # of the mean absolute cost


class Accounts:
    """Arrays are [row, holder], per person. A class that is empty has the values that a member would have;
    one that cannot exist (holders among external people, say) has NaN.

    `baseline` is each row's cost with no sharing, or the reason why there is none.
    """

    def __init__(self, problem: Problem, levels: Floats, loading: Loading, baseline: Floats | str) -> None:
        self.problem, self.users, self.baseline = problem, problem.users, baseline
        self._levels, self._loading = levels, loading
        traded = problem.policy.tradable and problem.resources.has_market
        self.permit_price = float(levels[-1]) if traded else None
        self._sale = np.array([0.0, self.permit_price or 0.0])

    @cached_property
    def arc_outlay(self) -> Floats:
        """What each arc really costs: of the prices only the permit's is paid."""
        resources = self.problem.resources
        paid = np.zeros(len(self.problem.limits))
        if self.permit_price is not None:
            paid[-1] = self.permit_price
        return resources.arc_cost(resources.delays.minutes(self._levels[resources.loads]), paid)

    @cached_property
    def cost(self) -> Floats:
        return self.problem.at_classes(self._loading.expected(self.arc_outlay)) - self._sale

    @property
    def logsum(self) -> Floats:
        return self.problem.at_classes(self._loading.logsum) - self._sale

    @cached_property
    def mode_users(self) -> Floats:
        """[row, holder, mode]: people."""
        arc, row, holder, mode = self.problem.chain.mode_arcs
        people = np.zeros((*self.users.shape, len(MODES)))
        people[row, holder, mode] = self.users[row, holder] * self._loading.chance[arc]
        return people

    @property
    def benefit(self) -> Floats:
        if isinstance(self.baseline, str):
            raise UndefinedMeasure(self.baseline)
        return self.baseline[:, None] - self.cost

    @property
    def total_cost(self) -> float:
        return self._total(self.cost)

    @property
    def welfare(self) -> float:
        return self._total(self.benefit)

    def _total(self, per_person: Floats) -> float:
        return float((self.users * per_person)[self.users > 0].sum())

    def revenue(self, link_flow: Floats) -> float:
        arc, row, holder, _ = self.problem.chain.mode_arcs
        charges = self.users[row, holder] @ (self._loading.chance[arc] * self.problem.chain.charge[arc])
        return float(link_flow @ self.problem.network.links.money + charges)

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

        `users` and `cost` ask what they would be with other class sizes or costs, all else frozen.
        """
        settings = self.problem.scenario.settings.equity
        basis = _one_of("basis", basis or settings.basis, ("cost", "benefit"))
        sharing = _one_of("sharing", sharing or settings.sharing, ("fixed", "rotating"))
        users = (self.users if users is None else users) * self.problem.network.rows.internal[:, None]
        cost = self.cost if cost is None else cost
        values = cost if basis == "cost" else self.benefit + (self.cost - cost)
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
