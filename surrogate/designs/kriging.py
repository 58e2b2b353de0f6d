"""The Kriging search over designs: one at a time, where the expected improvement is greatest.

The objective and each requirement have a surface of their own. An equilibrium has kinks, as where a price
reaches zero, which no surface through all the points can follow. So most steps fit only the points near
the best one, and stay in a region around it that shrinks whenever a step gains nothing.
"""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from parkpermit.models.arrays import Floats, Ints
from parkpermit.surrogate.cache import EvaluationCache
from parkpermit.surrogate.designs.box import Box
from parkpermit.surrogate.surfaces import nearest_distance

_LOCAL_STEPS = (False, True, True)  # in turn
_WIDEST, _NARROWEST = 0.3, 2e-4  # half the region's side, as a share of the ranges
_CANDIDATES, _ZOOMS = 600, (0.2, 0.1, 0.05, 0.02, 0.005)
_LOCAL_DOUBT = 0.2  # the share of the standard error that a local step counts: it is not there to explore
_NUGGET, _MOST_FITTED = 1e-8, 120
_MARGIN = 1e-5  # it aims this far inside a requirement, so that another solver finds it met too

Belief = Callable[[Floats], tuple[Floats, Floats]]  # the mean and its standard error, at points


class DesignKriging:
    """It reads the cache itself, since a loss alone does not say how near each requirement is."""

    def __init__(self, box: Box, rng: np.random.Generator, cache: EvaluationCache[Any]) -> None:
        self._box, self._rng, self._cache = box, rng, cache
        self._steps, self._local, self._radius, self._least = cycle(_LOCAL_STEPS), False, _WIDEST, np.inf

    def tell(self, points: Floats, losses: Floats) -> None:
        gained, self._least = losses.min() < self._least, min(self._least, losses.min())
        if self._local:
            self._radius *= 1.5 if gained else 0.7 ** (2 / max(self._box.size, 2))
        elif gained:
            self._radius = max(self._radius, _WIDEST / 2)
        self._radius = _WIDEST if self._radius < _NARROWEST else min(self._radius, _WIDEST)

    def ask(self, count: int) -> Floats:
        box, cache = self._box, self._cache
        tried = box.to_unit([each.point for each in cache.history])
        responses = np.array([cache.responses(each) for each in cache.history])
        valid, centre = np.isfinite(responses).all(axis=1), box.to_unit(cache.best.point)
        self._local = next(self._steps) and bool(valid.any())
        radius = self._radius if self._local else 1.0
        if not valid.any():
            return self._best_of(lambda unit: nearest_distance(unit, tried), centre, radius)

        near = self._sample(np.abs(tried[valid] - centre).max(axis=1), radius)
        points, losses = tried[valid][near], np.array(list(map(cache.loss, cache.history)))[valid][near]
        axes = [np.eye(box.size), *[_valley(points[np.argsort(losses, kind="stable")])] * self._local]
        objective, *excesses = (_fitted(points, each, axes) for each in responses[valid][near].T)
        met = valid & (responses[:, 1:] <= 0).all(axis=1)
        margins = [_MARGIN * (each < -_MARGIN).any() for each in responses[valid, 1:].T]

        doubt = _LOCAL_DOUBT if self._local else 1.0

        def promise(unit: Floats) -> Floats:
            """The logarithm of the improvement to expect, counting none where a requirement is missed."""
            mean, error = objective(unit)
            total = _log_improvement(mean, doubt * error, responses[met, 0].min()) if met.any() else 0.0
            for excess, margin in zip(excesses, margins, strict=True):
                mean, error = excess(unit)
                total = total + log_ndtr(-(mean + margin) / error)
            if not valid.all():
                # A design is likely to fail if its nearest neighbour did.
                good, bad = (nearest_distance(unit, tried[each]) + 1e-12 for each in (valid, ~valid))
                total = total - np.logaddexp(0, 8 * np.log(good / bad))
            return np.where(nearest_distance(unit, tried) < 1e-9, -np.inf, total)

        return self._best_of(promise, centre, radius)

    def _sample(self, distance: Floats, radius: float) -> Ints:
        """The points to fit: those around the region, but enough of them, and not too many."""
        enough = max(8 * self._box.size - 4, 8, int((distance <= 2 * radius).sum()))
        near = np.argsort(distance, kind="stable")[:enough]
        nearest, others = np.split(near, [_MOST_FITTED // 2])
        return np.append(nearest, self._rng.permutation(others)[: _MOST_FITTED // 2])

    def _best_of(self, promise: Callable[[Floats], Floats], centre: Floats, radius: float) -> Floats:
        """Draws candidates all over the region, then ever closer to the most promising one."""
        box, rng = self._box, self._rng
        reach = np.maximum(radius, 1 / (box.per_unit * box.width))
        low, high = np.maximum(centre - reach, 0), np.minimum(centre + reach, 1)
        # They overshoot, so that some land on the ends of the ranges, where optima often lie.
        unit = low + (high - low) * rng.uniform(-0.1, 1.1, (_CANDIDATES, box.size))
        for zoom in (*_ZOOMS, 0.0):
            unit = box.to_unit(box.repair(box.from_unit(np.clip(unit, low, high))))
            best = unit[promise(unit).argmax()]
            unit = np.vstack([best, best + zoom * (high - low) * rng.standard_normal((200, box.size))])
        return box.from_unit(best[None])


def _valley(ranked: Floats) -> Floats:
    """The principal axes of the better points. A kink seldom runs along a key, but these points follow it."""
    offsets = ranked[1 : max(len(ranked) // 3, ranked.shape[1] + 1)] - ranked[0]
    return np.linalg.eigh(offsets.T @ offsets)[1]


def _fitted(points: Floats, values: Floats, choices: list[Floats]) -> Belief:
    """A Matérn kernel, which is less sure than the paper's Gaussian one that all is smooth.

    Its length scales lie along whichever of the choices of axes makes the values most likely.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern

    origin, extent = points.min(axis=0), np.ptp(points, axis=0).max() or 1.0
    kernel = ConstantKernel(1.0, (1e-2, 1e4)) * Matern(np.ones(points.shape[1]), (0.05, 50), nu=2.5)
    unfitted = partial(
        GaussianProcessRegressor, kernel, alpha=_NUGGET, optimizer=_a_few_steps, normalize_y=True
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a key without effect has no finite scale
        fits = [(unfitted().fit((points - origin) @ axes / extent, values), axes) for axes in choices]
    process, axes = max(fits, key=lambda fit: fit[0].log_marginal_likelihood_value_)
    least_error = 1e-7 * (values.std() or 1.0)

    def belief(unit: Floats) -> tuple[Floats, Floats]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Predicted variances smaller than 0")
            mean, error = process.predict((unit - origin) @ axes / extent, return_std=True)
        return mean, np.maximum(error, least_error)

    return belief


def _a_few_steps(objective: Callable[..., Any], start: Floats, bounds: Floats) -> tuple[Floats, float]:
    from scipy.optimize import minimize

    options = {"maxfun": 20, "ftol": 1e-3}
    found = minimize(objective, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
    return found.x, found.fun


def _log_improvement(mean: Floats, error: Floats, least: float) -> Floats:
    """Of E max(least - loss, 0). Far in the tail it is taken from its asymptote, which cannot underflow."""
    z = (least - mean) / error
    log_density = -(z**2 + np.log(2 * np.pi)) / 2
    close = np.maximum(z, -6.0)
    exact = np.log(close * np.exp(log_ndtr(close)) + np.exp(-(close**2) / 2) / np.sqrt(2 * np.pi))
    return np.log(error) + np.where(z > -6, exact, log_density - np.log(z**2 + 3))
