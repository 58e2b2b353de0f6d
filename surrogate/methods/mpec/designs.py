"""A design as one program: the keys are decisions, and the equilibrium is its constraints.

The program is not convex, so its answer is local. It is rounded, and then solved and checked like any design.
"""

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo

from parkpermit.errors import InputError, SolverError, some_of
from parkpermit.models.arrays import Floats
from parkpermit.models.formulations import Model, formulate, recorded
from parkpermit.models.formulations.allocation import add_class_costs, add_endowments
from parkpermit.models.formulations.parameters import class_size
from parkpermit.models.formulations.values import start_at
from parkpermit.models.parking.compiling import compile_problem
from parkpermit.models.parking.problem import Problem
from parkpermit.notices import unannounced
from parkpermit.progress import stage
from parkpermit.scenarios.keys import changes_the_baseline
from parkpermit.solvers.algebraic.solving import solve_model
from parkpermit.solvers.quantities import QUANTITIES
from parkpermit.surrogate.cache import INITIAL
from parkpermit.surrogate.designs.ranges import designed, is_of_the_allocation
from parkpermit.surrogate.designs.search import DesignSearch
from parkpermit.surrogate.driver import Findings
from parkpermit.surrogate.evaluation import OK
from parkpermit.surrogate.methods.mpec.decisions import Effect, add_design, effects_of
from parkpermit.surrogate.methods.mpec.objectives import (
    INEQUITIES,
    INSTEAD,
    add_totals,
    goal,
    require_a_program,
    stated,
)
from parkpermit.surrogate.methods.sampling import initial_points

_STARTS = 3
_INSIDE = 0.01  # of a range: at a floor of 0, say, a model leaves out its `Param`
_MARGINS = (1e-5, 1e-3, 1e-2)  # inside a requirement, in turn, while rounding or smoothing leaves it missed


def search_mpec(search: DesignSearch) -> Findings:
    cache, box, evaluator = search.cache, search.domain, search.evaluator

    def problem_at(point: Floats) -> Problem:
        return compile_problem(designed(evaluator.scenario, box, point, evaluator.kind), evaluator.functions)

    _require_a_program(search, problem_at(search.nearest_to_own))
    with stage("Finding what each key moves"):
        effects = effects_of(box, lambda point: formulate(problem_at(point), "complementarity"))
    cache.evaluate([search.nearest_to_own], INITIAL)
    starts = initial_points(
        box, search.nearest_to_own, search.settings.seed, search.settings.starts or _STARTS
    )
    solved, failures = 0, list[str]()
    for number, start in enumerate(starts, 1):
        if not cache.left:
            break
        try:
            with stage(f"Solving the MPEC from start {number}"), unannounced():
                _descend(search, effects, start)
            solved += 1
        except evaluator.failures as error:
            failures.append(str(error))
    if failures and not solved:
        if cache.requirements:
            search.require_an_answer()  # which gives the nearest miss, if they are to blame
        raise SolverError(f"The MPEC was solved from none of its starts. {failures[0]} {INSTEAD}")
    notices = [
        "This is a local optimum of the MPEC, rounded and solved again. More --starts may find a better one."
        if solved
        else "The budget left no solve for the MPEC's answer."
    ]
    if failures:
        notices.append(f"The MPEC was not solved from {len(failures)} of its starts: {failures[0]}")
    return Findings(notices=notices, local=True)


def _require_a_program(search: DesignSearch, problem: Problem) -> None:
    evaluator, objective = search.evaluator, search.objective
    quantities = {objective.name: objective.quantity} | {name: name for name in evaluator.required}
    require_a_program(problem, quantities)
    if evaluator.allocate:
        raise InputError(
            "Method 'mpec' takes --vary or chooses the allocation, not both; leave out --allocate."
        )
    if problem.chain.is_sharp and set(quantities) & set(INEQUITIES):
        raise InputError(f"Method 'mpec' cannot state equity at an infinite scale. {INSTEAD}")
    gains = [name for name in quantities if QUANTITIES[name].gain]
    if "equity" in quantities and evaluator.scenario.settings.equity.basis in ("benefit", "surplus"):
        gains.append("equity")
    others = [key for key in search.domain.keys if not is_of_the_allocation(key)]
    moving = [key for key in others if changes_the_baseline(key, evaluator.scenario)]
    if gains and moving and not evaluator.against:
        raise InputError(
            f"{gains[0]} is counted from a baseline that {some_of(moving, 3)} would move, and the MPEC holds "
            "one equilibrium only. Use 'social_cost', or measure --against the scenario as given."
        )


def _descend(search: DesignSearch, effects: Mapping[str, Effect], start: Floats) -> None:
    cache, box = search.cache, search.domain
    for margin in _MARGINS:
        inside = box.repair(box.from_unit(np.clip(box.to_unit(start), _INSIDE, 1 - _INSIDE)))[0]
        model = _program(search, effects, inside, margin)
        solve_model(model, search.evaluator.algebraic, as_written=True)
        start = np.array([model.design[key].value for key in box.keys])
        # A whole key's best value may lie on either side.
        ends = np.unique(
            box.repair([np.where(box.whole, side(start), start) for side in (np.floor, np.ceil)]), axis=0
        )
        cache.evaluate(ends)
        if not cache.left or any(cache.meets(cache.aside(end)) for end in ends):
            return


def _program(search: DesignSearch, effects: Mapping[str, Effect], at: Floats, margin: float) -> Model:
    """Set at the equilibrium of the design `at`."""
    evaluator, objective = search.evaluator, search.objective
    result = evaluator.result(at)
    if (scored := evaluator.scored(at, result)).status != OK:
        raise InputError(scored.reason)
    near = result.equilibrium
    model = recorded(near.problem, "complementarity", "given")
    if {objective.quantity, *evaluator.required} & set(INEQUITIES):
        model.class_size = pyo.Expression(model.classes, rule=lambda m, *who: class_size(m, who))
        add_class_costs(model)
    else:
        add_endowments(model)
    start_at(model, near.unknowns, shares=near.solution.shares)
    add_totals(model)
    model.goal = pyo.Objective(expr=objective.sign * goal(model, near, str(objective.quantity)))
    model.required = pyo.ConstraintList()
    for name in dict.fromkeys(evaluator.required):
        if (value := result.quantity(name)) is None:
            raise InputError(f"{name} has no value here.")
        quantity = stated(model, near, name)
        offset = value - pyo.value(quantity)  # the constant of a gain, and what smoothing adds to a Gini
        for each in search.cache.requirements:
            if each.quantity == name:
                inside = margin if each.threshold else 0.0
                model.required.add(each.slope * (quantity + offset - each.threshold) + inside <= 0)
    add_design(model, search.domain, effects, at)
    return model
