"""Complementarity conditions, transformed for solvers of smooth programs."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from parkpermit.errors import InputError
from parkpermit.models.formulations import Model


@contextmanager
def smoothed(model: Model) -> Iterator[Model]:
    """The model itself if it is a smooth program; else a smooth copy, whose values it gets at the end."""
    if _active(model, pyo.Objective) and not _active(model, Complementarity):
        yield model
        return
    copy = model.clone()
    variables = list(zip(_active(model, pyo.Var), _active(copy, pyo.Var), strict=True))
    _smooth(copy)
    yield copy
    for variable, solved in variables:
        variable.set_value(solved.value, skip_validation=True)
    for correction in ("last_minutes", "curve_error"):
        model.component(correction).store_values(copy.component(correction).extract_values())


def start_slacks(model: Model) -> None:
    """Gives each variable `v` that the transformation added the value that its equation `ve` asks for."""
    for block in model.block_data_objects(active=True):
        if block.component("ve") is not None:
            block.v.value = 0.0
            block.v.value = abs((pyo.value(block.ve.body, exception=False) or 0.0) - block.ve.ub)


def _smooth(model: Model) -> None:
    """0 <= a _|_ b >= 0 becomes a >= 0 and b >= 0, and the sum of the products a b becomes the objective.

    As a constraint, a b <= 0 would leave an interior-point method no interior.
    """
    if _active(model, pyo.Objective):
        raise InputError("The model has both an objective and complementarity conditions. Keep only one.")
    conditions = _active(model, Complementarity)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    products = [condition.ccon for condition in conditions if condition.component("ccon") is not None]
    model.complementarity_gap = pyo.Objective(expr=sum(product.body for product in products))
    for product in products:
        product.deactivate()


def _active(model: Model, kind: type) -> list[Model]:
    return list(model.component_data_objects(kind, active=True))
