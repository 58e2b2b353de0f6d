"""The paper's metamodel search (section 6), with a Kriging or a radial basis surface."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np

from parkpermit.models.arrays import Floats, Ints
from parkpermit.surrogate.ledger import key_of
from parkpermit.surrogate.space import Space, moved

_UNIFORM, _PERTURBED = 200, 1800  # candidates for each batch
_SURFACE_WEIGHTS = (1.0, 0.95, 0.8, 1.0, 0.95, 0.5, 1.0, 0.95, 0.8, 0.3)  # w_R of (67), in turn
_NUGGET = 1e-6  # of the losses' variance: keeps nearly identical points from making a singular matrix
_REFIT_AFTER = 1.5  # the length scales are fitted again when the sample has grown by this factor
_LIKELIHOOD_POINTS, _LIKELIHOOD_STEPS = 150, 25
_LIKELIHOOD_ENTRIES = 4_000_000  # of its gradient, which has one for each row and pair of points


class Metamodel(ABC):
    """Steps 3 and 4: draw candidates, and pick those with the best blend of surface and distance."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng, self._weights = space, rng, cycle(_SURFACE_WEIGHTS)
        self._points, self._losses = np.empty((0, space.size), np.int64), np.empty(0)

    @abstractmethod
    def _fit(self, points: Floats, losses: Floats) -> Callable[[Floats], Floats]:
        """A surface over the unit cube, through losses with mean 0 and variance 1."""

    def tell(self, points: Ints, losses: Floats) -> None:
        self._points, self._losses = np.vstack([self._points, points]), np.append(self._losses, losses)

    def ask(self, count: int) -> Ints:
        from sklearn.metrics import euclidean_distances

        candidates = self._candidates()
        if len(candidates) <= count:
            return np.vstack([candidates, self._points])[:count]
        unit, known = self._space.to_unit(candidates), self._space.to_unit(self._points)
        losses = _standardised(self._losses)
        surface = _spread(self._fit(known, losses)(unit) if losses.any() else np.zeros(len(unit)))  # (65)
        distance = euclidean_distances(unit, known).min(axis=1)
        chosen: list[int] = []
        for _, weight in zip(range(count), self._weights, strict=False):
            score = weight * surface + (1 - weight) * _spread(-distance)  # (66, 67)
            score[chosen] = np.inf
            chosen.append(int(score.argmin()))
            distance = np.minimum(distance, np.linalg.norm(unit - unit[chosen[-1]], axis=1))
        return candidates[chosen]

    def _candidates(self) -> Ints:
        space = self._space
        uniform = space.repair(space.from_unit(self._rng.random((_UNIFORM, space.size))))
        perturbed = perturb(space, self._points[self._losses.argmin()], _PERTURBED, self._rng)
        distinct = {key_of(point): point for point in np.vstack([perturbed, uniform])}
        for point in self._points:
            distinct.pop(key_of(point), None)
        return np.array(list(distinct.values()), np.int64).reshape(-1, space.size)


def perturb(space: Space, point: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Copies of a point, each after a few random transfers between rows, which keep the total.

    Half of the transfers go as far as a limit, for that is where optima tend to lie.
    """
    points = np.tile(point, (count, 1))
    transfers = np.exp(rng.uniform(0, np.log(2 + space.size / 2), count)).astype(int)
    for turn in range(transfers.max()):
        some = points[transfers > turn]
        giver = (rng.random(some.shape) + (some > space.lower)).argmax(axis=1)
        taker = (rng.random(some.shape) + (some < space.upper)).argmax(axis=1)
        share = np.minimum(rng.uniform(0, 2, len(some)) ** 3, 1.0)
        amount = np.ceil(share * space.movable(some, giver, taker)).astype(np.int64)
        points[transfers > turn] = moved(some, giver, taker, amount)
    return points


class Kriging(Metamodel):
    """A Gaussian kernel with one length scale for each row (64), fitted by maximum likelihood (69)."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        from sklearn.gaussian_process.kernels import RBF, ConstantKernel

        super().__init__(space, rng)
        lengths = np.full(space.size, np.sqrt(space.size))
        self._kernel = ConstantKernel(10.0, (1e-2, 1e4)) * RBF(lengths, (0.05, 100 * lengths[0]))
        self._fitted_at = 0

    def _fit(self, points: Floats, losses: Floats) -> Callable[[Floats], Floats]:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor

        if len(points) >= _REFIT_AFTER * self._fitted_at:
            # The likelihood's cost grows with the cube of the sample, so a large one is thinned.
            most = min(_LIKELIHOOD_POINTS, math.isqrt(_LIKELIHOOD_ENTRIES // self._space.size))
            sample = self._rng.permutation(len(points))[:most]
            process = GaussianProcessRegressor(self._kernel, alpha=_NUGGET, optimizer=_a_few_steps)
            with warnings.catch_warnings():
                # A row without effect has no finite scale.
                warnings.simplefilter("ignore", ConvergenceWarning)
                self._kernel = process.fit(points[sample], losses[sample]).kernel_
            self._fitted_at = len(points)
        process = GaussianProcessRegressor(self._kernel, alpha=_NUGGET, optimizer=None)
        return process.fit(points, losses).predict


class RadialBasis(Metamodel):
    """Cubic radial basis functions with a linear tail."""

    def _fit(self, points: Floats, losses: Floats) -> Callable[[Floats], Floats]:
        from scipy.interpolate import RBFInterpolator

        # The fixed total puts all points in one plane. The tail is singular unless we work within it.
        centre = points.mean(axis=0)
        _, extent, axes = np.linalg.svd(points - centre, full_matrices=False)
        plane = axes[extent > 1e-8 * extent[0]].T
        surface = RBFInterpolator((points - centre) @ plane, losses, kernel="cubic", smoothing=_NUGGET)
        return lambda unit: surface((unit - centre) @ plane)


def _a_few_steps(objective: Callable[..., Any], start: Floats, bounds: Floats) -> tuple[Floats, float]:
    """Each fit starts from the last one's answer, and so need not run to the end."""
    from scipy.optimize import minimize

    options = {"maxfun": _LIKELIHOOD_STEPS, "maxiter": _LIKELIHOOD_STEPS}
    found = minimize(objective, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
    return found.x, found.fun


def _standardised(losses: Floats) -> Floats:
    """A point without a value counts as worse than any other. All zero, if the losses are all alike."""
    finite = losses[np.isfinite(losses)]
    if not len(finite):
        return np.zeros(len(losses))
    spread = np.ptp(finite)
    if spread <= 1e-10 * np.abs(finite).max():
        losses = np.isinf(losses).astype(float)
    else:
        losses = np.minimum(losses, finite.max() + 0.1 * spread)
    return (losses - losses.mean()) / (losses.std() or 1.0)


def _spread(values: Floats) -> Floats:
    extent = np.ptp(values)
    return (values - values.min()) / extent if extent else np.ones(len(values))
