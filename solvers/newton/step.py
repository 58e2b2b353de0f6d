"""One step of Newton's method on the reduced problem: its direction, and whether it is worth taking.

The unknowns are the loads and the prices. Each load must equal the use that is chosen at the costs, and
each price must be complementary to its limit's slack.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.cycles import EndlessCircling
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.solvers.response import Response, response_at

_MOST_PIVOTS = 6
_ENDLESS = 1e7  # taken spaces passed before a free one


class Stage:
    """The problem with no logit scale above a cap: a gentler one to pass through on the way.

    Under the optimum a delay's toll is `suffered` times its load times its slope. `suffered` is the value
    of a minute to all who suffer the delay, per unit of load; it is frozen here, and the caller mends it.
    """

    def __init__(self, game: Game, cap: float = np.inf, suffered: Floats | None = None) -> None:
        self.game, self.chain, self.suffered = game, game.chain, suffered
        chain, self.sharpest = game.chain, float(game.chain.scale[1:].max(initial=0.0)) or 1.0
        self.exact = cap >= self.sharpest
        if not self.exact:
            # A lower scale alone would make circling endless. Weights between the true ones and a
            # random walk's keep a spectral radius below 1 wherever the true ones have it.
            scale = np.minimum(chain.scale, cap)
            prior = chain.prior.copy()
            cycles = chain.cycles
            softening = 1 / scale[cycles.states] - 1 / chain.scale[cycles.states]
            prior[cycles.arcs] += (np.log(np.bincount(cycles.tail)) * softening)[cycles.tail]
            self.chain, self.sharpest = replace(chain, scale=scale, prior=prior), cap
        # Roughly how many people a unit of price moves, to compare a price with a slack.
        self.price_weight = np.maximum(game.limits.size, 1.0) * self.sharpest

    def tolls(self, effective: Floats) -> Floats | None:
        if self.suffered is None:
            return None
        return self.suffered * self.game.delays.load(effective) * self.game.delays.slope(effective)

    def delay_cost(self, effective: Floats) -> Floats:
        """What each delay costs somebody of the reference value of time."""
        cost = self.game.resources.worth * self.game.delays.minutes(effective)
        tolls = self.tolls(effective)
        return cost if tolls is None else cost + tolls

    def point(self, unknowns: Floats, near: Loading | None = None) -> "Iterate | None":
        """None where the costs are not finite."""
        cost = self.game.leg_cost(unknowns, self.tolls(unknowns[self.game.resources.loads]))
        if not np.isfinite(cost).all():
            return None
        try:
            point = Iterate(self, unknowns, Loading(self.chain, cost, near))
        except EndlessCircling:
            return None
        return point if np.isfinite(point.norm) else None


@dataclass(eq=False)
class Iterate:
    stage: Stage
    unknowns: Floats
    loading: Loading

    def __post_init__(self) -> None:
        game = self.stage.game
        loads, prices = game.resources.loads, game.resources.prices
        self.flow = self.loading.flows(game.arrivals)
        self.leg_flow = game.chain.by_leg(self.flow)
        self.use = game.resources.uses @ self.leg_flow
        self.load = game.delays.load(self.unknowns[loads])
        self.excess = self.use - np.concatenate([self.load, game.limits.size])
        self.miss = self.excess.copy()
        self.miss[prices] = game.limits.miss(self.unknowns[prices], self.use[prices], self.stage.price_weight)
        self.norm = float(np.sqrt(self.miss @ self.miss))
        self.residual = float(np.abs(self.miss).max(initial=0.0))

    @cached_property
    def overfull(self) -> Floats:
        """The cars too many in each resource whose cost has grown without end, once the rest has settled."""
        delays = self.stage.game.delays
        if not (self.unknowns[delays.poles] > _ENDLESS * delays.pole[delays.poles]).any():
            return np.zeros(len(self.miss))
        endless = self.costs > 1e-3 * self.costs[delays.poles].max()
        cars = np.maximum(self.miss, 1e-12) * endless
        return cars * (np.abs(self.miss - cars).sum() < 1e-3 * cars.sum())

    @cached_property
    def costs(self) -> Floats:
        """Of every resource."""
        resources = self.stage.game.resources
        return np.concatenate(
            [self.stage.delay_cost(self.unknowns[resources.loads]), self.unknowns[resources.prices]]
        )

    @cached_property
    def slopes(self) -> tuple[Floats, Floats]:
        """Of each delay's cost in its load: the part that is time, and the part that is toll."""
        stage, resources = self.stage, self.stage.game.resources
        effective, delays = self.unknowns[resources.loads], resources.delays
        time = resources.worth * delays.slope(effective)
        if stage.suffered is None:
            return time, np.zeros(len(time))
        step = 1e-5 * np.maximum(effective, 1e-6 * delays.size)
        rise = np.subtract(stage.tolls(effective + step), stage.tolls(np.maximum(effective - step, 0.0)))  # type: ignore[arg-type]
        # Where a search time flattens, its toll falls. The sum is kept rising, so that steps go downhill.
        toll = np.maximum(rise, -0.99 * time * 2 * step) / (2 * step)
        return time, toll * delays.effective_per_load(effective)

    def response(self, dense: bool | None, like: Response | None) -> Response:
        resources, faces = self.stage.game.resources, None
        if self.stage.suffered is not None:
            time, toll = self.slopes
            share = np.zeros(resources.count)
            np.divide(toll, time + toll, out=share[resources.loads], where=time + toll > 0)
            faces = sparse.csr_array(resources.faces * (1 - share)[:, None] + resources.uses * share[:, None])
        return response_at(self.stage.game, self.loading, self.flow, dense, faces, like)


def direction(point: Iterate, response: Response, reach: float, accuracy: float) -> Floats:
    """The change in unknowns that solves the linearised problem, with prices kept within their bounds.

    Where a price moves nobody the Jacobian is singular, and so it nearly is for a lot that is nearly full.
    Damping holds such a step to about `reach`.
    """
    game = point.stage.game
    prices, poles = game.resources.prices, game.delays.poles
    price, excess, limits = point.unknowns[prices], point.excess, game.limits
    slope = np.append(np.add(*point.slopes), np.ones(len(price)))
    damping = np.ones(len(excess))
    damping[poles] += slope[poles] * np.abs(excess[poles]) / reach
    damping[prices] = np.abs(excess[prices]) / reach + 1e-11 * point.stage.price_weight
    down, up = limits.floor - price, limits.ceiling - price
    alone = excess[prices] / (response.diagonal + damping)[prices]
    side = np.where(alone <= down, -1, np.where(alone >= up, 1, 0))  # -1 at its floor, 1 at its ceiling
    for _ in range(_MOST_PIVOTS):  # the active-set method, which moves all wrong prices at once
        slope[prices] = side == 0
        rise = np.zeros(len(excess))
        rise[prices] = np.where(side < 0, down, np.where(side > 0, up, 0.0))
        unmet = excess - response.fall(rise) if rise.any() else excess
        rise += response.balance(unmet, slope, damping, accuracy)
        left = excess - response.fall(rise)
        multiplier = side * (left - damping * rise)[prices]
        released = (multiplier < -accuracy * point.norm) & (down < up)
        crossed = np.where(rise[prices] <= down, -1, np.where(rise[prices] >= up, 1, 0))
        wanted = np.where(side == 0, crossed, np.where(released, 0, side))
        if np.array_equal(wanted, side):
            break
        side = wanted
    return in_unknowns(point, response, rise, left, slope, damping)


def in_unknowns(
    point: Iterate, response: Response, rise: Floats, left: Floats, slope: Floats, damping: Floats
) -> Floats:
    """The step in unknowns that goes with a rise in costs, which leaves the excess `left`."""
    game, step = point.stage.game, rise.copy()
    loads = game.resources.loads
    # A load's step follows from its cost's if it is steep, and from its use if it is flat.
    step[loads] = ((left + response.diagonal * rise) / (damping + slope * response.diagonal))[loads]
    step[loads] *= game.delays.effective_per_load(point.unknowns[loads])
    return step


def path(point: Iterate, response: Response, step: Floats) -> Callable[[float], Floats]:
    """The unknowns after each share of a step.

    Where a time near its pole moves hardly anybody, its load follows the use. A fall in that load is then
    taken straight, for in the effective load it would overshoot by far.
    """
    game, poles = point.stage.game, point.stage.game.delays.poles
    if not len(poles):
        return lambda share: game.bounded(point.unknowns + share * step)
    is_flat = np.add(*point.slopes)[poles] * response.diagonal[poles] < 1
    chosen = is_flat & (step[poles] < 0)
    falling, crowding = poles[chosen], game.delays.crowding(point.unknowns)[chosen]

    def after(share: float) -> Floats:
        change = share * step
        change[falling] /= 1 - change[falling] / (game.delays.pole[falling] * crowding)
        return game.bounded(point.unknowns + change)

    return after


def descent(start: Iterate, end: Iterate) -> tuple[float, float]:
    """The change in the dual potential between two points, and its first-order estimate.

    The potential's gradient in the resources' costs is minus the excess of use. It is convex, and unlike
    the residual it shows progress where a sharp logit is flat. With several values of time or periods no
    potential exists, and this is the integral of that same field along the step.
    """
    stage, game = start.stage, start.stage.game
    resources, rise = game.resources, end.costs - start.costs
    loads, prices = resources.loads, resources.prices
    by_parts = sum(
        width @ (stage.delay_cost(effective) - start.costs[loads])
        for effective, width in game.delays.quadrature(start.unknowns[loads], end.unknowns[loads])
    )
    supplied = end.load @ rise[loads] - by_parts + game.limits.size @ rise[prices]

    classes, value = game.chain.classes, resources.relative_value
    weight = game.arrivals[classes.states] / value[game.chain.leg[classes.arcs][classes.starts]]
    used = weight @ (end.loading.logsum - start.loading.logsum)[classes.states]
    if not resources.symmetric:  # what the logsums leave out, by the trapezoid rule
        felt = (end.loading.cost - start.loading.cost) / value
        used += ((start.use + end.use) @ rise - (start.leg_flow + end.leg_flow) @ felt) / 2
    return float(supplied - used), float(-start.excess @ rise)
