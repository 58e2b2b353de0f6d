"""Complementarity conditions, transformed for solvers of smooth programs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from parkpermit.errors import InputError
from parkpermit.models.formulations import Model


@contextmanager
def smoothed(model: Model) -> Iterator[Model]:
    """The model itself if it is a smooth program; else a smooth copy, whose numbers it gets at the end."""
    objectives = active(model, pyo.Objective)
    if len(objectives) > 1:
        names = " and ".join(objective.name for objective in objectives)
        raise InputError(f"The model has the objectives {names}. Deactivate all but one.")
    if objectives and not active(model, Complementarity):
        yield model
        return
    copy = model.clone()
    twins = {
        kind: list(zip(_parts(model, kind), _parts(copy, kind), strict=True))
        for kind in (pyo.Var, pyo.Param, pyo.Constraint)
    }
    _smooth(copy)
    yield copy
    for variable, solved in twins[pyo.Var]:
        variable.set_value(solved.value, skip_validation=True)
    for parameter, corrected in twins[pyo.Param]:
        parameter.value = corrected.value
    if model.component("dual") is not None:
        model.dual.clear()
        model.dual.update((own, copy.dual[twin]) for own, twin in twins[pyo.Constraint] if twin in copy.dual)


def pairs(model: Model) -> list[Any]:
    """The conditions of a smooth copy. Each is a block, in which the variable `v` complements the row `c`."""
    return [block for block in model.block_data_objects(active=True) if block.component("ve") is not None]


def start_slacks(model: Model) -> None:
    """Gives each variable `v` that the transformation added the value that its equation `ve` asks for."""
    for block in pairs(model):
        block.v.set_value(0.0, skip_validation=True)
        value = abs((pyo.value(block.ve.body, exception=False) or 0.0) - block.ve.ub)
        block.v.set_value(value, skip_validation=True)


def active(model: Model, kind: type) -> list[Any]:
    return list(model.component_data_objects(kind, active=True))


def transform(model: Model, name: str) -> None:
    """Applies a transformation of Pyomo's, which would take a fixed price for its condition's bound."""
    fixed = [variable for variable in active(model, pyo.Var) if variable.fixed]
    for variable in fixed:
        variable.unfix()
    pyo.TransformationFactory(name).apply_to(model)
    for variable in fixed:
        variable.fixed = True


def _smooth(model: Model) -> None:
    """0 <= a _|_ b >= 0 becomes a >= 0 and b >= 0, and the sum of the products a b is minimised.

    As a constraint, a b <= 0 would leave an interior-point method no interior. Beside an objective of the
    model's own the sum is a penalty, which is exact once `gap_penalty` is large enough.
    """
    conditions, objectives = active(model, Complementarity), active(model, pyo.Objective)
    transform(model, "mpec.simple_nonlinear")
    products = [condition.ccon for condition in conditions if condition.component("ccon") is not None]
    gap = sum(product.body for product in products)
    for product in products:
        product.deactivate()
    if not objectives:
        model.complementarity_gap = pyo.Objective(expr=gap)
        return
    model.gap_penalty = pyo.Param(mutable=True, initialize=0.0)
    model.own_objective = pyo.Expression(expr=objectives[0].expr)
    objectives[0].set_value(model.own_objective + int(objectives[0].sense) * model.gap_penalty * gap)


def _parts(model: Model, kind: type) -> list[Any]:
    return [
        part
        for component in model.component_objects(kind, active=True)
        if kind is not pyo.Param or component.mutable
        for part in component.values()
    ]
