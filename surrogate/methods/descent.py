"""A local descent in the unit cube, by BFGS. It knows nothing of equilibria.

The loss has kinks, as where a lot fills. BFGS learns a kink as a very steep curvature and goes on along it,
but only if its steps cross the kink. SLSQP's line search stops short of one, so it serves where the loss is
smooth or there are requirements. Elsewhere SciPy's BFGS update goes with a weak Wolfe search, which crosses.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from parkpermit.models.arrays import Flags, Floats

_LEAST_WEIGHT = 1e-3  # of the greatest
_LONGEST_STEP = 0.2  # of a range, since a far step may land where a lot is empty and nothing has a slope
_WAKING_STEP = 0.05
_DECREASE, _FLATTENING, _MOST_TRIALS = 1e-4, 0.5, 25  # of the Wolfe search


@dataclass(frozen=True)
class Sample:
    """What is known at a point. Each excess must be at most 0, and slopes are in the cube's coordinates."""

    point: Floats
    loss: float
    slope: Floats
    excess: Floats
    excess_slopes: Floats
    weights: Floats | None = None  # roughly in proportion to the loss's curvature in each key

    @property
    def missed(self) -> float:
        return float(np.maximum(self.excess, 0.0).sum())

    @property
    def rank(self) -> tuple[float, float]:
        return self.missed, self.loss

    def blocks(self, direction: Floats) -> Flags:
        """The keys that would leave their range."""
        return np.where(direction < 0, self.point <= 0, (direction > 0) & (self.point >= 1))


Sampler = Callable[[Floats, bool], Sample | None]  # from a point and whether to weigh; None with no value


class OutOfSolves(Exception):
    """A sampler raises this to end the descent."""


class _Stalled(Exception):
    """Ends a round whose gains have dried up. The usual tests are for smooth functions."""


class Descent:
    """`margins` are how far inside each requirement to aim.

    A gain counts as none if it is below `least_gain`, or below `least_share` of all that was gained before.
    """

    def __init__(
        self, sampler: Sampler, first: Sample, margins: Floats, least_gain: float, least_share: float
    ) -> None:
        self._sampler, self._margins = sampler, margins
        self._least_gain, self._least_share = least_gain, least_share
        self._first = self.best = self._last_gain = first
        self._patience, self._idle = 12 + min(len(first.point), 30), 0

    def run(self, reach: float, tries: int, smooth: bool) -> Sample:
        """The first step goes about as far as `reach`. It restarts until so many `tries` gain nothing."""
        fruitless = 0
        with suppress(OutOfSolves):
            while True:
                before, self._last_gain, self._idle = self.best, self.best, 0
                with suppress(_Stalled):
                    if smooth or len(self._margins):
                        self._by_slsqp(reach, restoring=fruitless > 0 and before.missed > 0)
                    else:
                        self._wake()
                        self._across_kinks(reach)
                fruitless = 0 if self._gains(self.best, before) else fruitless + 1
                if fruitless >= tries:
                    break
                moved = float(np.abs(self.best.point - before.point).max())
                reach = max(min(reach, moved), reach / 10) / 3
                if self.best.weights is None and self._first.weights is not None:
                    self.best = self._sampler(self.best.point, True) or self.best
        return self.best

    def _gains(self, sample: Sample, over: Sample) -> bool:
        if over.missed:
            return sample.missed < (1 - 1e-6) * over.missed
        least = max(self._least_gain, self._least_share * abs(self._first.loss - sample.loss))
        return not sample.missed and sample.loss < over.loss - least

    def _sample(self, point: Floats) -> Sample | None:
        if self._idle >= self._patience:
            raise _Stalled
        sample = self._sampler(np.clip(point, 0.0, 1.0), False)
        if sample and sample.rank < self.best.rank:
            self.best = sample
        self._idle += 1
        if self._gains(self.best, self._last_gain):
            self._last_gain, self._idle = self.best, 0
        return sample

    def _units(self, reach: float, slope: Floats) -> tuple[Floats, float]:
        """The length of each key's unit, such that a small lot's fee moves as readily as a large one's; and
        the steepest slope for such a unit.
        """
        origin, weights = self.best, np.ones(len(slope))
        if origin.weights is not None and origin.weights.any():
            weights = np.maximum(origin.weights / origin.weights.max(), _LEAST_WEIGHT)
        unit = reach / np.sqrt(weights)
        return unit, float(np.abs(slope * unit)[~origin.blocks(-slope)].max(initial=0.0))

    def _wake(self) -> None:
        """Lowers the prices that next to nobody pays, until one bites: up there they have no slope."""
        origin = self.best
        if origin.weights is None:
            return
        asleep = origin.weights < _LEAST_WEIGHT * origin.weights.max()
        for fall in np.arange(0, origin.point[asleep].max(initial=0.0), _WAKING_STEP) + _WAKING_STEP:
            sample = self._sample(origin.point - fall * asleep)
            if sample is None or sample.loss > self.best.loss + self._least_gain:
                break
        if self.best is not origin:
            self.best = self._sampler(self.best.point, True) or self.best

    def _across_kinks(self, reach: float) -> None:
        from scipy.optimize import BFGS

        here = self.best
        unit, steepest = self._units(reach, here.slope)
        if not steepest:
            return
        curvature = BFGS(min_curvature=0.0, init_scale=steepest)
        curvature.initialize(len(unit), "hess")
        matrix = steepest * np.eye(len(unit))
        while True:
            direction = _newton_direction(here, matrix, unit)
            if -direction @ here.slope < 1e-3 * self._least_gain:
                return
            if (there := self._wolfe_step(here, direction)) is None:
                return
            if (there.slope != here.slope).any():
                curvature.update((there.point - here.point) / unit, (there.slope - here.slope) * unit)
                matrix = curvature.get_matrix()
            here = there

    def _wolfe_step(self, here: Sample, direction: Floats) -> Sample | None:
        """A point that is lower, and where the slope has flattened or turned: by doubling and bisection."""
        longest = _LONGEST_STEP / np.abs(direction).max()
        length, too_short, too_long = min(1.0, longest), 0.0, np.inf
        for _ in range(_MOST_TRIALS):
            there = self._sample(here.point + length * direction)
            step = np.clip(here.point + length * direction, 0.0, 1.0) - here.point
            if there is None or there.loss >= here.loss + _DECREASE * min(here.slope @ step, 0.0):
                too_long = length
            elif there.slope @ step < _FLATTENING * here.slope @ step and length < longest:
                too_short = length
            else:
                return there
            length = (too_short + too_long) / 2 if np.isfinite(too_long) else min(2 * length, longest)
        return None

    def _by_slsqp(self, reach: float, restoring: bool) -> None:
        """SLSQP gives up on requirements that seem out of reach; `restoring` seeks only to meet them."""
        from scipy.optimize import Bounds, minimize

        def lowered(sample: Sample) -> tuple[float, Floats]:
            if not restoring:
                return sample.loss, sample.slope
            missed = sample.excess + self._margins > 0
            return float((sample.excess + self._margins) @ missed), missed @ sample.excess_slopes

        origin, (level, slope) = self.best, lowered(self.best)
        unit, steepest = self._units(reach, slope)
        steepest = steepest or np.abs(slope * unit).max() or 1.0
        excess_units = np.abs(origin.excess_slopes * unit).max(axis=1)
        excess_units[excess_units == 0] = 1.0
        seen = {np.zeros(len(unit)).tobytes(): origin}

        def at(step: Floats) -> Sample:
            if step.tobytes() not in seen:
                point, rise = origin.point + step * unit, steepest * (1 + np.abs(step).sum())
                wall = Sample(point, origin.loss + rise, -origin.slope, origin.excess, origin.excess_slopes)
                seen[step.tobytes()] = self._sample(point) or wall  # from which the line search steps back
            return seen[step.tobytes()]

        def scaled(step: Floats) -> tuple[float, Floats]:
            value, slope = lowered(at(step))
            return (value - level) / steepest, slope * unit / steepest

        requirements = {
            "type": "ineq",
            "fun": lambda step: -(at(step).excess + self._margins) / excess_units,
            "jac": lambda step: -at(step).excess_slopes * unit / excess_units[:, None],
        }
        minimize(
            scaled,
            np.zeros(len(unit)),
            jac=True,
            method="SLSQP",
            bounds=Bounds(-origin.point / unit, (1 - origin.point) / unit),
            constraints=[requirements] if len(origin.excess) and not restoring else (),
            options={"ftol": min(1e-2 * self._least_gain / steepest, 1e-6), "maxiter": 10_000},
        )


def _newton_direction(here: Sample, curvature: Floats, unit: Floats) -> Floats:
    """In the keys that are free to move. The curvature is for their units."""
    free = ~here.blocks(-here.slope)
    while True:
        direction, slope = np.zeros(len(unit)), (here.slope * unit)[free]
        with suppress(np.linalg.LinAlgError):
            direction[free] = -np.linalg.solve(curvature[np.ix_(free, free)], slope) * unit[free]
        if not (blocked := here.blocks(direction)).any():
            return direction
        free &= ~blocked
