"""The `reduced` formulation: one unknown for each resource, found by Newton's method."""

from dataclasses import replace

import numpy as np

from parkpermit.models.parking.diagnosis.plausibility import crowded_out
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.solution import Solution
from parkpermit.solvers.equilibrium import Equilibrium
from parkpermit.solvers.newton.budget import Budget, OutOfBudget
from parkpermit.solvers.newton.run import Newton
from parkpermit.solvers.newton.sharp import Proximal
from parkpermit.solvers.settings import SolverSettings


def solve_reduced(problem: Problem, settings: SolverSettings, start: Equilibrium | None = None) -> Solution:
    """The best point found, converged or not: the caller checks it."""
    budget, resources = Budget(settings, 3000 if problem.chain.is_sharp else 600), problem.resources
    suffered = resources.worth if problem.tolled else None
    method = (Proximal if problem.chain.is_sharp else Newton)(problem, budget, suffered)
    with np.errstate(all="ignore"):
        try:
            status = "converged" if _converges(method, problem, start) else "stalled"
        except OutOfBudget as stop:
            status = str(stop)
    point = method.latest
    if status == "stalled" and point.stage.exact and point.overfull.any():
        raise crowded_out(problem, point.overfull)
    tolls = point.stage.tolls(point.unknowns[resources.loads])
    if isinstance(method, Proximal):
        flow = method.arc_flow()
        solution = problem.solution_at(
            point.unknowns, problem.link_flow(problem.chain.by_leg(flow)), tolls, flow
        )
        solution = replace(solution, memory=method.restricted)
    else:
        solution = problem.solution_at(point.unknowns, problem.link_flow(point.leg_flow), tolls)
    size = {"variables": resources.count, "constraints": resources.count}
    return replace(solution, statistics={**size, "iterations": budget.iterations, "solver_status": status})


def _converges(method: Newton | Proximal, problem: Problem, start: Equilibrium | None) -> bool:
    if isinstance(method, Proximal):
        warm = start is not None and method.solve(
            problem.unknowns_like(start.problem, start.unknowns), start.solution.memory
        )
        return warm or method.solve()
    if start is None:
        warm = False
    elif (
        start.problem.chain is problem.chain
        and start.problem.resources is problem.resources
        and not (start.solution.changed or problem.tolled)
    ):
        warm = method.resume(start.unknowns, start.loading, lambda: start.response)
    else:
        warm = method.warm(problem.unknowns_like(start.problem, start.unknowns), start.loading)
    return (warm or method.cold()) and method.mend_tolls()
