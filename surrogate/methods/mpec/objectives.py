"""Welfare and equity as algebra, in a model whose allocation or design is a decision."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from parkpermit.errors import InputError
from parkpermit.models import equity
from parkpermit.models.arrays import Flags, Floats
from parkpermit.models.formulations import Model, fits
from parkpermit.models.formulations.components import arc_flows, by_arc, entry, has, weighted
from parkpermit.models.formulations.costs import fixed_cost
from parkpermit.models.formulations.limits import price_of
from parkpermit.models.formulations.names import CLASSES
from parkpermit.models.formulations.parameters import class_size
from parkpermit.models.parking.accounts import ROUNDING, Baseline
from parkpermit.models.parking.problem import Problem
from parkpermit.solvers.equilibrium import Equilibrium

_ROUNDED_OFF = 1e-3  # of the mean absolute cost: the width over which |v - v'| is made smooth


class Unit(NamedTuple):
    """People who share a value: a class, or under rotation a row."""

    share: Any  # of the internal people
    value: Any
    status: str


def _priced_use(model: Model, which: Flags) -> Any:
    """The sum of  price * use  over some of the problem's limits."""
    limits = [limit for limit in model.layout.limits if which[limit.row]]
    return sum(price_of(model, limit) * entry(model, limit.names.use, limit.place) for limit in limits)


def _of_all(model: Model, per_person: Any) -> Any:
    return sum(class_size(model, who) * per_person[who] for who in model.classes)


def _revenue(model: Model) -> Any:
    """Fares, fees and charges, and in each market  price * (what is used - what people were given)."""
    payments = weighted(arc_flows(model), fixed_cost(model, "revenue"))
    return payments + _priced_use(model, model.layout.problem.limits.paid) - _of_all(model, model.endowment)


def _rationing(model: Model) -> Any:
    return _priced_use(model, model.layout.problem.limits.shadow)


def _logsums(model: Model) -> Any:
    return _of_all(model, model.logsum) - _of_all(model, model.endowment)


def _total_cost(model: Model) -> Any:
    """What each arc costs by itself, without what nobody pays: its prior, tastes and shadow prices."""
    if has(model, "total_cost"):
        return model.total_cost
    cost = by_arc(model, "cost")
    taste = fixed_cost(model, "taste")
    prior = model.layout.problem.chain.prior
    own = {
        key: cost[key] - (model.logsum[arc.head] if arc.head else 0) - float(prior[arc.number]) - taste[key]
        for key, arc in model.layout.arcs.items()
    }
    return weighted(arc_flows(model), own) - _rationing(model) - _of_all(model, model.endowment)


def add_totals(model: Model) -> None:
    """`all_costs`, `all_logsums`, `revenue` and `rationing`, for a model that has its `endowment`."""
    totals = {"all_costs": _total_cost, "all_logsums": _logsums, "revenue": _revenue, "rationing": _rationing}
    for name, total in totals.items():
        model.add_component(name, pyo.Expression(expr=total(model)))


# The gains are so up to a constant, which is the baseline's.
TOTALS: dict[str, Callable[[Model], Any]] = {
    "welfare": lambda m: -m.all_costs,
    "surplus": lambda m: -m.all_logsums,
    "social_welfare": lambda m: m.revenue - m.all_logsums,
    "social_welfare_free_rationing": lambda m: m.revenue + m.rationing - m.all_logsums,
    "social_cost": lambda m: m.all_logsums - m.revenue,
    "total_cost": lambda m: m.all_costs,
    "revenue": lambda m: m.revenue,
    "rationing": lambda m: m.rationing,
    "permit_price": lambda m: m.permit_value,
}
INEQUITIES = ("equity", "gini")
INSTEAD = "Use method 'exchange' for an allocation, 'gradient' for real keys, or 'kriging' for anything."
_MOST_ROWS = 100  # a Gini coefficient has a term for each pair of classes


def require_a_program(problem: Problem, quantities: Mapping[str, str | None]) -> None:
    """`quantities` gives the quantity, if it is one, of the objective and of each requirement."""
    settings, stated = problem.scenario.settings, (*INEQUITIES, *TOTALS)
    if others := [name for name, quantity in quantities.items() if quantity not in stated]:
        raise InputError(f"Method 'mpec' can state only {', '.join(stated)}; not '{others[0]}'. {INSTEAD}")
    if "equity" in quantities.values() and equity.measure_named(settings.equity.measure) not in MEASURES:
        name = settings.equity.measure
        raise InputError(f"Method 'mpec' cannot state your own measure '{name}' as algebra. {INSTEAD}")
    if problem.tolled or settings.variants:
        raise InputError(f"Method 'mpec' takes neither the policy 'optimum' nor a variant. {INSTEAD}")
    if not fits(problem, "complementarity") or problem.network.rows.internal.sum() > _MOST_ROWS:
        raise InputError(
            f"This scenario is too large for method 'mpec', which takes {_MOST_ROWS} internal demand rows "
            f"and as many flow variables as 'complementarity'. {INSTEAD}"
        )


def stated(model: Model, near: Equilibrium, quantity: str) -> Any:
    """One of `TOTALS` or `INEQUITIES`, in a model that is set at the equilibrium `near`."""
    if quantity in TOTALS:
        return TOTALS[quantity](model)
    own = near.problem.scenario.settings.equity
    if quantity == "gini":
        own = own.model_copy(update={"measure": "gini", "basis": "cost", "sharing": "fixed"})
    model.add_component(unique_component_name(model, quantity), block := pyo.Block(concrete=True))
    return _inequity(model, block, near, own)


def goal(model: Model, near: Equilibrium, quantity: str) -> Any:
    """As `stated`, but all of about the size of people times currency, which suits the solver."""
    people = near.problem.users[near.problem.network.rows.internal].sum()
    return stated(model, near, quantity) * (float(people) if quantity in INEQUITIES else 1.0)


def _inequity(model: Model, block: Any, near: Equilibrium, settings: Any) -> Any:
    """The measure, of variables `unit_value` that equal each unit's value on the basis of `settings`."""
    measure = equity.measure_named(settings.measure)
    people = near.accounts.people(settings.basis, settings.sharing)
    units = _units(model, near, settings.basis, settings.sharing)
    block.unit_value = pyo.Var(range(len(units)), initialize=lambda _, n: pyo.value(units[n].value))
    block.unit_value_is = pyo.Constraint(
        range(len(units)), rule=lambda b, n: b.unit_value[n] == units[n].value
    )
    if measure in _OF_POSITIVE_VALUES and min(each.value for each in block.unit_value.values()) <= 0:
        raise InputError(
            f"For this measure, method 'mpec' needs a {people.basis} above 0 in every class, even an empty "
            "one. Use the measure gini, gini-absolute or kolm, or another method."
        )
    units = [unit._replace(value=value) for unit, value in zip(units, block.unit_value.values(), strict=True)]
    return MEASURES[measure](units, people)


def _units(model: Model, near: Equilibrium, basis: str, sharing: str) -> list[Unit]:
    names, rows = model.layout.names, near.problem.network.rows
    before = _counted_from(near, basis, allocating=has(model, "permit_total"))
    everyone, units = float(rows.users[rows.internal].sum()), []
    for number in np.flatnonzero(rows.internal & (rows.users > 0)):
        classes = []
        for holder, status in enumerate(CLASSES):
            if (who := (names.rows[number], status)) in model.classes:
                value = model.class_logsum[who] if basis == "surplus" else model.class_cost[who]
                value = value if basis == "cost" else float(before[number, holder]) - value
                classes.append(Unit(class_size(model, who) / everyone, value, status))
        share = float(rows.users[number]) / everyone
        units += classes if sharing == "fixed" else [Unit(share, _mean(classes) / share, "")]
    return units


def _counted_from(near: Equilibrium, basis: str, allocating: bool) -> Floats:
    """[row, holder]: the income, or the baseline's cost or logsum; a row's mean where its holders change."""
    users = near.problem.users
    if basis in ("cost", "income"):
        return np.broadcast_to(near.problem.network.rows.income[:, None], users.shape)
    baseline = near.baseline()
    assert isinstance(baseline, Baseline)
    values = baseline.cost if basis == "benefit" else baseline.logsum
    return baseline.against(baseline.users + 1 if allocating else users, values)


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
    aversion = equity.ATKINSON_AVERSION if people.aversion is None else people.aversion
    return 1 - pyo.exp(_log_mean_exp(units, pyo.log, 1 - aversion)) / _mean(units)


def _log_variance(units: list[Unit], people: equity.People) -> Any:
    return _mean(units, lambda v: pyo.log(v) ** 2) - _mean(units, pyo.log) ** 2


def _kolm(units: list[Unit], people: equity.People) -> Any:
    sign, mean = 1 if people.basis == "cost" else -1, _mean(units)
    return _log_mean_exp(
        units,
        lambda v: sign * (v - mean),
        equity.KOLM_AVERSION if people.aversion is None else people.aversion,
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
