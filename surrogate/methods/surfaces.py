"""Surfaces through the points solved so far: Kriging, and radial basis functions."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.surrogate.methods.gaussian_process import GAUSSIAN, GaussianProcess

Predictor = Callable[[Floats], Floats]
_NUGGET = 1e-6  # of the values' variance: keeps nearly identical points from making a singular matrix
_REFIT_AFTER = 1.5  # the length scales are fitted again when the sample has grown by this factor
_LIKELIHOOD_POINTS, _LIKELIHOOD_STEPS = 150, 25
_LIKELIHOOD_ENTRIES = 4_000_000  # pairs of points times dimensions


class Surface(Protocol):
    def __init__(self, size: int, rng: np.random.Generator) -> None: ...

    def fit(self, points: Floats, values: Floats) -> Predictor:
        """Through points of the unit cube, whose values have mean 0 and variance 1."""


def nearest_distance(points: Floats, others: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    return cdist(points, others).min(axis=1)


class Kriging:
    """The paper's: a Gaussian kernel, through every point."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        length = math.sqrt(size)
        self._process = GaussianProcess(GAUSSIAN, 10.0, np.full(size, length), 100 * length, _NUGGET)
        self._rng, self._fitted_at = rng, 0

    def fit(self, points: Floats, values: Floats) -> Predictor:
        if len(points) >= _REFIT_AFTER * self._fitted_at:
            # The likelihood's cost grows with the cube of the sample, so a large one is thinned.
            most = min(_LIKELIHOOD_POINTS, math.isqrt(_LIKELIHOOD_ENTRIES // points.shape[1]))
            sample = self._rng.permutation(len(points))[:most]
            steps = _LIKELIHOOD_STEPS
            self._process.fit_scales(points[sample], values[sample], maxfun=steps, maxiter=steps)
            self._fitted_at = len(points)
        return self._process.through(points, values).mean


class RadialBasis:
    """Cubic radial basis functions with a linear tail."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        pass

    def fit(self, points: Floats, values: Floats) -> Predictor:
        from scipy.interpolate import RBFInterpolator

        # A fixed total puts all points in one plane. The tail is singular unless we work within it.
        centre = points.mean(axis=0)
        _, extent, axes = np.linalg.svd(points - centre, full_matrices=False)
        plane = axes[extent > 1e-8 * extent[0]].T
        surface = RBFInterpolator((points - centre) @ plane, values, kernel="cubic", smoothing=_NUGGET)
        return lambda unit: surface((unit - centre) @ plane)
