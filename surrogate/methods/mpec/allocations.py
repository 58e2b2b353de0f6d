"""The paper's MPEC as one program: the allocation is a decision, and the equilibrium is its constraints.

The program is not convex, so its answer is local. It is rounded to whole permits, and then solved and checked
like any other allocation.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkpermit.errors import SolverError
from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.formulations import Model, recorded
from parkpermit.models.formulations.values import start_at
from parkpermit.progress import stage
from parkpermit.solvers.algebraic.solving import solve_model
from parkpermit.surrogate.allocations.evaluation import AllocationEvaluator
from parkpermit.surrogate.allocations.search import AllocationSearch
from parkpermit.surrogate.allocations.space import Space
from parkpermit.surrogate.allocations.usual import usual_allocations
from parkpermit.surrogate.driver import Findings
from parkpermit.surrogate.evaluation import OK
from parkpermit.surrogate.methods.mpec.objectives import INSTEAD, add_totals, goal, require_a_program
from parkpermit.surrogate.objectives import Objective


def search_mpec(search: AllocationSearch) -> Findings:
    """Solves the program from each of the usual allocations, as far as the budget goes."""
    cache, evaluator, space, objective = search.cache, search.evaluator, search.domain, search.objective
    require_a_program(evaluator.model.problem, {objective.name: objective.quantity})
    if search.has_one_point:
        cache.evaluate(space.repair(evaluator.model.given))
        return Findings(exhausted=True)
    starts = {point.tobytes(): point for point in usual_allocations(evaluator.model, space).values()}
    tried, failures = 0, list[str]()
    for start in starts.values():
        if not cache.left:
            break
        if (first := cache.aside(start)).status != OK:
            failures.append(first.reason)
            if len(failures) == len(starts):
                cache.evaluate([start])  # so that the search says why it has no value
            continue
        tried += 1
        try:
            with stage(f"Solving the MPEC from start {tried}"):
                holders = _solved(evaluator, space, objective, start)
        except SolverError as error:
            failures.append(str(error))
            continue
        cache.evaluate(space.repair(holders))
    if not cache.history:
        raise SolverError(f"The MPEC was solved from none of its starts. {failures[-1]} {INSTEAD}")
    notices = [
        "This is a local optimum of the MPEC, rounded to whole permits and solved again. Another allocation "
        "may be better."
    ]
    if failures:
        notices.append(f"The MPEC was not solved from {len(failures)} of its starts: {failures[0]}")
    return Findings(notices=notices)


def _solved(evaluator: AllocationEvaluator, space: Space, objective: Objective, start: Ints) -> Floats:
    """The holders in each internal row, not yet whole."""
    near = evaluator.model.evaluate(start)
    model = recorded(near.problem, "complementarity", "variable")
    start_at(model, near.unknowns)
    rows = [model.layout.names.rows[row] for row in evaluator.model.rows]
    variables = dict(model.holders.items())
    holders = [variables.get(row, 0) for row in rows]
    _add_planners_limits(model, space, holders)
    add_totals(model)
    model.goal = pyo.Objective(expr=objective.sign * goal(model, near, str(objective.quantity)))
    solve_model(model, evaluator.algebraic, as_written=True)
    return np.array([pyo.value(each) for each in holders])


def _add_planners_limits(model: Model, space: Space, holders: list[Any]) -> None:
    for variable, lower, upper in zip(holders, space.lower.tolist(), space.upper.tolist(), strict=True):
        if pyo.is_variable_type(variable):
            variable.bounds = lower, upper
    model.group_limit = pyo.ConstraintList()
    for block in range(len(space.least)) if len(space.least) > 1 else ():
        held = sum(holders[row] for row in np.flatnonzero(space.block == block))
        if pyo.is_potentially_variable(held):
            model.group_limit.add((int(space.least[block]), held, int(space.most[block])))
