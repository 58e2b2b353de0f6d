"""The ask-and-tell interface of black-box searches, and the loop that drives every one of them."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from parkpermit.errors import InputError
from parkpermit.models.arrays import Floats
from parkpermit.surrogate.cache import INITIAL, SEARCH, EvaluationCache
from parkpermit.surrogate.domain import Domain, Points
from parkpermit.surrogate.driver import Findings, Search
from parkpermit.surrogate.methods.sampling import Untried, initial_points

_WORTH_GOING_ON = 1e-5  # a relative gain


class Pace(NamedTuple):
    initial: int  # points before the method is first asked
    batch: int  # points at each asking
    patience: int | None = None  # it stops once so many points in a row have gained next to nothing


IN_BATCHES = Pace(initial=20, batch=20)


class Method(Protocol):
    """Draw all randomness from the generator given, and a search repeats and resumes exactly."""

    def tell(self, points: Points, losses: Floats) -> None:
        """Takes the points just solved, first the initial ones.

        Args:
            points: One to a line.
            losses: Lower is better, also when maximising. A point with no value has infinity.
        """

    def ask(self, count: int) -> ArrayLike:
        """Gives the next points, one to a line; none ends the search. They are repaired before solving.

        Args:
            count: The most that are wanted.
        """


MethodFactory = Callable[[Any, np.random.Generator], Method]


def ask_and_tell(search: Search[Any, Any], factory: MethodFactory, pace: Pace = IN_BATCHES) -> Findings:
    """Spends the budget, from the scenario's own point and a Latin hypercube."""
    cache, domain, seed = search.cache, search.domain, search.settings.seed
    untried = Untried(domain, np.random.default_rng([seed, 1]))
    method = factory(domain, np.random.default_rng([seed, 2]))
    points = initial_points(domain, search.start, seed, pace.initial)
    while len(points):
        evaluations = cache.evaluate(untried.take(points[: cache.left]), SEARCH if cache.history else INITIAL)
        if untried.exhausted:
            return Findings(exhausted=True)
        if not cache.left or cache.evaluator.is_hopeless(cache.history) or _stalled(cache, pace.patience):
            break
        losses = np.array([cache.loss(each) for each in evaluations])
        method.tell(np.array([each.point for each in evaluations]), losses)
        points = _repaired(method.ask(min(pace.batch, cache.left)), domain)
    return Findings()


def _stalled(cache: EvaluationCache[Any], patience: int | None) -> bool:
    if patience is None or len(cache.history) <= patience:
        return False
    before, now = min(map(cache.loss, cache.history[:-patience])), cache.loss(cache.best)
    return now >= before - _WORTH_GOING_ON * abs(now)


def _repaired(asked: ArrayLike, space: Domain) -> Points:
    try:
        points = np.atleast_2d(np.asarray(asked, dtype=float))
    except (TypeError, ValueError):
        points = np.array([[np.nan]])
    if not points.size:
        return np.empty((0, space.size), np.int64)
    if points.shape[1:] != (space.size,) or not np.isfinite(points).all():
        raise InputError(
            f"The method's ask() must return points of {space.size} finite numbers, one to a line."
        )
    return space.repair(points)
