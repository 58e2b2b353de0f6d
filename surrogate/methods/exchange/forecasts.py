"""Forecasts of equity and welfare from one evaluation, with the equilibrium's own response added."""

import numpy as np

from parkpermit.models.arrays import Floats, Ints
from parkpermit.surrogate.evaluation import Evaluation
from parkpermit.surrogate.methods.exchange.frozen import Forecast, FrozenEquity


def equity_forecast(frozen: FrozenEquity, at: Evaluation) -> Forecast:
    """The frozen measure, and to first order what the equilibrium's response adds to it."""
    feedback = at.equity_feedback
    assert feedback is not None
    return lambda points: frozen(points) + (points - at.point) @ feedback


def welfare_forecast(welfare: float, at: Evaluation, others: list[Evaluation]) -> Forecast:
    """Less a measure of welfare, to second order. At frozen costs it is linear: its curvature is feedback.

    That is learnt from the slopes at the other points, by symmetric rank-one updates, the nearest last.
    """
    slope = _welfare_slope(at)
    directions, weights = np.empty((len(slope), 0)), np.empty(0)
    for other in sorted(others, key=lambda other: -np.abs(other.point - at.point).sum()):
        step = other.point - at.point
        miss = _welfare_slope(other) - slope - directions @ (weights * (step @ directions))
        if abs(miss @ step) > 0.02 * np.linalg.norm(miss) * np.linalg.norm(step):
            directions = np.column_stack([directions, miss])
            weights = np.append(weights, 1 / (miss @ step))

    def forecast(points: Ints) -> Floats:
        steps = (points - at.point).astype(float)
        return -(welfare + steps @ slope + (steps @ directions) ** 2 @ weights / 2)

    return forecast


def _welfare_slope(at: Evaluation) -> Floats:
    assert at.cost is not None and at.welfare_feedback is not None
    slope = np.nan_to_num(at.cost[:, 0] - at.cost[:, 1]) + at.welfare_feedback
    return slope - slope.mean()  # the total is fixed, so only differences between rows count
