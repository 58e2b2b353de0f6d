"""Gaussian processes that say how sure they are, and the improvement to expect from them."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from parkpermit.models.arrays import Floats

_NUGGET = 1e-8

Belief = Callable[[Floats], tuple[Floats, Floats]]  # the mean and its standard error, at points


def principal_axes(ranked: Floats) -> Floats:
    """The principal axes of the better points. A kink seldom runs along a key, but these points follow it."""
    offsets = ranked[1 : max(len(ranked) // 3, ranked.shape[1] + 1)] - ranked[0]
    return np.linalg.eigh(offsets.T @ offsets)[1]


def fitted(points: Floats, values: Floats, choices: list[Floats]) -> Belief:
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


def log_improvement(mean: Floats, error: Floats, least: float) -> Floats:
    """Of E max(least - loss, 0). Far in the tail it is taken from its asymptote, which cannot underflow."""
    z = (least - mean) / error
    log_density = -(z**2 + np.log(2 * np.pi)) / 2
    close = np.maximum(z, -6.0)
    exact = np.log(close * np.exp(log_ndtr(close)) + np.exp(-(close**2) / 2) / np.sqrt(2 * np.pi))
    return np.log(error) + np.where(z > -6, exact, log_density - np.log(z**2 + 3))
