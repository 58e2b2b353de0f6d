"""scikit-learn's Gaussian process, with a length scale for each dimension by maximum likelihood (64, 69)."""

import math
import warnings
from typing import Any, Self

import numpy as np
from scipy import linalg

from parkpermit.models.arrays import Floats

GAUSSIAN, MATERN = math.inf, 2.5  # a kernel's smoothness: the paper's, and one that is less sure of it


class GaussianProcess:
    """Of values with mean 0 and variance 1. The nugget keeps nearly equal points from making it singular."""

    def __init__(
        self, smoothness: float, variance: float, lengths: Floats, longest: float, nugget: float
    ) -> None:
        from sklearn.gaussian_process.kernels import ConstantKernel, Matern

        self._smoothness, self._nugget = smoothness, nugget
        self._kernel = ConstantKernel(variance, (1e-2, 1e4)) * Matern(lengths, (0.05, longest), smoothness)

    def fit_scales(self, points: Floats, values: Floats, **stopping: Any) -> float:
        """Goes on from the last fit until L-BFGS-B's options stop it. Returns the log-likelihood."""
        from scipy.optimize import minimize

        found = minimize(
            self.negative_log_likelihood,
            self._kernel.theta,
            (points, values),
            jac=True,
            bounds=self._kernel.bounds,
            method="L-BFGS-B",
            options=stopping,
        )
        self._kernel.theta = found.x
        return -found.fun

    def through(self, points: Floats, values: Floats) -> Self:
        from sklearn.gaussian_process import GaussianProcessRegressor

        self._fitted = GaussianProcessRegressor(self._kernel, alpha=self._nugget, optimizer=None)
        self._fitted.fit(points, values)
        return self

    def mean(self, points: Floats) -> Floats:
        return self._fitted.predict(points)

    def mean_and_error(self, points: Floats) -> tuple[Floats, Floats]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Predicted variances smaller than 0")
            return self._fitted.predict(points, return_std=True)

    def negative_log_likelihood(self, theta: Floats, points: Floats, values: Floats) -> tuple[float, Floats]:
        """With its gradient in `theta`, the logarithms of the variance and of the length scales.

        scikit-learn's own makes a matrix for each length scale, which took half of a search's own time.
        """
        from scipy.spatial.distance import cdist

        scaled = (points - points.mean(axis=0)) / np.exp(theta[1:])
        identity = np.eye(len(points))
        squared = cdist(scaled, scaled, "sqeuclidean")
        if self._smoothness == GAUSSIAN:
            kernel = fall = np.exp(theta[0] - squared / 2)  # `fall` is the slope in -squared / 2
        else:
            distance = np.sqrt(5 * squared)
            decay = np.exp(theta[0] - distance)
            kernel, fall = (1 + distance + distance**2 / 3) * decay, 5 / 3 * (1 + distance) * decay
        try:
            factor = linalg.cho_factor(kernel + self._nugget * identity, lower=True, check_finite=False)
        except linalg.LinAlgError:
            return math.inf, np.zeros(len(theta))
        weights, inverse = (linalg.cho_solve(factor, each, check_finite=False) for each in (values, identity))
        half_log_determinant = np.log(factor[0].diagonal()).sum()
        loss = (values @ weights + len(points) * math.log(2 * math.pi)) / 2 + half_log_determinant
        by_entry = inverse - np.outer(weights, weights)
        by_squared = by_entry * fall
        by_length = by_squared.sum(axis=1) @ scaled**2 - ((by_squared @ scaled) * scaled).sum(axis=0)
        return float(loss), np.append((by_entry * kernel).sum() / 2, by_length)
