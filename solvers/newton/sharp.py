"""Infinite scales, by the entropic proximal point method with column generation.

Each round solves a logit whose priors are the last round's chances, on the paths found so far. Its fixed
points are the sharp equilibria, and it approaches one the faster the higher its scale is.
"""

import os
from dataclasses import replace
from typing import NamedTuple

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

E = lambda k, v: float(os.environ.get(k, v))
_MOST_ROUNDS = 200
_FIRST_SCALE, _HIGHEST_SCALE = E("S0", 15.0), E("SMAX", 1e7)  # times the cost of a trip
_GROWTH = E("GROW", 3.0)
_SHARPNESS = E("SH", 1.0)  # the scale, at most, times the mean person's regret
_NEW_CHANCE = E("NEW", 0.02)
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

    def __init__(self, game: Game, budget: Budget, suffered: Floats | None) -> None:
        self.game, self.budget, self.suffered = game, budget, suffered
        chain = game.chain
        assert chain.routes
        self._arcs = slice(chain.routes.first_sharp_arc, chain.upper_arcs.start)
        self._search = game.derived(
            "cheapest", lambda: Cheapest(chain, self._arcs), chain.routes.first_sharp_arc.to_bytes(8)
        )

    def arc_flow(self) -> Floats:
        return self._solved.arc_flow(self.latest.flow)

    def solve(self, start: Floats | None = None, memory: object = None) -> bool:
        game, settings = self.game, self.budget.settings
        unknowns = game.bounded(np.zeros(game.resources.count)) if start is None else start
        unknowns, tree = game.with_finite_costs(unknowns, lambda at: self._tree(game.leg_cost(at)))
        remembers = isinstance(memory, Restricted) and memory.suits(game.chain)
        self.restricted = (
            replace(memory, chain=game.chain) if remembers else Restricted.first(game.chain, tree)
        )
        trip_cost = self._trip_cost(unknowns)
        scale, gap = _FIRST_SCALE / trip_cost * (100 if remembers else 1), 1.0
        highest_price = 10 * trip_cost
        centred_yet = remembers
        for number in range(_MOST_ROUNDS):
            # Until the paths around a limit are found, nothing but a ceiling bounds its price.
            ceiling = np.minimum(game.limits.ceiling, game.limits.floor + highest_price)
            capped = replace(game, limits=replace(game.limits, ceiling=ceiling))
            solved = self._round(capped, scale, unknowns, gap, cold=not centred_yet)
            point = self.latest
            try:
                regrets = self._regrets(point)
            except EndlessCircling:
                return False
            if os.environ.get("DBG"):
                print(
                    number,
                    solved,
                    f"s {scale:.3g} gap {regrets.gap:.3g} miss {regrets.miss:.3g} res {point.residual:.3g} its {self.budget.iterations} paths {len(self.restricted.trip)} new {len(regrets.trips)}",
                )
            if not solved:
                before = len(self.restricted.trip)
                self.restricted = self.restricted.with_paths(regrets.tree, regrets.trips, _NEW_CHANCE)
                if len(self.restricted.trip) <= before:
                    if point.overfull.any() or scale * trip_cost < 1:
                        return False
                    scale /= 4
                continue
            unknowns, gap, centred_yet = point.unknowns, regrets.gap, True
            prices = game.resources.prices
            miss = np.abs(game.limits.miss(unknowns[prices], point.use[prices])).max(initial=0.0)
            if (
                gap <= _MARGIN * settings.gap
                and max(miss, regrets.miss, point.residual) <= _MARGIN * settings.tolerance
            ):
                return True
            if ((unknowns[prices] >= ceiling) & (ceiling < game.limits.ceiling)).any():
                highest_price *= 4
            least = float(np.clip(E("LG",1e9) * gap, E("LMIN",1e-4), _NEW_CHANCE))
            centred = self.restricted.centred_on(point.loading.chance, regrets.upper_arcs, least)
            self.restricted = centred.with_paths(regrets.tree, regrets.trips, least)
            matched = _SHARPNESS / max(regrets.per_person, 1e-300)
            scale = min(max(min(scale * _GROWTH, matched), scale * 1.2), _HIGHEST_SCALE / trip_cost)
        return False

    def _round(self, game: Game, scale: float, unknowns: Floats, gap: float, cold: bool) -> bool:
        """Solved only as finely as the last gap warrants."""
        restricted, tolerance = self.restricted.game(game, scale), self.budget.settings.tolerance
        people = float(game.arrivals.sum())
        rough = E("ROUGH", 1e-2) * gap * people if gap > E("FIN", 5) * self.budget.settings.gap else 0.0
        room = game.delays.pole[game.delays.poles] / game.delays.crowding(unknowns[game.resources.loads])
        rough = min(rough, 0.1 * room.min(initial=np.inf))  # near a pole a few cars move the time far
        run = Newton(restricted, self.budget, self.suffered, max(rough, 1e-2 * tolerance))
        try:
            solved = (
                (not cold and run.warm(restricted.bounded(unknowns))) or run.cold()
            ) and run.mend_tolls()
        finally:
            self.latest, self._solved = run.latest, self.restricted
        self.suffered = run.suffered
        return solved

    def _tree(self, leg_cost: Floats) -> Tree:
        return self._search.tree(leg_cost.take(self.game.chain.leg[self._arcs]))

    def _trip_cost(self, unknowns: Floats) -> float:
        """The typical size of a cost: its mean, were people to choose by their priors alone."""
        game = self.restricted.game(self.game, 1e-6 / self.game.resources.per_minute)
        _, point = game.with_finite_costs(unknowns, Stage(game).point)
        mean = point.leg_flow @ np.abs(point.loading.cost) / (game.arrivals.sum() or 1.0)
        return max(float(mean), self.game.resources.per_minute)

    def _regrets(self, point: Iterate) -> _Regrets:
        game, chain, restricted, paths = (
            self.game,
            self.game.chain,
            self.restricted,
            self.restricted.path_arcs,
        )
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

        excess = point.flow[paths] @ path_regret + flow @ upper_regret
        borne = point.leg_flow @ np.maximum(point.loading.cost, 0.0)
        people = game.arrivals.sum() or 1.0
        # A mean regret above the noise shows a better way than those that are taken.
        noise = 0.01 * self.budget.settings.gap * borne / people
        mean = totals(restricted.trip, point.loading.chance[paths] * path_regret, len(restricted.trips))
        chance = point.loading.chance[paths.stop :]
        upper_mean = totals(above.tail, chance * upper_regret, above.states)[above.tail]
        better = above.sharp_arcs & (upper_regret <= 0) & (upper_mean > noise)
        gap = excess / borne if excess > 0 else 0.0
        return _Regrets(gap, excess / people, miss, tree, np.flatnonzero(mean > noise), better)
