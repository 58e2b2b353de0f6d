"""Keys as variables of a `complementarity` model.

A key moves some of the model's `Param`s, or the payments on some arcs, and moves them linearly. What it moves
is found by building the model once more with another value. A key that changes anything else is refused.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions
from pyomo.mpec import Complementarity

from parkpermit.errors import InputError
from parkpermit.models.arrays import Floats
from parkpermit.models.formulations import Model
from parkpermit.models.formulations.components import arc_flows, by_arc
from parkpermit.models.formulations.costs import fixed_cost
from parkpermit.models.formulations.kinds import Key
from parkpermit.models.formulations.original import CORRECTIONS
from parkpermit.models.formulations.pyomo_private import sides_of
from parkpermit.models.formulations.values import correct_at, start_at
from parkpermit.surrogate.designs.box import Box
from parkpermit.surrogate.methods.mpec.objectives import INSTEAD


class Effect(NamedTuple):
    """Of one unit of a key."""

    parameters: dict[tuple[str, Any], float]  # by a `Param`'s name and index
    payments: dict[Key, float]  # by arc, beyond what its `Param`s do


def effects_of(box: Box, model_at: Callable[[Floats], Model]) -> dict[str, Effect]:
    """`model_at` builds the model of a design."""
    middle = box.repair(box.lower + box.width / 2)[0]
    model, effects = model_at(middle), {}
    for number, key in enumerate(box.keys):
        moved = middle.copy()
        moved[number] = box.upper[number] if middle[number] < box.upper[number] else box.lower[number]
        effect = _effect(model, model_at(moved), moved[number] - middle[number])
        if effect is None:
            raise InputError(
                f"Method 'mpec' cannot make {key} a variable. It takes fees, fares, charges, the number of "
                f"permits, and limits that are one number. {INSTEAD}"
            )
        effects[key] = effect
    return effects


def _effect(model: Model, other: Model, step: float) -> Effect | None:
    """None unless `Param`s and payments turn the one model into the other."""
    ours, theirs = _parameters(model), _parameters(other)
    if ours.keys() != theirs.keys() or model.layout.arcs.keys() != other.layout.arcs.keys():
        return None
    before = {name: part.value for name, part in ours.items() if part.value != theirs[name].value}
    for name in before:
        ours[name].value = theirs[name].value
    paid, paid_there = (fixed_cost(each, "revenue") for each in (model, other))
    payments = {arc: rise for arc in paid if abs(rise := pyo.value(paid_there[arc] - paid[arc])) > 1e-12}
    costs = by_arc(model, "cost")
    plain = {arc: costs[arc].expr for arc in payments}
    for arc, rise in payments.items():
        costs[arc].set_value(plain[arc] + rise)
    same = _agree(model, other)
    for name, value in before.items():
        ours[name].value = value
    for arc, cost in plain.items():
        costs[arc].set_value(cost)
    if not same:
        return None
    return Effect(
        parameters={name: (theirs[name].value - value) / step for name, value in before.items()},
        payments={arc: rise / step for arc, rise in payments.items()},
    )


def _parameters(model: Model) -> dict[tuple[str, Any], Any]:
    """The scenario's numbers, and not the corrections that each solve sets."""
    return {
        (family.name, index): part
        for family in model.component_objects(pyo.Param)
        if family.mutable and family.name not in CORRECTIONS
        for index, part in family.items()
    }


def _agree(model: Model, other: Model) -> bool:
    """Whether the sides of all their conditions are equal at a busy point, and their markets' endowments."""
    problem = other.layout.problem
    if not np.array_equal(problem.resource_ids, model.layout.problem.resource_ids):
        return False
    busy = np.append(0.7 * problem.delays.size, problem.limits.floor + 1)
    start_at(other, busy)
    correct_at(model, busy)
    for theirs in other.component_objects(pyo.Var):
        ours = model.component(theirs.name)
        if ours is None or len(ours) != len(theirs):
            return False
        for index, variable in theirs.items():
            ours[index].set_value(variable.value, skip_validation=True)
    here, there = _sides(model), _sides(other)
    given, given_there = (each.layout.problem.limits.given for each in (model, other))
    same_shape = len(here) == len(there) and given.shape == given_there.shape
    return same_shape and np.allclose(here, there, rtol=1e-9, atol=1e-9) and not (given != given_there).nnz


def _sides(model: Model) -> list[float]:
    relations = [row.expr for row in model.component_data_objects(pyo.Constraint, active=True)]
    relations += [side for pair in model.component_data_objects(Complementarity) for side in sides_of(pair)]
    return [pyo.value(side) for relation in relations for side in relation.args]


def add_design(model: Model, box: Box, effects: Mapping[str, Effect], at: Floats) -> None:
    """`design[key]`, in the model of the design `at`, which has its totals."""
    values = dict(zip(box.keys, at.tolist(), strict=True))
    ends = dict(zip(box.keys, zip(box.lower.tolist(), box.upper.tolist(), strict=True), strict=True))
    model.design = pyo.Var(box.keys, initialize=values, bounds=ends)
    parameters, costs, flows = _parameters(model), by_arc(model, "cost"), arc_flows(model)
    replacements: dict[int, Any] = {}
    for key, effect in effects.items():
        change = model.design[key] - values[key]
        for name, slope in effect.parameters.items():
            part = parameters[name]
            replacements[id(part)] = replacements.get(id(part), part.value) + slope * change
        for arc, slope in effect.payments.items():
            costs[arc].set_value(costs[arc].expr + slope * change)
        paid = sum(slope * flows[arc] for arc, slope in effect.payments.items())
        model.revenue.set_value(model.revenue.expr + change * paid)

    def restated(expression: Any) -> Any:
        return replace_expressions(
            expression, replacements, descend_into_named_expressions=False, remove_named_expressions=False
        )

    for part in model.component_data_objects((pyo.Expression, pyo.Constraint, pyo.Objective)):
        part.set_value(restated(part.expr))
    for pair in model.component_data_objects(Complementarity):
        pair.set_value(tuple(map(restated, sides_of(pair))))
