"""The lots' spaces and the limits of rules, the built-in markets among them: their use, size and bounds."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkpermit.models.formulations.components import add_family, arc_flows, entry, has, weighted
from parkpermit.models.formulations.kinds import Key, Model
from parkpermit.models.formulations.layout import Limit, LimitFamily
from parkpermit.models.formulations.names import CLASSES
from parkpermit.models.formulations.parameters import class_size, in_period


def add_use(model: Model, family: LimitFamily) -> None:
    """used = the sum of x * what each arc takes. Where the limit is all that is given, it is that sum too."""
    flow, names, limits = arc_flows(model), family.names, family.limits
    add_family(model, names.use, pyo.Var, limits)
    add_family(
        model,
        names.total,
        pyo.Constraint,
        limits,
        lambda place: entry(model, names.use, place) == weighted(flow, limits[place].takes),
    )
    if is_all_given(model, family):
        model.add_component(names.size, pyo.Expression(expr=total_given(model, family)))


def add_limit(model: Model, family: LimitFamily) -> None:
    """used - sales + purchases <= size (27, 28, A27). At a set price it is an equation."""
    add_sales(model, family)
    if 0 < family.floor < family.ceiling:
        add_family(model, family.names.purchases, pyo.Var, family.limits, within=pyo.NonNegativeReals)

    def cleared(place: Key) -> Any:
        demand = net_demand(model, family.limits[place])
        size = size_of(model, family.limits[place])
        return demand == size if family.has_set_price else demand <= size

    add_family(model, family.names.limit, pyo.Constraint, family.limits, cleared)


def add_sales(model: Model, family: LimitFamily) -> None:
    """The operator sells any number at the ceiling. Where that is the floor too, it also buys."""
    if np.isfinite(family.ceiling):
        domain = pyo.Reals if family.has_set_price else pyo.NonNegativeReals
        add_family(model, family.names.sales, pyo.Var, family.limits, within=domain)


def net_demand(model: Model, limit: Limit) -> Any:
    demand = entry(model, limit.names.use, limit.place)
    if has(model, limit.names.sales):
        demand = demand - entry(model, limit.names.sales, limit.place)
    if has(model, limit.names.purchases):
        demand = demand + entry(model, limit.names.purchases, limit.place)
    return demand


def size_of(model: Model, limit: Limit) -> Any:
    """In terms of its `Param`, where it has one. That of a queue is for an hour."""
    problem = model.layout.problem
    if limit.names == model.layout.spaces.names:
        return in_period(model, "spaces", *limit.place)
    if not has(model, limit.names.size):
        return limit.size
    size = model.component(limit.names.size)
    if problem.policy.rules[problem.places.name[limit.number]].price == "queue":
        return float(problem.network.hours[problem.places.period[limit.number]]) * size
    return size


def price_of(model: Model, limit: Limit) -> Any:
    return entry(model, limit.names.price, limit.place)


def floor_of(model: Model, family: LimitFamily) -> Any:
    return model.component(family.names.floor) if has(model, family.names.floor) else family.floor


def ceiling_of(model: Model, family: LimitFamily) -> Any:
    return model.component(family.names.ceiling) if has(model, family.names.ceiling) else family.ceiling


def is_all_given(model: Model, family: LimitFamily) -> bool:
    return bool(model.layout.problem.limits.is_all_given[_first_row(family)])


def total_given(model: Model, family: LimitFamily) -> Any:
    given = given_in(model, _first_row(family))
    return sum(amount * class_size(model, who) for who, amount in given.items())


def given_in(model: Model, row: int) -> dict[Key, float]:
    """What each person of a class is given of one of the problem's limits."""
    layout = model.layout
    given = layout.problem.limits.given[[row]].toarray().reshape(-1, len(CLASSES))
    amounts = {(layout.names.rows[r], CLASSES[c]): float(given[r, c]) for r, c in np.argwhere(given)}
    return {who: amount for who, amount in amounts.items() if who in layout.points}


def _first_row(family: LimitFamily) -> int:
    return next(iter(family.limits.values())).row
