"""Measures of inequity among internal people. Lower is fairer, and 0 is equal."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from parkpermit.errors import InputError, some_of, suggest
from parkpermit.models.arrays import Flags, Floats
from parkpermit.registries import declare_registry
from parkpermit.scenarios import Scenario

ATKINSON_AVERSION, KOLM_AVERSION = 0.5, 0.1  # where the scenario sets none
_FAVOURED = 0.1  # a lead in the share of people who hold a permit


class UndefinedMeasure(ArithmeticError):
    """The measure has no value for these people. The message says why."""


@dataclass(frozen=True, eq=False)
class People:
    """Groups of people who share a value: classes, or under rotation whole rows.

    Attributes:
        values: The cost, benefit, surplus, or income less cost of one person in each group.
        weights: How many people each group has. All are positive.
        holder: Whether each group holds permits.
        basis: Which of the four `values` are. Less is better of `cost`, and more of the others.
        aversion: The aversion to inequality, or None for the measure's default.
        noise: An amount of money up to this is rounding, and counts as zero.
    """

    values: Floats
    weights: Floats
    holder: Flags
    basis: str = "cost"
    aversion: float | None = None
    noise: float = 0.0

    def average(self, values: Floats) -> float:
        """The mean over people.

        Args:
            values: One for each group.
        """
        return float(self.weights @ values / self.weights.sum())

    @property
    def mean(self) -> float:
        """The mean of `values` over people."""
        return self.average(self.values)

    @property
    def quantity(self) -> str:
        """What `values` are, in words."""
        return "income less cost" if self.basis == "income" else self.basis


Measure = Callable[[People], float]


def _pair_differences(values: Floats, weights: Floats) -> float:
    """The sum over ordered pairs of w w' |v - v'|, from the gaps between sorted values."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])[:-1]
    return float(2 * np.diff(values[order]) @ (below * (weights.sum() - below)))


def _per_mean(people: People, differences: float) -> float:
    if abs(people.mean) <= people.noise:
        raise UndefinedMeasure(f"the mean {people.quantity} is zero")
    return differences / (2 * float(people.weights.sum()) ** 2 * abs(people.mean))


def _positive(people: People) -> Floats:
    if people.values.min() <= people.noise:
        raise UndefinedMeasure(f"some people's {people.quantity} is zero or negative")
    return people.values


def gini(people: People) -> float:
    return _per_mean(people, _pair_differences(people.values, people.weights))


def gini_absolute(people: People) -> float:
    """The Gini coefficient before its division by the mean: in currency, and sound for any signs."""
    return _pair_differences(people.values, people.weights) / (2 * float(people.weights.sum()) ** 2)


def gini_within(people: People) -> float:
    """The paper's (54): holders are compared with holders only, and non-holders with non-holders."""
    sides = people.holder, ~people.holder
    return _per_mean(
        people, sum(_pair_differences(people.values[side], people.weights[side]) for side in sides)
    )


def theil(people: People) -> float:
    ratio = _positive(people) / people.mean
    return people.average(ratio * np.log(ratio))


def _log_mean_exp(people: People, values: Floats, rate: float) -> float:
    """ln(mean of exp(rate * values)) / rate, and its limit at a rate of 0."""
    if abs(rate) < 1e-9:
        return people.average(values)
    return float(logsumexp(rate * values, b=people.weights / people.weights.sum())) / rate


def atkinson(people: People) -> float:
    aversion = ATKINSON_AVERSION if people.aversion is None else people.aversion
    return float(-np.expm1(_log_mean_exp(people, np.log(_positive(people) / people.mean), 1 - aversion)))


def log_variance(people: People) -> float:
    logs = np.log(_positive(people))
    return people.average((logs - people.average(logs)) ** 2)


def kolm(people: People) -> float:
    worse_off = (people.values - people.mean) * (1 if people.basis == "cost" else -1)
    return _log_mean_exp(people, worse_off, KOLM_AVERSION if people.aversion is None else people.aversion)


MEASURES: dict[str, Measure] = {
    "gini": gini,
    "gini-within": gini_within,
    "theil": theil,
    "atkinson": atkinson,
    "log-variance": log_variance,
    "kolm": kolm,
    "gini-absolute": gini_absolute,
}
declare_registry(__name__, "MEASURES")
_BUILT_IN = frozenset(MEASURES) - {"gini-absolute"}  # programs written for version 0.1 may define that name


def register_measure(name: str, measure: Measure) -> None:
    """Makes `equity.measure = name` mean this function.

    Args:
        name: What settings and commands will call it.
        measure: Takes `People` and returns a number, lower if fairer. It may raise `UndefinedMeasure`.
    """
    if name in _BUILT_IN:
        raise InputError(f"'{name}' is a built-in equity measure; give yours another name.")
    MEASURES[name] = measure


def measure_named(name: str) -> Measure:
    if name not in MEASURES:
        raise InputError(f"equity.measure: '{name}' is not a known measure; {suggest(name, MEASURES)}")
    return MEASURES[name]


def inequity(name: str, people: People) -> float:
    measure = measure_named(name)
    if not len(people.values):
        raise UndefinedMeasure("there are no internal people")
    if np.ptp(people.values) <= people.noise:
        return 0.0
    try:
        value = float(measure(people))
    except UndefinedMeasure:
        raise
    except Exception as error:  # the user's own code
        raise InputError(
            f"The measure '{name}' failed ({type(error).__name__}: {error}). It must take the people, and "
            "return one number."
        ) from error
    if not np.isfinite(value):
        raise UndefinedMeasure(f"'{name}' is not finite for these values")
    return value


def lorenz(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The cumulative shares of people, from the lowest value up, and of the total's size."""
    order = np.argsort(values)
    people, amount = (np.append(0.0, np.cumsum(x[order])) for x in (weights, values * weights))
    if amount[-1] == 0:
        raise UndefinedMeasure("the values add up to zero")
    return people / people[-1], amount / abs(amount[-1])


def permits_by_group(scenario: Scenario) -> pd.DataFrame:
    """For each internal group that has people: its `value_of_time`, `users` and `permits`."""
    groups = scenario.settings.groups
    rows = pd.DataFrame({"users": scenario.column("demand", "users"), "permits": scenario.permits})
    table = rows.groupby(scenario.column("demand", "group"), sort=False).sum().rename_axis("group")
    table.insert(0, "value_of_time", [groups[name].value_of_time for name in table.index])
    internal = np.array([groups[name].internal for name in table.index], bool)
    return table[internal & (table["users"] > 0)]


def allocation_notices(scenario: Scenario) -> Iterator[str]:
    """Says so if those whose time is worth most are clearly the likeliest to hold a permit."""
    groups = permits_by_group(scenario)
    highest = groups["value_of_time"] == groups["value_of_time"].max()
    if highest.all():
        return
    theirs, others = (
        part["permits"].sum() / part["users"].sum() for part in (groups[highest], groups[~highest])
    )
    if theirs - others < _FAVOURED:
        return
    names = some_of(f"'{name}'" for name in groups.index[highest])
    notice = (
        f"The allocation favours those with the highest value of time: {theirs:.0%} of {names} hold a "
        f"permit, and {others:.0%} of the other internal people."
    )
    if scenario.settings.equity.basis == "cost":
        notice += (
            " Equity of cost takes a high value of time for hardship; give each group an income, and set "
            'equity.basis = "income".'
        )
    yield notice
