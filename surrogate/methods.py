"""The ask-and-tell interface of black-box searches, and the loop that drives every one of them."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from parkpermit.errors import InputError, suggest
from parkpermit.models.arrays import Floats
from parkpermit.surrogate.cache import INITIAL, SEARCH, EvaluationCache
from parkpermit.surrogate.genetic import Genetic
from parkpermit.surrogate.metamodels import Metamodel, Perturbation
from parkpermit.surrogate.sampling import Untried
from parkpermit.surrogate.space import Domain, Points
from parkpermit.surrogate.surfaces import Kriging, RadialBasis, Surface

BATCH = 20
_WORTH_GOING_ON = 1e-5  # a relative gain
EXCHANGE, MPEC = "exchange", "mpec"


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
SURFACES: dict[str, type[Surface]] = {"kriging": Kriging, "rbf": RadialBasis}
METHODS: dict[str, MethodFactory] = {
    **{name: partial(Metamodel, surface=surface) for name, surface in SURFACES.items()},
    "ga": Genetic,
    "perturbation": Perturbation,
}
_STRUCTURAL = (EXCHANGE, MPEC)  # these need more of the model than its values
_RESERVED = ("kriging", "rbf", "ga", EXCHANGE)  # later methods give way to a user's of the same name


def register_method(name: str, factory: MethodFactory) -> None:
    """Makes `method=name` mean a search of your own.

    Args:
        name: Any name but `kriging`, `rbf`, `ga` and `exchange`.
        factory: Usually a class. It is given the space and a random generator, and returns a `Method`.
    """
    if name in _RESERVED:
        raise InputError(f"'{name}' is a built-in search method; give yours another name.")
    METHODS[name] = factory


def method_of(method: str | MethodFactory) -> tuple[str, MethodFactory | None]:
    """Its name and its factory. A method that uses the model's structure has none."""
    if callable(method):
        return getattr(method, "__name__", "custom"), method
    if method not in (known := (*METHODS, *_STRUCTURAL)):
        raise InputError(f"The method '{method}' is not known; {suggest(str(method), known)}")
    return method, METHODS.get(method)


def ask_and_tell(
    factory: MethodFactory,
    space: Domain,
    cache: EvaluationCache[Any],
    points: Points,
    seed: int,
    batch: int = BATCH,
    patience: int | None = None,
) -> bool:
    """Spends the budget, from some initial points. Returns whether every point has been tried.

    With `patience`, it stops once so many points in a row have gained next to nothing.
    """
    untried = Untried(space, np.random.default_rng([seed, 1]))
    method = factory(space, np.random.default_rng([seed, 2]))
    while len(points):
        evaluations = cache.evaluate(untried.take(points[: cache.left]), SEARCH if cache.history else INITIAL)
        if untried.exhausted:
            return True
        if not cache.left or cache.evaluator.is_hopeless(cache.history) or _stalled(cache, patience):
            break
        losses = np.array([cache.loss(each) for each in evaluations])
        method.tell(np.array([each.point for each in evaluations]), losses)
        points = _repaired(method.ask(min(batch, cache.left)), space)
    return False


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
