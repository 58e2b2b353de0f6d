"""Models that their users have changed: which changes can be checked, and how.

Constraints on link flows can. Their duals act as tolls on those links, so the answer is an equilibrium if
people choose its flows when they face the tolls too, the constraints hold, and only those that bind have a
dual, of the right sign. Any other change has no exact model to be checked against, and needs `as_written`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.visitor import identify_variables

from parkpermit.errors import InputError, some_of
from parkpermit.models.formulations import Kind, Model
from parkpermit.models.formulations.original import original_of
from parkpermit.models.formulations.values import solution_of
from parkpermit.models.parking.solution import Solution

_HARMLESS = (pyo.Param, pyo.Expression)  # they act only through the constraints that use them
_WHAT_WORKS = "Only added constraints on link_flow, visits and parked can be checked against the scenario"
_AS_WRITTEN = (
    "To solve the model as it stands, and check it on its own terms, call solve(model, as_written=True)."
)


def added_constraints(model: Model) -> list[Any]:
    """The user's own constraints. Raises `InputError` for every other change."""
    original = original_of(model)
    added, altered = original.changes(model)
    kinds = [(part, getattr(part, "ctype", pyo.Param)) for part in added]
    constraints = [part for part, kind in kinds if kind is pyo.Constraint]
    others = [part.name for part, kind in kinds if kind not in (pyo.Constraint, *_HARMLESS)]
    problems = []
    if altered:
        problems.append(
            f"The model's own {some_of(altered)} was altered, fixed, deactivated or removed. {_WHAT_WORKS}."
        )
    if others:
        problems.append(f"The added {some_of(others)} is no constraint. {_WHAT_WORKS}.")
    if constraints and (model.formulation_kind is not Kind.PROGRAM or model.component("dual") is None):
        problems.append(
            f"In a '{original.formulation}' model an added constraint has no price that people could answer "
            'to. Add it to build(scenario, "convex").'
        )
    for constraint in constraints:
        used = {variable.parent_component().name for variable in identify_variables(constraint.expr)}
        if used - {"link_flow"}:
            problems.append(f"{constraint.name} uses {some_of(sorted(used - {'link_flow'}))}. {_WHAT_WORKS}.")
        elif not used:
            problems.append(f"{constraint.name} holds no variable. {_WHAT_WORKS}.")
    if problems:
        raise InputError([*problems[:-1], f"{problems[-1]} {_AS_WRITTEN}"])
    return constraints


def can_be_checked(model: Model) -> bool:
    """Whether its changes, if it has any, leave an exact model to check it against."""
    try:
        added_constraints(model)
    except InputError:
        return False
    return True


def tolled_solution(model: Model, added: list[Any]) -> Solution:
    """toll[link] = -(the sum over added constraints of dual * the constraint's slope in link_flow[link])."""
    number = {link: position for position, link in enumerate(model.layout.links)}
    toll, misses = np.zeros(len(number)), [0.0]
    for constraint in added:
        flows = list(identify_variables(constraint.body, include_fixed=False))
        dual = model.dual.get(constraint, np.nan) if flows else 0.0
        try:
            value = float(pyo.value(constraint.body, exception=False))
            slopes = np.array(differentiate(constraint.body, wrt_list=flows) if flows else [], float)
        except (ArithmeticError, TypeError, ValueError):
            misses.append(np.inf)
            continue
        toll[[number[flow.index()] for flow in flows]] -= dual * slopes
        # In people and in currency, however the constraint is scaled.
        unit = np.abs(slopes).max(initial=0.0) or 1.0
        below = np.inf if constraint.lb is None else (value - constraint.lb) / unit
        above = np.inf if constraint.ub is None else (constraint.ub - value) / unit
        misses += [min(max(dual * unit, 0.0), below), min(max(-dual * unit, 0.0), above)]
    return replace(solution_of(model), link_toll=toll, added_residual=float(np.abs(misses).max()))
