"""The one path from any solver's answer to an equilibrium, by the model's exact functions."""

import re
from dataclasses import replace

import numpy as np

from parkpermit.errors import SolverError
from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.cycles import EndlessCircling
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.formulations import REDUCED, fits
from parkpermit.models.parking.diagnosis.plausibility import cause_of_failure
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.solution import Solution
from parkpermit.solvers.equilibrium import Equilibrium
from parkpermit.solvers.flat_prices import settled_prices
from parkpermit.solvers.settings import NEWTON

__all__ = ["Equilibrium", "check", "measure"]


def check(
    problem: Problem, solution: Solution, tolerance: float, solver: str, gap: float = 1e-8
) -> Equilibrium:
    """Raises `SolverError` unless the solution is an equilibrium, whatever its solver said of it.

    Where other prices would give the same flows, the equilibrium has those that the model's rule names.
    """

    def passes(measured: Equilibrium) -> bool:
        return measured.residual <= tolerance and (measured.relative_gap or 0.0) <= gap

    found = measure(problem, solution)
    if found is None or not passes(found):
        raise SolverError(_failure(problem, solution, found, tolerance, gap, solver))
    for prices, notices in settled_prices(found, tolerance):
        unknowns = np.append(solution.unknowns[problem.resources.loads], prices)
        if np.array_equal(prices, found.unknowns[problem.resources.prices]):
            return replace(found, notices=notices)
        moved = measure(problem, replace(solution, unknowns=unknowns), found.loading)
        if moved is not None and passes(moved):
            return replace(moved, notices=notices)
    return found


def measure(problem: Problem, solution: Solution, near: Loading | None = None) -> Equilibrium | None:
    """The solution with its residual, however large; None where the costs are not finite."""
    resources, given = problem.resources, solution.unknowns
    if not (np.isfinite(given).all() and np.isfinite(solution.link_flow).all()):
        return None
    unknowns = problem.bounded(given)
    with np.errstate(all="ignore"):
        try:
            loading = problem.load(unknowns, solution.tolls, solution.link_toll, near, solution.shares)
        except EndlessCircling:
            return None
        arc_flow = loading.flows(problem.arrivals)
        leg_flow = problem.chain.by_leg(arc_flow)
        use = resources.uses @ leg_flow
        misses = [
            problem.link_flow(leg_flow) - solution.link_flow,
            use[resources.loads] - problem.delays.load(given[resources.loads]),
            problem.limits.miss(unknowns[resources.prices], use[resources.prices]),
            _toll_misses(problem, solution, unknowns, leg_flow),
            np.array([solution.added_residual]),
        ]
    residual = float(np.abs(np.concatenate(misses)).max())
    if not np.isfinite(residual):
        return None
    gap = _relative_gap(loading, arc_flow, leg_flow) if problem.chain.is_sharp else None
    return Equilibrium(problem, solution, unknowns, loading, arc_flow, leg_flow, residual, relative_gap=gap)


def _relative_gap(loading: Loading, arc_flow: Floats, leg_flow: Floats) -> float:
    """The excess of the cost borne over the least cost, as a share of the cost borne."""
    sharp = loading.chain.sharp_arcs
    excess, borne = arc_flow[sharp] @ loading.regret[sharp], leg_flow @ np.maximum(loading.cost, 0.0)
    return float(excess / max(borne, excess)) if excess > 0 else 0.0


def _toll_misses(problem: Problem, solution: Solution, unknowns: Floats, leg_flow: Floats) -> Floats:
    exact = problem.resources.marginal_tolls(unknowns, leg_flow) if problem.tolled else np.zeros(1)
    return exact if solution.tolls is None else exact - solution.tolls


def _failure(
    problem: Problem, solution: Solution, found: Equilibrium | None, tolerance: float, gap: float, solver: str
) -> str:
    status = str(solution.statistics.get("solver_status", "unknown"))
    gave = "no usable answer" if found is None else f"a residual of {found.residual:.3g}"
    allowed = f"the tolerance is {tolerance:g}"
    if found and found.residual <= tolerance:
        gave, allowed = f"a relative gap of {found.relative_gap:.3g}", f"the most allowed (--gap) is {gap:g}"
    opening = (
        f"Solver '{solver}' did not reach an equilibrium: it gave {gave}, and {allowed} "
        f"(its own status: {status})."
    )
    unknowns, leg_flow = (found.unknowns, found.leg_flow) if found else (solution.unknowns, None)
    if np.isfinite(unknowns).all() and (cause := cause_of_failure(problem, unknowns, leg_flow)):
        return f"{opening} {cause}"
    other = "convex" if solver == NEWTON else REDUCED
    alternative = f", or try formulation '{other}'" if other == REDUCED or fits(problem, other) else ""
    return f"{opening} {_remedy(status.lower())}{alternative}."


def _remedy(status: str) -> str:
    if "option" in status:
        return "Check the solver options that you gave"
    if re.search("limit|max|exceeded", status):
        return "Allow it more iterations or time"
    return "Check your solver options and tolerance, and any formulation of your own"
