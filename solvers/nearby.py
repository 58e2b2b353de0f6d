"""The equilibrium of a slightly changed scenario, to first order: derivatives in any key."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from parkpermit.models.formulations import REDUCED
from parkpermit.models.parking.compiling import compile_problem
from parkpermit.models.parking.problem import Problem
from parkpermit.scenarios import Scenario
from parkpermit.solvers import frames
from parkpermit.solvers.baseline import equilibrium_of
from parkpermit.solvers.equilibrium import Equilibrium
from parkpermit.solvers.newton.step import Iterate, Stage, in_unknowns
from parkpermit.solvers.result import Result
from parkpermit.solvers.sensitivity import linearised
from parkpermit.solvers.settings import NEWTON

_ACCURACY = 1e-7  # of an iterative linear solve


@dataclass(frozen=True, eq=False, repr=False)
class _Estimate(Result):
    @cached_property
    def classes(self) -> pd.DataFrame:
        return frames.classes_table(self.equilibrium, gains=False)


def first_order(result: Result, scenario: Scenario) -> Result:
    """One linearised step from `result`. It is not checked, has no baseline, and is for differences only."""
    base, settings = result.equilibrium, replace(result.solver_settings, name=NEWTON, options={})
    problem = compile_problem(scenario, base.problem.functions, like=base.problem)
    if problem.chain.is_sharp:  # it has no derivatives
        return _Estimate(equilibrium_of(problem, REDUCED, settings, base), REDUCED, settings, 0.0)
    resources, stage = problem.resources, Stage(problem)
    same_unknowns = np.array_equal(problem.resource_ids, base.problem.resource_ids) and not problem.tolled
    slope, damping = linearised(base)
    unknowns = base.unknowns
    if same_unknowns:  # a price at its bound moves with the bound
        before, prices = base.problem.limits, unknowns[resources.prices]
        at_bound = np.where(prices >= before.ceiling, problem.limits.ceiling, problem.limits.floor)
        unknowns = np.append(unknowns[resources.loads], np.where(slope[resources.prices], prices, at_bound))
    point = stage.point(unknowns, base.loading) if same_unknowns else None
    if point is not None:
        excess = point.excess - _excess(base)
        rise = base.response.balance(excess, slope, damping, _ACCURACY)
        unknowns = unknowns + in_unknowns(
            point, base.response, rise, excess - base.response.fall(rise), slope, damping
        )
        point = stage.point(problem.bounded(unknowns), point.loading)
    found = equilibrium_of(problem, REDUCED, settings, base) if point is None else _unchecked(problem, point)
    return _Estimate(found, REDUCED, settings, 0.0)


def _excess(equilibrium: Equilibrium) -> np.ndarray:
    """What the solver left, which is no effect of the change."""
    problem = equilibrium.problem
    load = problem.delays.load(equilibrium.unknowns[problem.resources.loads])
    return problem.resources.uses @ equilibrium.leg_flow - np.append(load, problem.limits.size)


def _unchecked(problem: Problem, point: Iterate) -> Equilibrium:
    solution = problem.solution_at(point.unknowns, problem.link_flow(point.leg_flow))
    return Equilibrium(
        problem, solution, point.unknowns, point.loading, point.flow, point.leg_flow, point.residual
    )
