"""A model's complementarity conditions in a file: as the pairs that they are, or as a smooth program."""

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr.visitor import identify_variables
from pyomo.mpec import Complementarity

from parkpermit.errors import InputError, some_of
from parkpermit.models.formulations import Kind, Model
from parkpermit.models.formulations.original import original_of
from parkpermit.models.formulations.pyomo_private import paired_variable_id, sides_of
from parkpermit.solvers.algebraic.backends.smoothing import active, smoothed, start_slacks, transform


def as_program(model: Model) -> Model:
    """Beside an objective each product is held to 0; without one their sum is minimised."""
    if active(model, pyo.Objective):
        transform(model, "mpec.simple_nonlinear")
    else:
        with smoothed(model) as smooth:
            model = smooth
    start_slacks(model)
    return model


def require_pairs(model: Model) -> None:
    if model.formulation_kind is not Kind.CONDITIONS:
        raise InputError(
            f"A '{original_of(model).formulation}' model has no complementarity pairs to keep. "
            "Use formulation 'complementarity'."
        )


def as_pairs(model: Model) -> Model:
    """A mixed complementarity problem: each price is paired with its limit, and every other variable is free
    and has an equation. With an objective of the user's it is an MPEC, which need not be square.
    """
    conditions, is_square = active(model, Complementarity), not active(model, pyo.Objective)
    users = ComponentSet(original_of(model).unlike(model))
    sides = ComponentSet(
        part
        for pair in conditions
        for side in sides_of(pair)
        for part in getattr(side, "args", ())
        if _is_var(part)
    )
    for variable in active(model, pyo.Var):
        # The conditions imply our own bounds, and Pyomo pairs only a variable that has none.
        if variable not in users and (is_square or variable in sides):
            variable.domain, variable.bounds = pyo.Reals, (None, None)
    transform(model, "mpec.nl")
    for pair in conditions:
        for slack, equation in (("bv", "bc"), ("v", "e")):
            if (variable := pair.component(slack)) is not None:
                variable.set_value(0.0, skip_validation=True)
                row = pair.component(equation)
                variable.set_value(abs(pyo.value(row.body) - row.ub), skip_validation=True)
    if is_square:
        _require_square(model)
    return model


def _require_square(model: Model) -> None:
    rows = active(model, pyo.Constraint)
    paired = set(map(paired_variable_id, rows)) - {None}
    used = ComponentSet(one for row in rows for one in identify_variables(row.body, include_fixed=False))
    loose = [row.name for row in rows if not (row.equality or paired_variable_id(row))]
    loose += [one.name for one in used if id(one) not in paired and (one.has_lb() or one.has_ub())]
    if loose:
        raise InputError(
            f"In a square system every inequality and bound has a partner, and {some_of(loose)} has none. "
            "State it as a Complementarity condition, or export without keeping the pairs."
        )
    if len(used) != len(rows) or not paired <= set(map(id, used)):
        raise InputError(
            f"The system is not square: it has {len(used):,} free variables and {len(rows):,} conditions. "
            "Deactivate a condition for each variable that you fix, and add one for each that you add."
        )


def _is_var(part: object) -> bool:
    return getattr(part, "ctype", None) is pyo.Var
