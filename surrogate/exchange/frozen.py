"""Equity and welfare as functions of the allocation while costs stay as one equilibrium left them.

Each is a *forecast*: it takes allocations, one to a line, and gives their losses without a solve.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.equity import MEASURES, UndefinedMeasure, gini_absolute, inequity
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.surrogate.evaluation import Evaluation

Forecast = Callable[[Ints], Floats]
NO_VALUE = 1e9  # a forecast from here up means that the measure is undefined


def is_quick(measure: str) -> bool:
    """The Gini coefficients have forms that score many allocations at once."""
    return measure in ("gini", "gini-within") or MEASURES[measure] is gini_absolute


class FrozenEquity:
    """`cost` is [internal row, holder]. The measure and the sharing are the scenario's, unless given."""

    def __init__(
        self, model: AllocationModel, cost: Floats, measure: str | None = None, sharing: str | None = None
    ) -> None:
        settings = model.scenario.settings.equity
        self.measure, self.sharing = measure or settings.measure, sharing or settings.sharing
        self._accounts, self._rows, self.users = model.reference.accounts, model.rows, model.users
        self._cost = self._accounts.cost.copy()
        self._cost[model.rows] = cost
        if settings.basis != "cost":
            cost = (getattr(self._accounts, settings.basis) + self._accounts.cost)[model.rows] - cost
        self.values = np.nan_to_num(cost)  # a class that cannot exist never has any weight
        self.gap = self.values[:, 1] - self.values[:, 0]
        self._noise = self._accounts.people(cost=self._cost).noise
        self.quick, self.absolute = is_quick(self.measure), MEASURES[self.measure] is gini_absolute
        self._all_pairs = self.measure == "gini" or self.absolute
        self.is_gini = self._all_pairs or (self.quick and self.sharing == "rotating")

    def __call__(self, points: Ints) -> Floats:
        if not self.quick:
            return np.array([self.exactly(point) for point in points])
        differences, total = self.differences(points), np.abs(self.total(points))
        people = self.users.sum()
        if self.absolute:
            return differences / people**2
        defined = total > self._noise * people
        gini = np.divide(differences, people * total, out=np.full(len(points), NO_VALUE), where=defined)
        # Rounding decides between 0 and undefined, so those cases go to the measure itself.
        for index in np.flatnonzero(~defined & (differences <= self._noise * people**2)):
            gini[index] = self.exactly(points[index])
        return gini

    def exactly(self, point: Ints) -> float:
        users = np.zeros(self._cost.shape)
        users[self._rows, 0], users[self._rows, 1] = self.users - point, point
        people = self._accounts.people(sharing=self.sharing, users=users, cost=self._cost)
        try:
            return inequity(self.measure, people)
        except UndefinedMeasure:
            # Most measures need positive values: fewer people without one is a step toward a value.
            short = people.values <= people.noise
            return NO_VALUE * (1 + people.average(short * (1 + np.abs(people.values))))

    def total(self, points: Ints) -> Floats:
        """The sum of everybody's values."""
        return self.users @ self.values[:, 0] + points @ self.gap

    def differences(self, points: Ints) -> Floats:
        """The sum over unordered pairs of w w' |v - v'|."""
        if self.sharing == "fixed":
            constant, linear, quadratic = self._expanded
            permits = points.astype(float)
            return np.maximum(constant + ((permits @ quadratic + linear) * permits).sum(axis=1), 0.0)
        values = self.values[:, 0] + points * self.slope
        order = np.argsort(values, axis=1)
        below = np.cumsum(self.users[order], axis=1)[:, :-1]
        gaps = np.diff(np.take_along_axis(values, order, axis=1), axis=1)
        return (gaps * below * (self.users.sum() - below)).sum(axis=1)

    @cached_property
    def slope(self) -> Floats:
        """What one more permit adds to a row's mean value."""
        return self.gap / np.where(self.users > 0, self.users, 1.0)

    @cached_property
    def _expanded(self) -> tuple[float, Floats, Floats]:
        others, holders = self.values.T
        among_others, among_holders = np.abs(others[:, None] - others), np.abs(holders[:, None] - holders)
        across = np.abs(others[:, None] - holders) * self._all_pairs
        quadratic = (among_others + among_holders) / 2 - across
        return self.users @ among_others @ self.users / 2, self.users @ (across - among_others), quadratic


def equity_forecast(frozen: FrozenEquity, at: Evaluation) -> Forecast:
    """The frozen measure, and to first order what the equilibrium's response adds to it."""
    feedback = at.equity_feedback
    assert feedback is not None
    return lambda points: frozen(points) + (points - at.point) @ feedback


def welfare_forecast(welfare: float, at: Evaluation, others: list[Evaluation]) -> Forecast:
    """Less a measure of welfare, to second order. At frozen costs it is linear: its curvature is feedback.

    That is learnt from the slopes at the other points, by symmetric rank-one updates, the nearest last.
    """
    slope = _welfare_slope(at)
    directions, weights = np.empty((len(slope), 0)), np.empty(0)
    for other in sorted(others, key=lambda other: -np.abs(other.point - at.point).sum()):
        step = other.point - at.point
        miss = _welfare_slope(other) - slope - directions @ (weights * (step @ directions))
        if abs(miss @ step) > 0.02 * np.linalg.norm(miss) * np.linalg.norm(step):
            directions, weights = np.column_stack([directions, miss]), np.append(weights, 1 / (miss @ step))

    def forecast(points: Ints) -> Floats:
        steps = (points - at.point).astype(float)
        return -(welfare + steps @ slope + (steps @ directions) ** 2 @ weights / 2)

    return forecast


def _welfare_slope(at: Evaluation) -> Floats:
    assert at.cost is not None and at.welfare_feedback is not None
    slope = np.nan_to_num(at.cost[:, 0] - at.cost[:, 1]) + at.welfare_feedback
    return slope - slope.mean()  # the total is fixed, so only differences between rows count
