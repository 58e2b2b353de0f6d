"""Time functions in a form that an algebraic model can state and integrate.

A BPR function with a whole power is kept exactly. Any other (the Poisson search time, a fractional power,
a user's own function) is fitted by a sum of rising terms with non-negative weights, so its integral is
convex. The fit's error at the equilibrium is then corrected: see `values.correct_at`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.times import bpr_minutes

# Loads are in units of a road's capacity or a lot's spaces.
_SAMPLES = np.concatenate(
    [[0], np.geomspace(1e-4, 0.04, 8), np.arange(2, 61) / 40, np.geomspace(1.6, 12, 24)]
)
_POWERS = (1, 2, 3, 4, 5, 6, 8)
_STEPS = (  # the centre and width of each sigmoid
    *((0.0, width) for width in (0.001, 0.004, 0.016, 0.06, 0.25, 1.0, 4.0)),
    *((k / 5, 0.4) for k in range(1, 16)),
    *((k / 10, 0.15) for k in range(1, 16)),
    *((k / 20, 0.06) for k in range(10, 25)),
)


@dataclass(frozen=True)
class Curve:
    """t(x) = constant + sum of a u^k + sum of b z / sqrt(1 + z^2), u = x / size and z = (u - centre) / width.

    Unlike the logistic, this sigmoid cannot overflow. A load is a number or a Pyomo expression.
    """

    size: float
    constant: float
    powers: tuple[tuple[float, int], ...]  # a, k
    steps: tuple[tuple[float, float, float], ...] = ()  # b, centre, width
    exact: bool = False

    def minutes(self, load: Any) -> Any:
        use = load / self.size
        rises = [weight * use**power for weight, power in self.powers]
        rises += [weight * _sigmoid((use - centre) / width) for weight, centre, width in self.steps]
        return self.constant + sum(rises)

    def slope(self, load: Any) -> Any:
        use = load / self.size
        slopes = [weight * power * use ** (power - 1) for weight, power in self.powers]
        slopes += [
            weight / width * (1 + ((use - centre) / width) ** 2) ** -1.5
            for weight, centre, width in self.steps
        ]
        return sum(slopes) / self.size

    def integral(self, load: Any) -> Any:
        """An antiderivative of `minutes`."""
        use = load / self.size
        areas = [weight / (power + 1) * use ** (power + 1) for weight, power in self.powers]
        areas += [
            weight * width * (1 + ((use - centre) / width) ** 2) ** 0.5
            for weight, centre, width in self.steps
        ]
        return self.constant * load + self.size * sum(areas)


def curves_of(problem: Problem, wanted: list[int]) -> list[Curve]:
    """The curves of these delays."""
    delays, roads = problem.delays, problem.delays.roads
    is_bpr = delays.functions.road_minutes is bpr_minutes
    exact = {i for i in wanted if is_bpr and i < len(delays.roads.power) and roads.power[i] % 1 == 0}
    if len(exact) < len(wanted):
        with np.errstate(all="ignore"):
            samples = np.array([delays.minutes(share * delays.size) for share in _SAMPLES])
    return [
        _bpr(*(float(column[i]) for column in roads))
        if i in exact
        else _fit(float(delays.size[i]), samples[:, i], bounded=np.isfinite(delays.ceiling[i]))
        for i in wanted
    ]


def _sigmoid(z: Any) -> Any:
    return z / (1 + z**2) ** 0.5


def _bpr(minutes: float, capacity: float, alpha: float, power: float) -> Curve:
    if power == 0 or minutes * alpha == 0:
        return Curve(capacity, minutes * (1 + alpha), (), exact=True)
    return Curve(capacity, minutes, ((minutes * alpha, int(power)),), exact=True)


def _fit(size: float, minutes: Floats, bounded: bool) -> Curve:
    """Fits slopes as well as times, since the slope's error sets how fast corrections settle."""
    from scipy.optimize import nnls

    use, minutes = _SAMPLES[np.isfinite(minutes)], minutes[np.isfinite(minutes)]
    if np.ptp(minutes) == 0:
        return Curve(size, float(minutes[0]), ())
    powers = () if bounded else _POWERS
    terms = np.column_stack(
        [use**power for power in powers] + [_sigmoid((use - centre) / width) for centre, width in _STEPS]
    )
    table = np.column_stack([terms - terms[0], minutes - minutes[0]])
    # Errors count in proportion to the rise so far, or to the rise at capacity if that is more.
    rise = np.maximum(table[:, -1], np.interp(1.0, use, table[:, -1]) or 0.01 * np.ptp(minutes))[:, None]
    slopes = np.diff(table, axis=0) / np.maximum(np.diff(use), 0.01)[:, None]
    rows = np.vstack([table / rise, 0.2 * slopes / rise[1:]])
    norms = np.linalg.norm(rows[:, :-1], axis=0)
    weights = nnls(rows[:, :-1] / norms, rows[:, -1], maxiter=5000)[0] / norms
    of_powers, of_steps = weights[: len(powers)].tolist(), weights[len(powers) :].tolist()
    return Curve(
        size,
        float(minutes[0] - terms[0] @ weights),
        tuple((weight, power) for weight, power in zip(of_powers, powers, strict=True) if weight),
        tuple((weight, *step) for weight, step in zip(of_steps, _STEPS, strict=True) if weight),
    )
