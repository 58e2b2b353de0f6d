"""The search that uses the model's structure: optimise at frozen costs, solve again, and repeat.

An allocation moves the equilibrium only a little, so one solve forecasts all other allocations well.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from parkpermit.models.arrays import Floats, Ints
from parkpermit.surrogate.allocations.search import AllocationSearch
from parkpermit.surrogate.allocations.structure import has_a_steady_basis, has_constant_welfare
from parkpermit.surrogate.allocations.usual import usual_allocations
from parkpermit.surrogate.cache import USUAL
from parkpermit.surrogate.domain import key_of
from parkpermit.surrogate.driver import Findings
from parkpermit.surrogate.evaluation import Evaluation
from parkpermit.surrogate.methods.exchange.descent import better, descend, neighbours
from parkpermit.surrogate.methods.exchange.forecasts import equity_forecast, welfare_forecast
from parkpermit.surrogate.methods.exchange.frozen import NO_VALUE, Forecast, FrozenEquity, is_quick
from parkpermit.surrogate.methods.exchange.programs import best_rotation
from parkpermit.surrogate.methods.exchange.vertices import best_vertices
from parkpermit.surrogate.objectives import EQUITY, WELFARE, Objective

_RUNNERS_UP = 5  # solved in each round, far and near, since the forecast can misjudge a near tie
_WORTH_A_ROUND = 1e-7  # relative gain


@dataclass(frozen=True)
class Floor:
    """The least welfare that is wanted, and how much inequity each unit short of it counts for."""

    welfare: float
    penalty: float

    def shortfall(self, welfare: Floats | float) -> Floats:
        return self.penalty * np.maximum(self.welfare - welfare, 0.0)


def exchange(search: AllocationSearch) -> Findings:
    bound = Exchange(search, search.objective).run()
    return Findings(exhausted=search.has_one_point, bound=bound)


class Exchange:
    def __init__(self, search: AllocationSearch, objective: Objective, floor: Floor | None = None) -> None:
        self._cache, self._space, self._model = search.cache, search.domain, search.model
        self._objective, self._floor = objective, floor
        self._rng = np.random.default_rng([search.settings.seed, 3])
        self._for_equity = objective == EQUITY
        quick = not self._for_equity or is_quick(self._model.scenario.settings.equity.measure)
        self._breadth, self._restarts = (400, 8) if quick else (40, 3)
        self._bound: float | None = None

    def run(self) -> float | None:
        """Returns a value that no allocation is below, where one is proven."""
        cache = self._cache
        cache.evaluate(usual_allocations(self._model, self._space).values(), USUAL)
        if not self._solved or not self._model.total:
            return None
        if not self._for_equity and has_constant_welfare(self._model):
            return None
        exact = self._for_equity and cache.evaluator.independent and has_a_steady_basis(self._model)
        while cache.left:
            before = self._loss(self._best)
            optima = self._optima()
            cache.evaluate(optima[:1])
            if exact:  # the forecast is
                return self._bound
            self._refine()
            self._try_runners_up(optima)
            after = self._loss(self._best)
            if not after < before - _WORTH_A_ROUND * abs(after):
                break
        return None

    @property
    def _solved(self) -> list[Evaluation]:
        return [each for each in self._cache.history if each.cost is not None]

    @property
    def _best(self) -> Evaluation:
        """If none has a value yet, the latest: it was chosen to come nearer to one."""
        return min(reversed(self._solved), key=self._loss)

    def _loss(self, evaluation: Evaluation) -> float:
        # A frontier's cache scores equity, and its search for welfare reads that beside it.
        loss = -evaluation.welfare if self._objective == WELFARE else self._objective.sign * evaluation.value
        loss += float(self._floor.shortfall(evaluation.welfare)) if self._floor else 0.0
        return math.inf if math.isnan(loss) else loss

    def _frozen(self, at: Evaluation) -> FrozenEquity:
        assert at.cost is not None
        return FrozenEquity(self._model, at.cost)

    def _forecast(self, at: Evaluation) -> Forecast:
        if not self._for_equity:
            return welfare_forecast(-self._loss(at), at, self._solved)
        equity, floor = equity_forecast(self._frozen(at), at), self._floor
        if floor is None:
            return equity
        less_welfare = welfare_forecast(at.welfare, at, self._solved)
        return lambda points: equity(points) + floor.shortfall(-less_welfare(points))

    def _optima(self) -> Ints:
        """Good allocations anywhere in the space, by the forecast at the best one so far; the best first."""
        space, at = self._space, self._best
        forecast = self._forecast(at)
        exact = self._exact_optima(at, forecast) if self._for_equity and not self._floor else None
        if exact is not None:
            return _ranked(forecast, np.vstack([at.point, exact]))
        corners = space.repair(
            space.from_unit(self._rng.integers(2, size=(self._restarts, space.size)) + 0.0)
        )
        starts = [at.point, *corners]
        return _ranked(forecast, np.array([descend(forecast, space, each, self._breadth) for each in starts]))

    def _exact_optima(self, at: Evaluation, forecast: Forecast) -> Ints | None:
        frozen = self._frozen(at)
        if not frozen.is_gini:
            return None
        if frozen.sharing == "rotating":
            optimum = best_rotation(frozen, self._space)
            self._bound = optimum and optimum.bound
            return optimum and optimum.permits[None]
        vertices = best_vertices(forecast, self._space, 10 * _RUNNERS_UP)
        if vertices is not None and (least := float(frozen(vertices[:1])[0])) < NO_VALUE:
            self._bound = least
        return vertices

    def _refine(self) -> None:
        """Steps from the best point, within a radius that shrinks whenever the forecast proves wrong."""
        cache, radius = self._cache, int(self._space.width.max())
        while cache.left and radius:
            at = self._best
            forecast = self._forecast(at)
            point = descend(forecast, self._space.around(at.point, radius), at.point, self._breadth)
            step, before = int(np.abs(point - at.point).max()), self._loss(at)
            cache.evaluate([point])
            after = self._loss(self._best)
            gained = after < before - _WORTH_A_ROUND * abs(after) / 100
            radius = max(radius, 2 * step) if gained else step // 3

    def _try_runners_up(self, optima: Ints) -> None:
        at = self._best
        forecast, widest = self._forecast(at), int(self._space.width.max())
        near, far = (neighbours(forecast, self._space, at.point, step, self._breadth) for step in (1, widest))
        for points in (np.vstack([optima, far]), near):
            candidates = _ranked(forecast, np.vstack([at.point, points]))
            losses = forecast(candidates)
            # Points that the forecast cannot tell apart differ only between rows that are alike.
            distinct = np.array([True, *(better(low, high) for low, high in pairwise(losses))])
            worthwhile = candidates[distinct & (losses < NO_VALUE)]
            self._cache.evaluate([point for point in worthwhile if point not in self._cache][:_RUNNERS_UP])


def _ranked(forecast: Forecast, points: Ints) -> Ints:
    points = np.array(list({key_of(point): point for point in points}.values()))
    return points[np.argsort(forecast(points), kind="stable")]
