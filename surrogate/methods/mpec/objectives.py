"""Welfare and equity as algebra, in a model whose allocation is a decision."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from parkpermit.errors import InputError
from parkpermit.models import equity
from parkpermit.models.formulations import Model
from parkpermit.models.formulations.flows import arc_flows
from parkpermit.models.formulations.names import CLASSES
from parkpermit.models.parking.accounts import ROUNDING, Baseline
from parkpermit.solvers.equilibrium import Equilibrium

_ROUNDED_OFF = 1e-3  # of the mean absolute cost: the width over which |v - v'| is made smooth


class Unit(NamedTuple):
    """People who share a value: a class, or under rotation a row."""

    share: Any  # of the internal people
    value: Any
    status: str


def _revenue(model: Model) -> Any:
    """Fares and fees, and in each market  price * (permits used - permits held by people)."""
    layout, problem = model.layout, model.layout.problem
    payment = problem.resources.payment[problem.chain.leg].tolist()
    fees = sum(payment[layout.arcs[arc].number] * flow for arc, flow in arc_flows(model).items())
    sales = sum(model.permit_price[t] * model.permits_used[t] for t in layout.markets)
    return fees + sales - model.permit_value * problem.scenario.total_permits


def _rationing(model: Model) -> Any:
    return sum(price * model.present[lot] for lot, price in model.lot_price.items())


def _logsums(model: Model) -> Any:
    return sum(model.class_size[who] * model.class_logsum[who] for who in model.classes)


# Each up to a constant: the baseline does not depend on the allocation.
TOTALS: dict[str, Callable[[Model], Any]] = {
    "welfare": lambda m: -m.total_cost,
    "surplus": lambda m: -_logsums(m),
    "social_welfare": lambda m: _revenue(m) - _logsums(m),
    "social_welfare_free_rationing": lambda m: _revenue(m) + _rationing(m) - _logsums(m),
    "social_cost": lambda m: _logsums(m) - _revenue(m),
    "total_cost": lambda m: m.total_cost,
    "revenue": _revenue,
}


def inequity(model: Model, near: Equilibrium, measure: equity.Measure) -> Any:
    """The measure, of variables `unit_value` that equal each unit's cost, benefit or surplus."""
    units, people = _units(model, near.baseline()), near.accounts.people()
    model.unit_value = pyo.Var(range(len(units)), initialize=lambda _, n: pyo.value(units[n].value))
    model.unit_value_is = pyo.Constraint(
        range(len(units)), rule=lambda m, n: m.unit_value[n] == units[n].value
    )
    if measure in _OF_POSITIVE_VALUES and min(each.value for each in model.unit_value.values()) <= 0:
        raise InputError(
            f"For this measure, method 'mpec' needs a {people.basis} above 0 in every class, even an empty "
            "one. Use the measure gini, gini-absolute or kolm, or method 'exchange'."
        )
    units = [unit._replace(value=value) for unit, value in zip(units, model.unit_value.values(), strict=True)]
    return MEASURES[measure](units, people)


def _units(model: Model, baseline: Baseline | str) -> list[Unit]:
    problem, names = model.layout.problem, model.layout.names
    settings, rows = problem.scenario.settings.equity, problem.network.rows
    everyone, units = float(rows.users[rows.internal].sum()), []
    for number in np.flatnonzero(rows.internal & (rows.users > 0)):
        classes = []
        for who in ((names.rows[number], status) for status in CLASSES):
            if who in model.classes:
                value = model.class_logsum[who] if settings.basis == "surplus" else model.class_cost[who]
                if isinstance(baseline, Baseline) and settings.basis != "cost":
                    value = (
                        float((baseline.cost if settings.basis == "benefit" else baseline.logsum)[number])
                        - value
                    )
                classes.append(Unit(model.class_size[who] / everyone, value, who[1]))
        share = float(rows.users[number]) / everyone
        units += classes if settings.sharing == "fixed" else [Unit(share, _mean(classes) / share, "")]
    return units


def _mean(units: list[Unit], function: Callable[[Any], Any] = lambda value: value) -> Any:
    return sum(unit.share * function(unit.value) for unit in units)


def _pair_differences(units: list[Unit], people: equity.People, within: bool = False) -> Any:
    width = _ROUNDED_OFF * people.noise / ROUNDING or _ROUNDED_OFF
    return sum(
        one.share * other.share * pyo.sqrt((one.value - other.value) ** 2 + width**2)
        for one, other in combinations(units, 2)
        if one.status == other.status or not within
    )


def _gini(units: list[Unit], people: equity.People, within: bool = False) -> Any:
    return _pair_differences(units, people, within) / pyo.sqrt(_mean(units) ** 2)


def _theil(units: list[Unit], people: equity.People) -> Any:
    return _mean(units, lambda v: v * pyo.log(v)) / _mean(units) - pyo.log(_mean(units))


def _log_mean_exp(units: list[Unit], function: Callable[[Any], Any], rate: float) -> Any:
    if abs(rate) < 1e-9:
        return _mean(units, function)
    return pyo.log(_mean(units, lambda v: pyo.exp(rate * function(v)))) / rate


def _atkinson(units: list[Unit], people: equity.People) -> Any:
    aversion = 0.5 if people.aversion is None else people.aversion
    return 1 - pyo.exp(_log_mean_exp(units, pyo.log, 1 - aversion)) / _mean(units)


def _log_variance(units: list[Unit], people: equity.People) -> Any:
    return _mean(units, lambda v: pyo.log(v) ** 2) - _mean(units, pyo.log) ** 2


def _kolm(units: list[Unit], people: equity.People) -> Any:
    sign, mean = 1 if people.basis == "cost" else -1, _mean(units)
    return _log_mean_exp(
        units, lambda v: sign * (v - mean), 0.1 if people.aversion is None else people.aversion
    )


MEASURES: dict[equity.Measure, Callable[[list[Unit], equity.People], Any]] = {
    equity.gini: _gini,
    equity.gini_within: partial(_gini, within=True),
    equity.gini_absolute: _pair_differences,
    equity.theil: _theil,
    equity.atkinson: _atkinson,
    equity.log_variance: _log_variance,
    equity.kolm: _kolm,
}
_OF_POSITIVE_VALUES = (equity.theil, equity.atkinson, equity.log_variance)
