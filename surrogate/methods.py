"""The ask-and-tell interface of black-box searches, and the loop that drives every one of them."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from parkpermit.errors import InputError, suggest
from parkpermit.models.arrays import Floats, Ints
from parkpermit.surrogate.design import Untried, initial_points
from parkpermit.surrogate.evaluation import FAILED
from parkpermit.surrogate.genetic import Genetic
from parkpermit.surrogate.ledger import Ledger
from parkpermit.surrogate.metamodels import Kriging, RadialBasis
from parkpermit.surrogate.space import Space

BATCH = 20
EXCHANGE = "exchange"


class Method(Protocol):
    """Draw all randomness from the generator given, and a search repeats and resumes exactly."""

    def tell(self, points: Ints, losses: Floats) -> None:
        """The points just solved, first the initial ones. Lower is better; no value is infinity."""

    def ask(self, count: int) -> ArrayLike:
        """Up to `count` points, one to a line; none ends the search. They are repaired before solving."""


MethodFactory = Callable[[Space, np.random.Generator], Method]
METHODS: dict[str, MethodFactory] = {"kriging": Kriging, "rbf": RadialBasis, "ga": Genetic}
_BUILT_IN = (*METHODS, EXCHANGE)


def register_method(name: str, factory: MethodFactory) -> None:
    """Makes `method=name` mean the search that `factory(space, rng)` returns: usually a class."""
    if name in _BUILT_IN:
        raise InputError(f"'{name}' is a built-in search method; give yours another name.")
    METHODS[name] = factory


def method_of(method: str | MethodFactory) -> tuple[str, MethodFactory | None]:
    """Its name and its factory. `exchange` has none: it needs more of a solve than the value."""
    if callable(method):
        return getattr(method, "__name__", "custom"), method
    if method not in (*METHODS, EXCHANGE):
        raise InputError(f"The method '{method}' is not known; {suggest(str(method), [*METHODS, EXCHANGE])}")
    return method, METHODS.get(method)


def ask_and_tell(factory: MethodFactory, space: Space, ledger: Ledger, seed: int) -> bool:
    """Spends the budget. Returns whether every allocation has been tried."""
    untried = Untried(space, np.random.default_rng([seed, 1]))
    method = factory(space, np.random.default_rng([seed, 2]))
    points = initial_points(space, ledger.evaluator.model.given, seed)
    while len(points):
        evaluations = ledger.evaluate(untried.take(points[: ledger.left]))
        if untried.exhausted:
            return True
        if not ledger.left or all(each.status == FAILED for each in ledger.history):
            break
        losses = np.array([ledger.loss(each) for each in evaluations])
        method.tell(np.array([each.permits for each in evaluations]), losses)
        points = _repaired(method.ask(min(BATCH, ledger.left)), space)
    return False


def _repaired(asked: ArrayLike, space: Space) -> Ints:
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
