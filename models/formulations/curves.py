"""Time functions in a form that an algebraic model can state and integrate.

A curve with a closed form is kept exactly. Any other (the Poisson search time, a fractional power, a user's
own function) is fitted: by a hyperbola if it has a pole, and else by a sum of rising terms with non-negative
weights. So every integral is convex. The fit's error at the equilibrium is then corrected: see `values`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyomo.environ as pyo

from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.curves import Curve
from parkpermit.models.equilibrium.delays import Delays

Form: TypeAlias = Any  # a `ClosedForm`, a `Pole` or a `Fitted`

# Loads are in units of a road's capacity or a lot's spaces.
_SAMPLES = np.concatenate(
    [[0], np.geomspace(1e-4, 0.04, 8), np.arange(2, 61) / 40, np.geomspace(1.6, 12, 24)]
)
_POWERS = (1, 2, 3, 4, 5, 6, 8)


class Step(NamedTuple):
    """z / sqrt(1 + z^2) with z = (use - centre) / width. Unlike the logistic, it never overflows."""

    centre: float
    width: float

    def height(self, use: Any) -> Any:
        return (use - self.centre) / self.width / self._root(use)

    def slope(self, use: Any) -> Any:
        return 1 / (self.width * self._root(use) ** 3)

    def area(self, use: Any) -> Any:
        return self.width * self._root(use)

    def _root(self, use: Any) -> Any:
        return (1 + ((use - self.centre) / self.width) ** 2) ** 0.5


_STEPS = (
    *(Step(0.0, width) for width in (0.001, 0.004, 0.016, 0.06, 0.25, 1.0, 4.0)),
    *(Step(k / 5, 0.4) for k in range(1, 16)),
    *(Step(k / 10, 0.15) for k in range(1, 16)),
    *(Step(k / 20, 0.06) for k in range(10, 25)),
)


@dataclass(frozen=True)
class ClosedForm:
    """A load is a number or a Pyomo expression, here and in `Fitted`."""

    curve: Curve
    exact: bool = True

    def minutes(self, load: Any) -> Any:
        return self.curve.minutes(load)

    def slope(self, load: Any) -> Any:
        return self.curve.slope(load)

    def integral(self, load: Any) -> Any:
        return self.curve.integral(load, log=pyo.log)


@dataclass(frozen=True)
class Pole:
    """t(x) = least + rise * x / (pole - x)."""

    size: float
    pole: float
    least: float
    rise: float
    exact: bool


@dataclass(frozen=True)
class Fitted:
    """t(x) = constant + a weighted sum of powers and steps of the use, x / size."""

    size: float
    constant: float
    powers: dict[int, float]  # the weight of each
    steps: dict[Step, float]
    exact: bool = False

    def minutes(self, load: Any) -> Any:
        use = load / self.size
        rises = [weight * use**power for power, weight in self.powers.items()]
        rises += [weight * step.height(use) for step, weight in self.steps.items()]
        return self.constant + sum(rises)

    def slope(self, load: Any) -> Any:
        use = load / self.size
        slopes = [weight * power * use ** (power - 1) for power, weight in self.powers.items()]
        slopes += [weight * step.slope(use) for step, weight in self.steps.items()]
        return sum(slopes) / self.size

    def integral(self, load: Any) -> Any:
        """An antiderivative of `minutes`."""
        use = load / self.size
        areas = [weight / (power + 1) * use ** (power + 1) for power, weight in self.powers.items()]
        areas += [weight * step.area(use) for step, weight in self.steps.items()]
        return self.constant * load + self.size * sum(areas)


def forms_of(delays: Delays, wanted: list[int]) -> list[Form]:
    """Of these delays."""
    with np.errstate(all="ignore"):
        samples = np.array([delays.minutes(share * delays.size) for share in _SAMPLES])
        half_way = delays.minutes(np.where(np.isfinite(delays.pole), delays.pole, 0.0))
    closed = np.concatenate([np.zeros(0, bool), *(curve.closed_form for curve in delays.curves)]).tolist()

    def form_of(delay: int) -> Form:
        size, pole, least = float(delays.size[delay]), float(delays.pole[delay]), float(samples[0, delay])
        if np.isfinite(pole):
            return Pole(size, pole, least, float(half_way[delay]) - least, exact=closed[delay])
        if (samples[:, delay] == least).all():
            return Fitted(size, least, {}, {}, exact=closed[delay])
        if closed[delay]:
            return ClosedForm(delays.curve(delay))
        return _fit(size, samples[:, delay], bounded=np.isfinite(delays.ceiling[delay]))

    return [form_of(delay) for delay in wanted]


def _fit(size: float, minutes: Floats, bounded: bool) -> Fitted:
    """Fits slopes as well as times, since the slope's error sets how fast corrections settle."""
    from scipy.optimize import nnls

    use, minutes = _SAMPLES[np.isfinite(minutes)], minutes[np.isfinite(minutes)]
    if np.ptp(minutes) == 0:
        return Fitted(size, float(minutes[0]), {}, {})
    powers = () if bounded else _POWERS
    terms = np.column_stack([use**power for power in powers] + [step.height(use) for step in _STEPS])
    table = np.column_stack([terms - terms[0], minutes - minutes[0]])
    # Errors count in proportion to the rise so far, or to the rise at capacity if that is more.
    rise = np.maximum(table[:, -1], np.interp(1.0, use, table[:, -1]) or 0.01 * np.ptp(minutes))[:, None]
    slopes = np.diff(table, axis=0) / np.maximum(np.diff(use), 0.01)[:, None]
    rows = np.vstack([table / rise, 0.2 * slopes / rise[1:]])
    norms = np.linalg.norm(rows[:, :-1], axis=0)
    weights = nnls(rows[:, :-1] / norms, rows[:, -1], maxiter=5000)[0] / norms
    of_powers, of_steps = weights[: len(powers)].tolist(), weights[len(powers) :].tolist()
    return Fitted(
        size,
        constant=float(minutes[0] - terms[0] @ weights),
        powers={power: weight for power, weight in zip(powers, of_powers, strict=True) if weight},
        steps={step: weight for step, weight in zip(_STEPS, of_steps, strict=True) if weight},
    )
