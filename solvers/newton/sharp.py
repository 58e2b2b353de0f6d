"""Infinite scales, by the entropic proximal point method with column generation.

Each round solves a logit whose priors are the last round's chances, on the paths found so far. Its fixed
points are the sharp equilibria, and it approaches one the faster the higher its scale is.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints, totals
from parkpermit.models.equilibrium.cheapest import Cheapest, Tree
from parkpermit.models.equilibrium.cycles import EndlessCircling
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.solvers.newton.budget import Budget
from parkpermit.solvers.newton.restricted import Restricted
from parkpermit.solvers.newton.run import Newton
from parkpermit.solvers.newton.step import Iterate, Stage

_MOST_ROUNDS = 200
_FIRST_SCALE, _HIGHEST_SCALE = 15.0, 1e7  # times the cost of a trip
_WARM_SCALE = 1500.0  # likewise, where the paths are already nearly right
_HIGHEST_PRICE = 10.0  # at first, times the cost of a trip
_NEW_CHANCE = 0.02
_MARGIN = 0.5  # of the tolerances


class _Regrets(NamedTuple):
    gap: float
    per_person: float
    miss: float  # the people whose logit choices would differ at the least costs
    tree: Tree
    trips: Ints  # those whose cheapest path is clearly better than their paths so far
    upper_arcs: Flags  # likewise


class Proximal:
    latest: Iterate
    restricted: Restricted
    _solved: Restricted  # that of `latest`

    def __init__(self, game: Game, budget: Budget, suffered: Floats | None) -> None:
        self.game, self.budget, self.suffered = game, budget, suffered
        chain = game.chain
        assert chain.routes
        self._arcs = slice(chain.routes.first_sharp_arc, chain.upper_arcs.start)
        self._search = Cheapest(chain, self._arcs)

    def arc_flow(self) -> Floats:
        return self._solved.arc_flow(self.latest.flow)

    def solve(self, start: Floats | None = None, memory: object = None) -> bool:
        """`memory` is the `restricted` of an earlier solve."""
        game, prices = self.game, self.game.resources.prices
        unknowns = game.bounded(np.zeros(game.resources.count)) if start is None else start
        unknowns, tree = game.with_finite_costs(unknowns, lambda at: self._tree(game.leg_cost(at)))
        if is_centred := isinstance(memory, Restricted) and memory.suits(game.chain):
            self.restricted = replace(cast(Restricted, memory), chain=game.chain)
        else:
            self.restricted = Restricted.first(game.chain, tree)
        trip_cost = self._trip_cost(unknowns)
        scale = (_WARM_SCALE if is_centred else _FIRST_SCALE) / trip_cost
        gap, highest_price = 1.0, _HIGHEST_PRICE * trip_cost
        for _ in range(_MOST_ROUNDS):
            # Until the paths around a limit are found, nothing but a ceiling bounds its price.
            ceiling = np.minimum(game.limits.ceiling, game.limits.floor + highest_price)
            capped = replace(game, limits=replace(game.limits, ceiling=ceiling))
            solved = self._round(capped, scale, unknowns, gap, cold=not is_centred)
            try:
                regrets = self._regrets(self.latest)
            except EndlessCircling:
                return False
            if not solved:
                if not self._finds_new_paths(regrets):
                    if (self.latest.overfull.any() and not is_centred) or scale * trip_cost < 0.1:
                        return False
                    scale /= 4
                continue
            if self._is_close_enough(regrets):
                return True
            unknowns, gap, is_centred = self.latest.unknowns, regrets.gap, True
            if ((unknowns[prices] >= ceiling) & (ceiling < game.limits.ceiling)).any():
                highest_price *= 4
            # A better way gets a chance that it can grow from. Near the end a large one would only disturb.
            least = float(np.clip(300 * gap, 1e-4, _NEW_CHANCE))
            centred = self.restricted.centred_on(self.latest.loading.chance, regrets.upper_arcs, least)
            self.restricted = centred.with_paths(regrets.tree, regrets.trips, least)
            scale = min(scale * _growth(scale * regrets.per_person), _HIGHEST_SCALE / trip_cost)
        return False

    def _round(self, game: Game, scale: float, unknowns: Floats, gap: float, cold: bool) -> bool:
        """Solved only as finely as the last gap warrants."""
        restricted, settings = self.restricted.game(game, scale), self.budget.settings
        rough = 0.01 * gap * float(game.arrivals.sum()) if gap > 5 * settings.gap else 0.0
        room = game.delays.pole[game.delays.poles] / game.delays.crowding(unknowns[game.resources.loads])
        rough = min(rough, 0.1 * room.min(initial=np.inf))  # near a pole a few cars move the time far
        run = Newton(restricted, self.budget, self.suffered, max(rough, 0.01 * settings.tolerance))
        try:
            solved = (run.cold() if cold else run.warm(restricted.bounded(unknowns))) and run.mend_tolls()
        finally:
            if hasattr(run, "latest"):  # it has none if the costs were not finite
                self.latest, self._solved = run.latest, self.restricted
        self.suffered = run.suffered if solved else self.suffered
        return solved

    def _finds_new_paths(self, regrets: _Regrets) -> bool:
        """As after a round in which the paths so far could not hold everybody."""
        before = len(self.restricted.trip)
        self.restricted = self.restricted.with_paths(regrets.tree, regrets.trips, _NEW_CHANCE)
        return len(self.restricted.trip) > before

    def _is_close_enough(self, regrets: _Regrets) -> bool:
        point, settings, prices = self.latest, self.budget.settings, self.game.resources.prices
        uncleared = np.abs(self.game.limits.miss(point.unknowns[prices], point.use[prices])).max(initial=0.0)
        residual = max(uncleared, regrets.miss, point.residual)
        return regrets.gap <= _MARGIN * settings.gap and residual <= _MARGIN * settings.tolerance

    def _tree(self, leg_cost: Floats) -> Tree:
        return self._search.tree(leg_cost.take(self.game.chain.leg[self._arcs]))

    def _trip_cost(self, unknowns: Floats) -> float:
        """The typical size of a cost: its mean, were people to choose by their priors alone."""
        game = self.restricted.game(self.game, 1e-6 / self.game.resources.per_minute)
        _, point = game.with_finite_costs(unknowns, Stage(game).point)
        self.latest, self._solved = point, self.restricted
        mean = point.leg_flow @ np.abs(point.loading.cost) / (game.arrivals.sum() or 1.0)
        return max(float(mean), self.game.resources.per_minute)

    def _regrets(self, point: Iterate) -> _Regrets:
        game, chain, restricted = self.game, self.game.chain, self._solved
        paths = restricted.path_arcs
        assert chain.routes
        cost = game.leg_cost(point.unknowns, point.stage.tolls(point.unknowns[game.resources.loads]))
        tree = self._tree(cost)
        least, logit = tree.cost[restricted.trips], slice(0, chain.routes.first_sharp_state)
        path_regret = point.loading.cost[point.loading.chain.leg[paths]] - least[restricted.trip]

        logsum = tree.cost.copy()
        logsum[logit] = point.loading.logsum[logit]
        above = game.derived("chain without routes", chain.without_routes).with_routes_at(chain, logsum)
        flow = point.flow[paths.stop :]
        exact = Loading(above, cost[chain.upper_legs], shares=flow)
        upper_regret = np.where(above.sharp_arcs, exact.regret, 0.0)
        arrivals = np.append(0.0, game.arrivals[chain.first_upper_state :])
        miss = np.abs(exact.flows(arrivals) - flow).sum()

        excess = float(point.flow[paths] @ path_regret + flow @ upper_regret)
        borne = float(point.leg_flow @ np.maximum(point.loading.cost, 0.0))
        people = float(game.arrivals.sum()) or 1.0
        # A mean regret above the noise shows a better way than those that are taken.
        noise = 0.01 * self.budget.settings.gap * borne / people
        mean = totals(restricted.trip, point.loading.chance[paths] * path_regret, len(restricted.trips))
        chance = point.loading.chance[paths.stop :]
        upper_mean = totals(above.tail, chance * upper_regret, above.states)[above.tail]
        better = above.sharp_arcs & (upper_regret <= 0) & (upper_mean > noise)
        gap = excess / max(borne, excess) if excess > 0 else 0.0
        return _Regrets(gap, excess / people, miss, tree, np.flatnonzero(mean > noise), better)


def _growth(sharpness: float) -> float:
    """Of the scale, from its product with the mean regret. Far above 1, the next round would be hard."""
    return float(np.clip(2 / max(sharpness, 1e-300), 0.3, 3.0))
