"""One step of Newton's method on the reduced problem: its direction, and whether it is worth taking.

The unknowns are the resources' levels. Each load must equal the use that is chosen at the costs, and
each price must be complementary to its limit's slack.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.models.choice.cycles import EndlessCircling
from parkpermit.models.choice.loading import Loading
from parkpermit.models.problem import Problem
from parkpermit.solvers.response import Response, slopes

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_MOST_PIVOTS = 6


class Stage:
    """The problem with no logit scale above a cap: a gentler one to pass through on the way."""

    def __init__(self, problem: Problem, cap: float = np.inf) -> None:
        self.problem, chain = problem, problem.chain
        self.scale, self.prior = np.minimum(chain.scale, cap), chain.prior
        self.exact = cap >= chain.scale.max(initial=0.0)
        if not self.exact:
            # A lower scale alone would make circling endless. Weights between the true ones and a
            # random walk's keep a spectral radius below 1 wherever the true ones have it.
            states, arcs, _, tail = chain.cyclic
            softening = 1 / self.scale[states] - 1 / chain.scale[states]
            self.prior = chain.prior.copy()
            self.prior[arcs] += (np.log(np.bincount(tail)) * softening)[tail]
        # Roughly how many people a unit of price moves, to compare a price with a slack.
        self.price_weight = problem.limits * self.scale.max(initial=0.0)

    def point(self, levels: Floats) -> "Point | None":
        """None where the costs are not finite."""
        problem, resources = self.problem, self.problem.resources
        minutes = problem.delays.minutes(levels[resources.loads])
        if not np.isfinite(minutes).all():
            return None
        cost = resources.arc_cost(minutes, levels[resources.prices]) + self.prior
        try:
            point = Point(self, levels, minutes, Loading(problem.chain, problem.cycles, cost, self.scale))
        except EndlessCircling:
            return None
        return point if np.isfinite(point.norm) else None


@dataclass(eq=False)
class Point:
    stage: Stage
    levels: Floats
    minutes: Floats
    loading: Loading

    def __post_init__(self) -> None:
        problem = self.stage.problem
        loads, prices = problem.resources.loads, problem.resources.prices
        self.flow = self.loading.flows(problem.arrivals)
        self.use = problem.resources.use(self.flow)
        self.excess = self.use - np.concatenate([self.levels[loads], problem.limits])
        self.miss = self.excess.copy()
        self.miss[prices] = np.maximum(self.excess[prices], -self.levels[prices] * self.stage.price_weight)
        self.norm = float(np.sqrt(self.miss @ self.miss))
        self.residual = float(np.abs(self.miss).max(initial=0.0))

    @cached_property
    def unexplained_use(self) -> Floats:
        """The use of the limits that `descent`'s logsums leave out, where values of time differ."""
        resources = self.stage.problem.resources
        if not resources.mixed_values_of_time:
            return np.zeros(len(self.stage.problem.limits))
        return (self.use - resources.use(self.flow / resources.impatience))[resources.prices]


def direction(point: Point, response: Response, reach: float, accuracy: float) -> Floats:
    """The change in levels that solves the linearised problem, with prices kept from going negative.

    Where a price moves nobody the Jacobian is singular; damping holds its step to about `reach`.
    """
    problem = point.stage.problem
    loads, prices = problem.resources.loads, problem.resources.prices
    price, excess = point.levels[prices], point.excess
    damping = np.ones(len(excess))
    damping[prices] = np.abs(excess[prices]) / reach + 1e-11 * point.stage.price_weight
    moving = price * (response.diagonal + damping)[prices] + excess[prices] > 0
    slope = slopes(problem, point.levels, moving)
    for _ in range(_MOST_PIVOTS):
        slope[prices] = moving
        rise = np.zeros(len(excess))
        rise[prices] = np.where(moving, 0.0, -price)
        rise += response.balance(
            excess - response.fall(rise) if rise.any() else excess, slope, damping, accuracy
        )
        left = excess - response.fall(rise)
        wanted = np.where(
            moving, price + rise[prices] > 0, (left - damping * rise)[prices] > accuracy * point.norm
        )
        if np.array_equal(wanted, moving):
            break
        moving = wanted
    # A load's step follows from its cost's if it is steep, and from its use if it is flat.
    step = rise.copy()
    step[loads] = ((left + response.diagonal * rise) / (1 + slope * response.diagonal))[loads]
    return step


def descent(start: Point, end: Point) -> tuple[float, float]:
    """The change in the dual potential between two points, and its first-order estimate.

    The potential's gradient in the resources' costs is minus the excess of use. It is convex, and unlike
    the residual it shows progress where a sharp logit is flat. With several values of time no potential
    exists, and this is the integral of that same field along the step.
    """
    problem = start.stage.problem
    resources = problem.resources
    loads, prices = resources.loads, resources.prices
    moved, price_rise = (end.levels - start.levels)[loads], (end.levels - start.levels)[prices]
    slower = end.minutes - start.minutes
    mean_rise = sum(
        weight / 2 * (problem.delays.minutes(start.levels[loads] + (1 + node) / 2 * moved) - start.minutes)
        for node, weight in zip(_GAUSS_NODES, _GAUSS_WEIGHTS, strict=True)
    )
    logsum_rise = (end.loading.logsum - start.loading.logsum) / problem.chain.value_of_time
    change = resources.per_minute * (
        end.levels[loads] @ slower - (moved * mean_rise).sum() - 60 * problem.arrivals @ logsum_rise
    ) + price_rise @ (problem.limits - (start.unexplained_use + end.unexplained_use) / 2)
    estimate = -resources.per_minute * start.excess[loads] @ slower - start.excess[prices] @ price_rise
    return float(change), float(estimate)
