"""Whether a model's values meet its own constraints and are optimal, judged outside any solver.

A miss is in the units of the variables, which for flows are people.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.core.expr.visitor import identify_variables
from scipy import sparse
from scipy.sparse.linalg import spsolve

from parkpermit.models.arrays import Floats
from parkpermit.models.formulations import Model
from parkpermit.solvers.algebraic.backends.smoothing import active, pairs

# A logarithm of 0, a variable with no value, a function with no derivative.
_UNDEFINED = (ArithmeticError, TypeError, ValueError, DifferentiationException)


class Miss(NamedTuple):
    size: float
    what: str  # completes "the answer misses ..."


def infeasibility(model: Model) -> Miss:
    """The worst miss of a constraint, a bound, a whole number or a complementarity condition."""
    return max(_own_misses(model), complementarity_miss(model))


def complementarity_miss(model: Model) -> Miss:
    """|min(a, b)| for 0 <= a _|_ b >= 0, in a smooth copy."""
    worst = Miss(0.0, "")
    for pair in pairs(model):
        value, (lower, upper) = _value(pair.v), _range(pair.v)
        row = _value(pair.c.body) - (pair.c.lb or 0.0)
        size = np.nan_to_num(abs(value - np.clip(value - row, lower, upper)), nan=np.inf)
        worst = max(worst, Miss(float(size), f"the complementarity condition {pair.name}"))
    return worst


def suboptimality(model: Model, unit: float) -> Miss:
    """The worst miss of the Karush-Kuhn-Tucker conditions, at the duals in the model.

    A variable is at its bound, or moving it by its own size gains nothing to first order; a constraint binds,
    or its dual is 0. Gains count in multiples of `unit`, so the objective's scale does not matter.
    """
    try:
        at = _Linearised(model)
    except _UNDEFINED as error:
        return Miss(np.inf, f"optimality, since a derivative is undefined there ({error})")
    dual = at.sense * np.array([model.dual.get(row, 0.0) for row in at.rows])
    gain = np.concatenate([at.gradient - at.jacobian.T @ dual, dual * at.steepest]) / unit
    room = np.where(gain > 0, at.below, at.above)
    gain[: len(at.x)] *= np.maximum(np.abs(at.x), 1.0)
    misses = np.nan_to_num(np.minimum(np.abs(gain), room), nan=np.inf)
    if not len(misses):
        return Miss(0.0, "")
    return Miss(float(misses.max()), f"optimality in {[*at.variables, *at.rows][misses.argmax()].name}")


def objective_unit(objective: Any) -> float:
    """A usual slope of the objective, as a power of ten. It looks nearby too: at a minimum all may be 0."""
    variables = _free(objective)
    values, slopes = [variable.value for variable in variables], np.zeros(len(variables))
    for shift in (0.0, 0.01):
        for number, (variable, value) in enumerate(zip(variables, values, strict=True)):
            moved = (value or 0.0) + shift * (1 + number % 3) * max(abs(value or 0.0), 1.0)
            variable.set_value(moved, skip_validation=True)
        try:
            slopes = np.fmax(slopes, np.abs(_slopes(objective, variables)))
        except _UNDEFINED:
            continue
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)
    usable = slopes[(slopes > 0) & np.isfinite(slopes)]
    return 10.0 ** np.floor(np.log10(np.median(usable))) if len(usable) else 1.0


def slopes_along(row: Any, quantity: Any) -> Floats:
    """What a unit of a linear `quantity` adds to a constraint's body, by way of each of its variables."""
    variables = _free(quantity)
    own = _slopes(quantity, variables)
    return _slopes(row.body, variables)[own != 0] / own[own != 0]


def estimate_duals(model: Model) -> None:
    """Fills in the duals that a solver did not return, with its whole numbers held as they are.

    They are those that fit the optimality conditions best, each condition weighted by its distance from its
    bound (the dual estimate of affine scaling). No variable moves, so the check is still of that solver.
    """
    try:
        at = _Linearised(model)
    except _UNDEFINED:
        return
    weight = np.minimum(np.minimum(at.below, at.above), 1.0)
    count = len(at.x)
    weighted = at.jacobian @ sparse.diags_array(weight[:count])
    slack = sparse.diags_array((weight[count:] * at.steepest) ** 2 + 1e-14)
    system = sparse.block_array([[sparse.eye_array(count), weighted.T], [weighted, -slack]], format="csc")
    right = np.concatenate([weight[:count] * at.gradient, np.zeros(len(at.rows))])
    model.dual.update(zip(at.rows, (at.sense * spsolve(system, right)[count:]).tolist(), strict=True))


class _Linearised:
    """The model at its values, as a minimum over its free continuous variables."""

    def __init__(self, model: Model) -> None:
        (objective,), self.rows = active(model, pyo.Objective), active(model, pyo.Constraint)
        self.sense = int(objective.sense)
        column = ComponentMap()
        entries: list[tuple[float, int, int]] = []
        for number, expression in enumerate([objective.expr, *(row.body for row in self.rows)]):
            free = [variable for variable in _free(expression) if variable.is_continuous()]
            places = [column.setdefault(variable, len(column)) for variable in free]
            entries += zip(_slopes(expression, free).tolist(), [number] * len(free), places, strict=True)
        slopes, rows, columns = np.array(entries).reshape(-1, 3).T
        shape = (1 + len(self.rows), len(column))
        matrix = sparse.csr_array((slopes, (rows.astype(int), columns.astype(int))), shape=shape)
        self.variables = list(column)
        self.x = np.array([_value(variable) for variable in self.variables])
        self.gradient, self.jacobian = self.sense * matrix[[0]].toarray()[0], matrix[1:]
        self.steepest = np.zeros(len(self.rows))
        np.maximum.at(self.steepest, rows[rows > 0].astype(int) - 1, np.abs(slopes[rows > 0]))
        # How far each variable, and then each row, is from its bounds.
        level = np.append(self.x, [_value(row.body) for row in self.rows])
        lower, upper = np.array([_range(part) for part in (*self.variables, *self.rows)]).reshape(-1, 2).T
        per_unit = np.append(np.ones(len(self.x)), np.where(self.steepest > 0, self.steepest, 1.0))
        is_equation = lower == upper
        self.below = np.where(is_equation, 0.0, np.maximum(level - lower, 0.0) / per_unit)
        self.above = np.where(is_equation, 0.0, np.maximum(upper - level, 0.0) / per_unit)


def _own_misses(model: Model) -> Miss:
    def misses() -> Iterator[tuple[float, str, Any]]:
        for row in active(model, pyo.Constraint):
            size = _outside(_value(row.body), row)
            if 1e-12 < size < np.inf:
                size /= _flatness(row.body)
            yield size, "the constraint", row
        for variable in model.component_data_objects(pyo.Var, active=True):
            if variable.value is not None:
                yield _outside(variable.value, variable), "the bounds of", variable
                if variable.is_integer():
                    yield abs(variable.value - round(variable.value)), "a whole number for", variable

    size, kind, part = max(misses(), key=lambda miss: miss[0], default=(0.0, "", model))
    return Miss(size, f"{kind} {part.name}")


def _flatness(expression: Any) -> float:
    """Dividing by this keeps a constraint with tiny coefficients from passing for met."""
    try:
        return min(float(np.abs(_slopes(expression, _free(expression))).max(initial=0.0)), 1.0) or 1.0
    except _UNDEFINED:
        return 1.0


def _free(expression: Any) -> list[Any]:
    return list(identify_variables(expression, include_fixed=False))


def _slopes(expression: Any, variables: list[Any]) -> Floats:
    return np.array(differentiate(expression, wrt_list=variables) if variables else [], float)


def _value(expression: Any) -> float:
    try:
        return float(pyo.value(expression, exception=False))
    except _UNDEFINED:
        return np.nan


def _range(part: Any) -> tuple[float, float]:
    return -np.inf if part.lb is None else part.lb, np.inf if part.ub is None else part.ub


def _outside(value: float, part: Any) -> float:
    lower, upper = _range(part)
    return max(lower - value, value - upper, 0.0) if np.isfinite(value) else np.inf
