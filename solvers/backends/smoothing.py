"""Complementarity conditions, transformed for solvers of smooth programs."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyomo.environ as pyo
from pyomo.mpec import Complementarity
from pyomo.util.calc_var_value import calculate_variable_from_constraint

from parkpermit.models.formulations import Model
from parkpermit.scenarios.errors import InputError


@contextmanager
def smoothed(model: Model) -> Iterator[Model]:
    """The model itself if it has an objective and no conditions; else a copy, whose values it gets at the end."""
    if not _conditions(model) and _objectives(model):
        yield model
        return
    copy = model.clone()
    pairs = [
        pair
        for kind in (pyo.Var, pyo.Param)
        for pair in zip(model.component_data_objects(kind), copy.component_data_objects(kind), strict=True)
    ]
    smooth(copy)
    yield copy
    for original, solved in pairs:
        if hasattr(original, "set_value"):
            original.set_value(
                solved.value, **{"skip_validation": True} if original.is_variable_type() else {}
            )


def smooth(model: Model) -> None:
    """In place, 0 <= a _|_ b >= 0 becomes a >= 0 and b >= 0, and the sum of the products a b the objective.

    As a constraint, a b <= 0 would leave an interior-point method no interior.
    """
    conditions = _conditions(model)
    if _objectives(model):
        if conditions:
            raise InputError("The model has both an objective and complementarity conditions. Keep only one.")
        return
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    products = []
    for condition in conditions:
        if (product := condition.component("ccon")) is not None:
            products.append(product.body)
            product.deactivate()
            condition.v.value = 0.0
            calculate_variable_from_constraint(condition.v, condition.ve)
    model.complementarity_gap = pyo.Objective(expr=sum(products))


def _conditions(model: Model) -> list[Model]:
    return list(model.component_data_objects(Complementarity, active=True))


def _objectives(model: Model) -> list[Model]:
    return list(model.component_data_objects(pyo.Objective, active=True))
