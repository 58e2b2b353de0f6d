"""Surfaces through the points solved so far: Kriging, and radial basis functions."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import linalg

from parkpermit.models.arrays import Floats

Predictor = Callable[[Floats], Floats]
NUGGET = 1e-6  # of the values' variance: keeps nearly identical points from making a singular matrix
_REFIT_AFTER = 1.5  # the length scales are fitted again when the sample has grown by this factor
_LIKELIHOOD_POINTS, _LIKELIHOOD_STEPS = 150, 25
_LIKELIHOOD_ENTRIES = 4_000_000  # pairs of points times dimensions


class Surface(Protocol):
    def __init__(self, size: int, rng: np.random.Generator, nugget: float = NUGGET) -> None: ...

    def fit(self, points: Floats, values: Floats) -> Predictor:
        """Through points of the unit cube, whose values have mean 0 and variance 1."""


def nearest_distance(points: Floats, others: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    return cdist(points, others).min(axis=1)


class Kriging:
    """A Gaussian kernel with one length scale for each dimension (64), fitted by maximum likelihood (69)."""

    def __init__(self, size: int, rng: np.random.Generator, nugget: float = NUGGET) -> None:
        from sklearn.gaussian_process.kernels import RBF, ConstantKernel

        lengths = np.full(size, np.sqrt(size))
        self._kernel = ConstantKernel(10.0, (1e-2, 1e4)) * RBF(lengths, (0.05, 100 * lengths[0]))
        self._rng, self._nugget, self._fitted_at = rng, nugget, 0

    def fit(self, points: Floats, values: Floats) -> Predictor:
        from sklearn.gaussian_process import GaussianProcessRegressor

        if len(points) >= _REFIT_AFTER * self._fitted_at:
            # The likelihood's cost grows with the cube of the sample, so a large one is thinned.
            most = min(_LIKELIHOOD_POINTS, math.isqrt(_LIKELIHOOD_ENTRIES // points.shape[1]))
            sample = self._rng.permutation(len(points))[:most]
            self._fit_scales(points[sample], values[sample])
            self._fitted_at = len(points)
        process = GaussianProcessRegressor(self._kernel, alpha=self._nugget, optimizer=None)
        return process.fit(points, values).predict

    def _fit_scales(self, points: Floats, values: Floats) -> None:
        """Each fit starts from the last one's answer, and so need not run to the end."""
        from scipy.optimize import minimize

        self._kernel.theta = minimize(
            negative_log_likelihood,
            self._kernel.theta,
            (points, values, self._nugget),
            jac=True,
            bounds=self._kernel.bounds,
            method="L-BFGS-B",
            options={"maxfun": _LIKELIHOOD_STEPS, "maxiter": _LIKELIHOOD_STEPS},
        ).x


def negative_log_likelihood(
    theta: Floats, points: Floats, values: Floats, nugget: float
) -> tuple[float, Floats]:
    """With its gradient in `theta`, the logarithms of the variance and of the length scales.

    scikit-learn's own makes a matrix for each length scale, which took half of a search's own time.
    """
    from scipy.spatial.distance import cdist

    scaled, identity = (points - points.mean(axis=0)) / np.exp(theta[1:]), np.eye(len(points))
    kernel = np.exp(theta[0] - cdist(scaled, scaled, "sqeuclidean") / 2)
    try:
        factor = linalg.cho_factor(kernel + nugget * identity, lower=True, check_finite=False)
    except linalg.LinAlgError:
        return math.inf, np.zeros(len(theta))
    weights, inverse = (linalg.cho_solve(factor, each, check_finite=False) for each in (values, identity))
    loss = (values @ weights + len(points) * math.log(2 * math.pi)) / 2 + np.log(factor[0].diagonal()).sum()
    by_entry = (inverse - np.outer(weights, weights)) * kernel
    by_length = by_entry.sum(axis=1) @ scaled**2 - ((by_entry @ scaled) * scaled).sum(axis=0)
    return float(loss), np.append(by_entry.sum() / 2, by_length)


class RadialBasis:
    """Cubic radial basis functions with a linear tail."""

    def __init__(self, size: int, rng: np.random.Generator, nugget: float = NUGGET) -> None:
        self._nugget = nugget

    def fit(self, points: Floats, values: Floats) -> Predictor:
        from scipy.interpolate import RBFInterpolator

        # A fixed total puts all points in one plane. The tail is singular unless we work within it.
        centre = points.mean(axis=0)
        _, extent, axes = np.linalg.svd(points - centre, full_matrices=False)
        plane = axes[extent > 1e-8 * extent[0]].T
        surface = RBFInterpolator((points - centre) @ plane, values, kernel="cubic", smoothing=self._nugget)
        return lambda unit: surface((unit - centre) @ plane)
