"""Equity as a function of the allocation while costs stay as one equilibrium left them.

It is a *forecast*: it takes allocations, one to a line, and gives their losses without a solve.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.equity import MEASURES, UndefinedMeasure, gini_absolute, inequity
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.surrogate.allocations.structure import frozen_people, frozen_values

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
        self._model, self._cost, self.users = model, cost, model.users
        self._per_cost = 1 if settings.basis == "cost" else -1
        self.values = np.nan_to_num(frozen_values(model, cost))  # a class that cannot exist has no weight
        self.gap = self.values[:, 1] - self.values[:, 0]
        self._noise = frozen_people(model, cost, model.given).noise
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
        people = frozen_people(self._model, self._cost, point, self.sharing)
        try:
            return inequity(self.measure, people)
        except UndefinedMeasure:
            # Most measures need positive values: fewer people without one is a step toward a value.
            short = people.values <= people.noise
            return NO_VALUE * (1 + people.average(short * (1 + np.abs(people.values))))

    def by_cost(self, point: Ints) -> Floats:
        """[row, holder]: the slope of a quick measure in each class's cost, where it has a value."""
        weights, people = np.column_stack([self.users - point, point]), self.users.sum()
        if self.sharing == "rotating":
            balance = _balance(self.values[:, 0] + point * self.slope, self.users, self._noise)[:, None]
        elif self._all_pairs:
            balance = _balance(self.values.ravel(), weights.ravel(), self._noise).reshape(-1, 2)
        else:
            balance = np.column_stack(
                [_balance(self.values[:, h], weights[:, h], self._noise) for h in (0, 1)]
            )
        if self.absolute:
            return self._per_cost * weights * balance / people**2
        total, gini = self.total(point), self(point[None])[0]
        if not 0 < gini < NO_VALUE:
            return np.zeros(weights.shape)
        return self._per_cost * weights * (balance / (people * abs(total)) - gini / total)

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


def _balance(values: Floats, weights: Floats, noise: float) -> Floats:
    """For each value, how many people are below it, less how many are above."""
    order = np.argsort(values)
    ranked, below = values[order], np.append(0.0, np.cumsum(weights[order]))
    above = below[-1] - below[np.searchsorted(ranked, values + noise, "right")]
    return below[np.searchsorted(ranked, values - noise)] - above
