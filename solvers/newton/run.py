"""Damped Newton steps on a game with finite scales, with continuation in those scales."""

from collections.abc import Callable

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.solvers.mixing import Anderson
from parkpermit.solvers.newton.budget import Budget
from parkpermit.solvers.newton.step import Iterate, Stage, descent, direction, path
from parkpermit.solvers.response import Response, is_small

_AIM = 1e-4  # of the tolerance: the last steps are cheap, and prices need them
_LARGE_AIM = 1e-2  # in a town they are not cheap
_GENTLE = 15.0  # a scale times the cost of a trip, up to which a cold start is easy
_GENTLEST = 1e-9  # of the sharpest scale
_LEAST_GROWTH = 1.04  # of the cap, from stage to stage
_STAGE_STEPS = 40
_PATIENCE = 5  # steps without a lower residual
_DIVERGING = 1.2  # the growth in a step of the largest unknown that has a pole
_MOST_TOLL_ROUNDS = 60
_WORTH_KEEPING = 8  # a Jacobian that cuts the residual by this factor is used again
_WORTH_KEEPING_WITHOUT_ROUTES = 3  # with no roads to load, a step costs far less than a Jacobian
_FINEST = 1e-7  # the relative accuracy of an iterative linear solve


class Newton:
    """`suffered` is as in `Stage`. `aim` is the residual to reach, by default well within the tolerance."""

    latest: Iterate

    def __init__(self, game: Game, budget: Budget, suffered: Floats | None, aim: float | None = None) -> None:
        self.game, self.budget, self.suffered = game, budget, suffered
        jacobian = budget.options.jacobian
        self.dense = None if jacobian == "auto" else jacobian == "dense"
        self.large = large = bool(game.chain.routes) and not (self.dense or is_small(game))
        self.aim = aim or (_LARGE_AIM if large else _AIM) * budget.settings.tolerance
        # Where those who fill a pole do not all suffer it, the potential can lead the steps round and round.
        self._may_circle = len(game.delays.poles) > 0 and not game.resources.symmetric
        # In a town, loading the roads costs far more than solving for lots and markets at given times.
        self.upper_first = large and game.separable and len(game.upper_resources) > 0

    def warm(self, unknowns: Floats, near: Loading | None = None) -> bool:
        found = Stage(self.game, suffered=self.suffered).point(unknowns, near)
        return found is not None and self._converge(self._with_upper_solved(found))

    def resume(self, unknowns: Floats, loading: Loading, response: Callable[[], Response]) -> bool:
        """From the equilibrium of other people at the same costs, which has nearly the same Jacobian."""
        point = self._with_upper_solved(Iterate(Stage(self.game), unknowns, loading))
        return self._converge(point, response() if self.dense is None and is_small(self.game) else None)

    def cold(self) -> bool:
        """Raises the cap on the scales stage by stage, and backs off where a stage proves too hard."""
        point = self._finite_point(np.inf, self.game.bounded(np.zeros(self.game.resources.count)))
        unknowns, sharpest = point.unknowns, point.stage.sharpest
        cap, solved_cap, growth = _GENTLE / self.trip_cost(point), 0.0, 4.0
        if self.large and self.game.separable:
            point = self._with_upper_solved(point)
            if self._barely_congested(point) and self._converge(point):
                return True
            unknowns = point.unknowns
        while True:
            stage_cap = np.inf if np.sqrt(growth) * cap >= sharpest else cap
            if not (stage_cap == np.inf and point.stage.exact and point.unknowns is unknowns):
                point = self._with_upper_solved(self._finite_point(stage_cap, unknowns))
            if self._converge(point):
                if point.stage.exact:
                    return True
                unknowns, solved_cap = self.latest.unknowns, cap
                cap *= growth
            elif self.latest.overfull.any():
                if point.stage.exact:
                    return False
                # Gentler choices may crowd a lot that the true ones do not.
                cap, solved_cap, growth = sharpest, cap, 1.0
            elif not solved_cap:
                cap = min(cap, sharpest) / 8
                if cap < _GENTLEST * sharpest:
                    return False
            elif (growth := np.sqrt(min(growth, point.stage.sharpest / solved_cap))) > _LEAST_GROWTH:
                cap = solved_cap * growth
            else:
                return False

    def mend_tolls(self) -> bool:
        """Solves again, until each toll is what one more of its load costs those who suffer it."""
        if self.suffered is None:
            return True
        resources, mixer = self.game.resources, Anderson(self.suffered)
        for _ in range(_MOST_TOLL_ROUNDS):
            point = self.latest
            exact = resources.marginal_tolls(point.unknowns, point.leg_flow)
            miss = exact - np.asarray(point.stage.tolls(point.unknowns[resources.loads]))
            if np.abs(miss).max(initial=0.0) <= 10 * self.aim:
                return True
            loads = point.use[resources.loads]
            suffered = np.divide(
                resources.suffers @ point.leg_flow, loads, out=self.suffered.copy(), where=loads > 0
            )
            self.suffered = np.maximum(mixer.next(suffered), 0.1 * suffered)
            if not (self.warm(point.unknowns, point.loading) or self.cold()):
                return False
        return False

    def _finite_point(self, cap: float, unknowns: Floats) -> Iterate:
        _, self.latest = self.game.with_finite_costs(unknowns, Stage(self.game, cap, self.suffered).point)
        return self.latest

    def _with_upper_solved(self, point: Iterate) -> Iterate:
        """The same routes, with the resources above them in equilibrium."""
        self.latest = point
        if not self.upper_first:
            return point
        chosen, upper = self.game.upper_resources, self.game.upper(point.loading)
        suffered = None if self.suffered is None else self.suffered[chosen[upper.resources.loads]]
        run = Newton(upper, self.budget, suffered)
        first = Stage(upper, suffered=suffered).point(point.unknowns[chosen])
        if not (first and run._converge(first)) and not run.cold() and not run.latest.overfull.any():
            return point
        if run.latest is first:
            return point
        unknowns = point.unknowns.copy()
        unknowns[chosen] = run.latest.unknowns
        return point.stage.point(unknowns, point.loading) or point

    def _barely_congested(self, point: Iterate) -> bool:
        """Whether the mean trip would be slowed by less than sharp logits can answer in a few steps."""
        game, loads = self.game, self.game.resources.loads
        if (point.excess > 0)[game.resources.prices][game.on_routes[game.resources.prices]].any():
            return False
        use = point.use[loads] * game.on_routes[loads]
        loaded = np.where(game.on_routes[loads], game.delays.effective_at(use), point.unknowns[loads])
        added = (point.stage.delay_cost(loaded) - point.costs[loads]) @ use
        return bool(added * point.stage.sharpest <= _GENTLE * game.arrivals.sum())

    def trip_cost(self, point: Iterate) -> float:
        """The typical size of a cost, which sets the units of the steps."""
        classes = self.game.chain.classes.states
        arrivals = self.game.arrivals[classes]
        costs = np.abs(point.loading.logsum[classes]) + 1 / point.stage.chain.scale[classes]
        return float(arrivals @ costs / (arrivals.sum() or 1.0)) or 1.0

    def _converge(self, point: Iterate, response: Response | None = None) -> bool:
        """`response` is a Jacobian from nearby. One is kept for as long as it cuts the residual fast."""
        stage, tolerance = point.stage, self.budget.settings.tolerance
        reach, roughest = 0.5 * self.trip_cost(point), 0.1
        self.latest = best = point
        recent, wandered, crawled, highest_pole = None, 0, 0, 0.0
        for _ in range(_STAGE_STEPS):
            size = max(float(point.use.max(initial=0.0)), 1e-300)
            final = stage.exact and stage.chain.routes
            aim = self.aim if final else (0.02 if stage.chain.routes else 1e-3) * size
            if point.residual <= aim:
                return True
            if point.overfull.any():
                return False
            if wandered == _PATIENCE and self._may_circle:
                # With no true potential its steps can go round in circles, so now the residual must fall.
                point, response, reach = best, None, 4 / stage.sharpest
            strict = wandered >= _PATIENCE and self._may_circle
            self.budget.count(point)
            stale = response is not None
            response = response or point.response(self.dense, recent)
            iterative = response.iterative
            accuracy = min(max(np.sqrt(point.residual / size), 1e-4), roughest) if iterative else 0.0
            accuracy = max(accuracy, 0.3 * aim / point.norm * iterative)
            step = path(point, response, direction(point, response, reach, accuracy))
            found, length = self._search(point, step, best.norm, stale, strict)
            gain = point.norm / max(found.norm, 1e-300) if found else 0.0
            if gain < 2 and not stale and stage.exact and point.residual <= 0.1 * tolerance:
                return True  # rounding allows no better
            crawled = crawled + 1 if strict and gain < 1.02 else 0
            if crawled == _PATIENCE:
                return False
            if found is None and not stale and accuracy <= _FINEST:
                return False
            recent = response if gain >= 20 else None
            if gain < (_WORTH_KEEPING if stage.chain.routes else _WORTH_KEEPING_WITHOUT_ROUTES) or iterative:
                response = None
            if gain < 1.5:  # a rough linear solve may be to blame
                roughest = max(roughest / (4 if found else 1000), _FINEST)
            # The residual stays while the time at a lot that too many must use grows without end.
            pole = (found or point).unknowns[self.game.delays.poles].max(initial=0.0)
            diverges = pole > _DIVERGING * highest_pole
            highest_pole = max(highest_pole, pole)
            if found is not None:
                reach = reach * 2 if length == 1 else max(reach * max(length, 0.25), 1 / stage.sharpest)
                self.latest = point = found
            wandered = 0 if (point.norm < best.norm or diverges) and not strict else wandered + 1
            best = min(best, point, key=lambda one: one.norm)
        return False

    def _search(
        self, point: Iterate, step: Callable[[float], Floats], lowest: float, once: bool, strict: bool
    ) -> tuple[Iterate | None, float]:
        """Backtracks until the residual is the lowest yet by a margin, or the potential falls."""
        # Near endless circling the potential is only a logarithmic barrier, and would let flows explode.
        most = 3 * max(point.norm, float(np.linalg.norm(point.use)))
        length = 1.0
        for _ in range(1 if once else 20):
            trial = point.stage.point(step(length), point.loading)
            shrink = 0.3
            if trial is not None and strict:
                if trial.norm <= (1 - 1e-3 * length) * point.norm:
                    return trial, length
            elif trial is not None and trial.norm <= most:
                if trial.norm <= 0.5 * lowest:
                    return trial, length
                change, estimate = descent(point, trial)
                if change <= 1e-2 * min(estimate, 0.0):
                    return trial, length
                if estimate < 0:
                    shrink = float(np.clip(-estimate / (2 * (change - estimate)), 0.2, 0.6))
                elif trial.norm <= (1 - 0.1 * length) * point.norm:
                    return trial, length  # values of time so unlike that the step climbs the potential
            length *= shrink
        return None, 0.0
