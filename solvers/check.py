"""The one path from any solver's answer to an equilibrium, by the model's exact functions."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parkpermit.errors import SolverError
from parkpermit.models.accounts import Accounts
from parkpermit.models.arrays import Floats
from parkpermit.models.choice.cycles import EndlessCircling
from parkpermit.models.choice.loading import Loading
from parkpermit.models.formulations import REDUCED, fits
from parkpermit.models.prices import settle_prices
from parkpermit.models.problem import Problem
from parkpermit.models.solution import Solution
from parkpermit.solvers.flat_prices import FlatPrices
from parkpermit.solvers.response import Response, response_at
from parkpermit.solvers.settings import NEWTON

_MOST_BALANCINGS = 3


@dataclass(frozen=True, eq=False)
class Equilibrium:
    problem: Problem
    solution: Solution
    levels: Floats  # the loads and prices of the problem's resources
    loading: Loading
    arc_flow: Floats
    residual: float
    baseline: Floats | str = "the scenario has not been solved without sharing"
    notices: tuple[str, ...] = ()

    @cached_property
    def accounts(self) -> Accounts:
        return Accounts(self.problem, self.levels, self.loading, self.baseline)

    @cached_property
    def response(self) -> Response:
        return response_at(self.problem, self.loading, self.arc_flow)

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        # A sparse factorisation cannot be sent to another process, so it is made again there.
        return _restore, (
            self.problem,
            self.solution,
            self.levels,
            self.arc_flow,
            self.residual,
            self.baseline,
            self.notices,
        )


def _restore(
    problem: Problem,
    solution: Solution,
    levels: Floats,
    arc_flow: Floats,
    residual: float,
    baseline: Floats | str,
    notices: tuple[str, ...],
) -> Equilibrium:
    return Equilibrium(
        problem,
        solution,
        levels,
        problem.load(levels, solution.link_toll),
        arc_flow,
        residual,
        baseline,
        notices,
    )


def residual_of(problem: Problem, solution: Solution) -> float:
    """The most by which a flow differs from the one chosen at its costs, or a market from clearing."""
    measured = _measure(problem, solution, 0.0)
    return np.inf if measured is None else measured.residual


def check(problem: Problem, solution: Solution, tolerance: float, solver: str) -> Equilibrium:
    """Raises `SolverError` unless the solution is an equilibrium, whatever its solver said of it."""
    measured = _measure(problem, solution, tolerance)
    if measured is not None and measured.residual <= tolerance:
        return _with_flat_prices_fixed(measured, tolerance)
    status = str(solution.statistics.get("solver_status", "unknown"))
    found = "no usable answer" if measured is None else f"a residual of {measured.residual:.3g}"
    other = "convex" if solver == NEWTON else REDUCED
    alternative = f", or try formulation '{other}'" * (other == REDUCED or fits(problem, other))
    raise SolverError(
        f"Solver '{solver}' did not reach an equilibrium: it gave {found}, and the tolerance is "
        f"{tolerance:g} (its own status: {status}). {_remedy(status.lower())}{alternative}."
    )


def _remedy(status: str) -> str:
    if "option" in status:
        return "Check the solver options that you gave"
    if re.search("limit|max|exceeded", status):
        return "Allow it more iterations or time"
    return "Check your solver options and tolerance, and any formulation of your own"


def _with_flat_prices_fixed(found: Equilibrium, tolerance: float) -> Equilibrium:
    problem, solution = found.problem, found.solution

    def flat_at(at: Equilibrium) -> FlatPrices:
        return FlatPrices(problem, at.levels, at.loading, at.arc_flow, solution.link_toll, tolerance)

    flat = flat_at(found)
    for _ in range(_MOST_BALANCINGS if len(flat.directions) else 0):  # a move can show further directions
        with np.errstate(all="ignore"):
            prices = problem.solution_at(flat.balanced(), solution.link_flow)
        moved = replace(solution, lot_price=prices.lot_price, market_price=prices.market_price)
        again = _measure(problem, moved, tolerance)
        if again is None or again.residual > tolerance:
            break
        settled = np.allclose(again.levels, found.levels, rtol=1e-6, atol=0)
        found, flat = again, flat_at(again)
        if settled:
            break
    return replace(found, notices=tuple(flat.notices()))


def _measure(problem: Problem, solution: Solution, tolerance: float) -> Equilibrium | None:
    """None where the costs are not finite. A tolerance asks for the prices to be settled first."""
    resources = problem.resources
    given = problem.levels_of(solution)
    if not (np.isfinite(given).all() and np.isfinite(solution.link_flow).all()):
        return None
    levels = np.maximum(given, 0.0)
    try:
        with np.errstate(all="ignore"):
            loading = problem.load(levels, solution.link_toll)
            arc_flow = loading.flows(problem.arrivals)
            if tolerance:
                slack = problem.limits - resources.use(arc_flow)[resources.prices]
                settled = settle_prices(problem, levels[resources.prices], slack, tolerance)
                if not np.array_equal(settled, levels[resources.prices]):
                    levels[resources.prices] = settled
                    loading = problem.load(levels, solution.link_toll)
                    arc_flow = loading.flows(problem.arrivals)
    except EndlessCircling:
        return None
    item_flow = resources.item_flow(arc_flow)
    use = resources.use_by_items(item_flow)
    misses = [
        item_flow[:-2] - solution.link_flow,
        (use - given)[resources.loads],
        np.minimum(levels[resources.prices], problem.limits - use[resources.prices]),
        np.array([solution.added_residual]),
    ]
    residual = float(np.abs(np.concatenate(misses)).max())
    return (
        Equilibrium(problem, solution, levels, loading, arc_flow, residual) if np.isfinite(residual) else None
    )
