"""The Kriging search over designs: one at a time, where the expected improvement is greatest.

The objective and each requirement have a surface of their own. An equilibrium has kinks, as where a price
reaches zero, which no surface through all the points can follow. So most steps fit only the points near
the best one, and stay in a region around it that shrinks whenever a step gains nothing. Others run
along one key from the best design, which finds a second peak on the same kink.
"""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from parkpermit.models.arrays import Floats, Ints
from parkpermit.surrogate.cache import EvaluationCache
from parkpermit.surrogate.designs.box import Box
from parkpermit.surrogate.methods.gaussian_process import MATERN, GaussianProcess
from parkpermit.surrogate.methods.surfaces import nearest_distance

_GLOBAL, _ALONG_A_KEY, _LOCAL = "global", "along a key", "local"
_STEPS = (_GLOBAL, _LOCAL, _LOCAL, _ALONG_A_KEY, _LOCAL, _LOCAL, _ALONG_A_KEY, _LOCAL)  # in turn
_SMALL_GAIN, _STALLED = 1e-4, 8  # after so many steps that gain less, most steps look elsewhere
_WIDEST, _NARROWEST = 0.3, 2e-4  # half the region's side, as a share of the ranges
_CANDIDATES, _ZOOMS = 600, (0.2, 0.1, 0.05, 0.02, 0.005)
_LOCAL_DOUBT = 0.2  # the share of the standard error that a local step counts: it is not there to explore
_JUMP = 4.0  # how many times wider a gap must be than all that is below it
_SPACING = 0.02  # of the ranges: a global step leaves anything finer to the local ones
_MOST_FITTED = 120
_MARGIN = 1e-5  # it aims this far inside a requirement, so that another solver finds it met too

Promise = Callable[[Floats], Floats]
Belief = Callable[[Floats], tuple[Floats, Floats]]  # the mean and its standard error, at points


class ExpectedImprovement:
    """It reads the cache itself, since a loss alone does not say how near each requirement is."""

    def __init__(self, box: Box, rng: np.random.Generator, cache: EvaluationCache[Any]) -> None:
        self._box, self._rng, self._cache = box, rng, cache
        self._steps, self._keys = cycle(_STEPS), cycle(range(box.size))
        self._step, self._radius, self._least, self._idle = _GLOBAL, _WIDEST, np.inf, 0

    def tell(self, points: Floats, losses: Floats) -> None:
        self._idle = 0 if losses.min() + _SMALL_GAIN * abs(losses.min()) < self._least else self._idle + 1
        gained, self._least = losses.min() < self._least, min(self._least, losses.min())
        if self._step == _LOCAL:
            self._radius *= 1.5 if gained else 0.7 ** (2 / max(self._box.size, 2))
        elif gained:
            self._radius = max(self._radius, _WIDEST / 2)
        self._radius = _WIDEST if self._radius < _NARROWEST else min(self._radius, _WIDEST)

    def ask(self, count: int) -> Floats:
        box, cache = self._box, self._cache
        tried, centre = box.to_unit([each.point for each in cache.history]), box.to_unit(cache.best.point)
        responses = np.array([cache.responses(each) for each in cache.history])
        if not np.isfinite(responses).all(axis=1).any():
            return self._best_of(lambda unit: nearest_distance(unit, tried), centre, np.ones(box.size))
        self._step = _GLOBAL if self._idle >= _STALLED and self._idle % 3 else next(self._steps)
        if self._step == _ALONG_A_KEY and (point := self._along(next(self._keys), tried, centre)) is not None:
            return point
        radius = self._radius if self._step == _LOCAL else 1.0
        promise = self._promise(tried, responses, np.abs(tried - centre).max(axis=1), radius)
        return self._best_of(promise, centre, np.maximum(radius, 1 / (box.per_unit * box.width)))

    def _along(self, key: int, tried: Floats, centre: Floats) -> Floats | None:
        """On the line through the best design: the middle of a wide gap with a good end, if it is new."""
        from scipy.stats import rankdata

        on_line = np.flatnonzero(
            np.delete(np.abs(tried - centre), key, axis=1).max(axis=1, initial=0) < _SPACING / 4
        )
        on_line = on_line[np.argsort(tried[on_line, key])]
        rank = rankdata([self._cache.loss(self._cache.history[index]) for index in on_line])
        places, rank = np.r_[0, tried[on_line, key], 1], np.r_[np.inf, rank, np.inf]
        gap = (np.diff(places) / np.minimum(rank[:-1], rank[1:])).argmax()
        unit = np.where(np.arange(len(centre)) == key, places[gap : gap + 2].mean(), centre)
        point = self._box.repair(self._box.from_unit(unit))
        return None if point[0] in self._cache else point

    def _promise(self, tried: Floats, responses: Floats, distance: Floats, radius: float) -> Promise:
        """The logarithm of the improvement to expect, counting none where a requirement is missed."""
        size = self._box.size
        local = self._step == _LOCAL
        valid = np.isfinite(responses).all(axis=1)
        met = valid & (responses[:, 1:] <= 0).all(axis=1)
        least = responses[met, 0].min(initial=np.inf)
        if local:
            around = responses[valid, 0][self._sample(distance[valid], radius)]
            valid &= responses[:, 0] <= _edge_of_jump(around, least, size + 2)
        near = np.flatnonzero(valid)[self._sample(distance[valid], radius)]
        ranked = sorted(near, key=lambda index: self._cache.loss(self._cache.history[index]))
        axes: list[Floats] = [np.eye(size), _principal_axes(tried[ranked])] if local else [np.eye(size)]
        objective, *excesses = (_belief(tried[near], each, axes) for each in responses[near].T)
        margins = [_MARGIN * (each < -_MARGIN).any() for each in responses[valid, 1:].T]

        spacing = 1e-9 if local else _SPACING

        def promise(unit: Floats) -> Floats:
            mean, error = objective(unit)
            total = (
                _log_improvement(mean, error * (_LOCAL_DOUBT if local else 1), least) if met.any() else 0.0
            )
            for excess, margin in zip(excesses, margins, strict=True):
                mean, error = excess(unit)
                total = total + log_ndtr(-(mean + margin) / error)
            if not valid.all():
                # A design is likely to fail if its nearest neighbour did.
                good, bad = (nearest_distance(unit, tried[each]) + 1e-12 for each in (valid, ~valid))
                total = total - np.logaddexp(0, 8 * np.log(good / bad))
            return np.where(nearest_distance(unit, tried) < spacing, -np.inf, total)

        return promise

    def _sample(self, distance: Floats, radius: float) -> Ints:
        """The points to fit: those around the region, but enough of them, and not too many."""
        enough = max(8 * self._box.size - 4, 8, int((distance <= 2 * radius).sum()))
        near = np.argsort(distance, kind="stable")[:enough]
        nearest, others = np.split(near, [_MOST_FITTED // 2])
        return np.append(nearest, self._rng.permutation(others)[: _MOST_FITTED // 2])

    def _best_of(self, promise: Promise, centre: Floats, reach: Floats) -> Floats:
        """Draws candidates all over the region, then ever closer to the most promising one."""
        box, rng = self._box, self._rng
        low, high = np.maximum(centre - reach, 0), np.minimum(centre + reach, 1)
        # They overshoot, so that some land on the ends of the ranges, where optima often lie.
        unit = low + (high - low) * rng.uniform(-0.1, 1.1, (_CANDIDATES, box.size))
        for zoom in (*_ZOOMS, 0.0):
            unit = box.to_unit(box.repair(box.from_unit(np.clip(unit, low, high))))
            best = unit[promise(unit).argmax()]
            unit = np.vstack([best, best + zoom * (high - low) * rng.standard_normal((200, box.size))])
        return box.from_unit(best[None])


def _principal_axes(ranked: Floats) -> Floats:
    """The principal axes of the better points. A kink seldom runs along a key, but these points follow it."""
    offsets = ranked[1 : max(len(ranked) // 3, ranked.shape[1] + 1)] - ranked[0]
    return np.linalg.eigh(offsets.T @ offsets)[1]


def _belief(points: Floats, values: Floats, choices: Sequence[Floats]) -> Belief:
    """Its length scales lie along whichever of the choices of axes makes the values most likely."""
    origin, extent = points.min(axis=0), np.ptp(points, axis=0).max() or 1.0
    level, spread = values.mean(), values.std() or 1.0
    standard = (values - level) / spread
    fits = []
    for axes in choices:
        process = GaussianProcess(MATERN, 1.0, np.ones(len(axes)), longest=50, nugget=1e-8)
        likelihood = process.fit_scales((points - origin) @ axes / extent, standard, maxfun=20, ftol=1e-3)
        fits.append((likelihood, process, axes))
    _, process, axes = max(fits, key=lambda fit: fit[0])
    process.through((points - origin) @ axes / extent, standard)

    def belief(unit: Floats) -> tuple[Floats, Floats]:
        mean, error = process.mean_and_error((unit - origin) @ axes / extent)
        return level + spread * mean, spread * np.maximum(error, 1e-7)

    return belief


def _log_improvement(mean: Floats, error: Floats, least: float) -> Floats:
    """Of E max(least - loss, 0). Far in the tail it is taken from its asymptote, which cannot underflow."""
    z = (least - mean) / error
    log_density = -(z**2 + np.log(2 * np.pi)) / 2
    close = np.maximum(z, -6.0)
    exact = np.log(close * np.exp(log_ndtr(close)) + np.exp(-(close**2) / 2) / np.sqrt(2 * np.pi))
    return np.log(error) + np.where(z > -6, exact, log_density - np.log(z**2 + 3))


def _edge_of_jump(losses: Floats, least: float, fewest: int) -> float:
    """The loss above which points lie beyond a jump, if there is one: a gap far wider than all below it.

    Welfare jumps where a permit price turns into a shadow price. Points beyond that would spoil a surface,
    so they are avoided as those with no equilibrium are.
    """
    ranked = np.sort(losses)
    gaps, below = np.diff(ranked), ranked[:-1] - ranked[0]
    jumps = (gaps > _JUMP * below) & (np.arange(len(gaps)) >= fewest) & (ranked[:-1] >= least)
    return float(ranked[:-1][jumps][0]) if jumps.any() else np.inf
