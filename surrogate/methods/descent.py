"""A local descent in the unit cube, by SciPy's quasi-Newton methods. It knows nothing of equilibria.

The loss has kinks, as where a lot fills. BFGS with a full matrix learns a kink as a very steep curvature and
goes on along it, where the limited-memory form stalls. So SLSQP is used wherever its matrix is affordable,
and is started anew from the best point for as long as that gains something.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from parkpermit.models.arrays import Floats

_MOST_KEYS_FOR_SLSQP = 500  # without requirements; its steps cost the cube of this
_LEAST_WEIGHT = 1e-3  # of the greatest
_FRUITLESS_ROUNDS = 2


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
    def rank(self) -> tuple[float, float]:
        return float(np.maximum(self.excess, 0.0).sum()), self.loss


Sampler = Callable[[Floats, bool], Sample | None]  # from a point and whether to weigh; None with no value


class OutOfSolves(Exception):
    """A sampler raises this to end the descent."""


class _Stalled(Exception):
    """Ends SciPy's loop, whose own tests are for smooth functions."""


class Descent:
    """`margins` are how far inside each requirement to aim.

    A gain counts as none if it is below `least_gain`, or below `least_share` of all that was gained before.
    """

    def __init__(
        self, sampler: Sampler, first: Sample, margins: Floats, least_gain: float, least_share: float
    ) -> None:
        self._sampler, self._margins, self._least_gain = sampler, margins, least_gain
        self._least_share, self._first, self.best = least_share, first, first

    def run(self, reach: float, again: bool = True) -> Sample:
        """The first step goes about as far as `reach`. With `again`, it restarts until that gains nothing."""
        with suppress(OutOfSolves):
            self._rounds(reach, again)
        return self.best

    def _rounds(self, reach: float, again: bool) -> None:
        fruitless = 0
        while True:
            before = self.best
            with suppress(_Stalled):
                self._round(reach, restoring=fruitless > 0 and before.rank[0] > 0)
            moved = float(np.abs(self.best.point - before.point).max())
            fruitless = 0 if self._gains(self.best, before) else fruitless + 1
            if not again or fruitless == _FRUITLESS_ROUNDS:
                return
            reach = max(min(reach, moved), reach / 10) / 3
            if self.best.weights is None and self._first.weights is not None:
                self.best = self._sampler(self.best.point, True) or self.best

    def _gains(self, sample: Sample, over: Sample) -> bool:
        (missed, loss), (missed_before, loss_before) = sample.rank, over.rank
        if missed_before:
            return missed < (1 - 1e-6) * missed_before
        least = max(self._least_gain, self._least_share * abs(self._first.loss - loss))
        return not missed and loss < loss_before - least

    def _round(self, reach: float, restoring: bool) -> None:
        """SLSQP gives up on requirements that seem out of reach; `restoring` seeks only to meet them."""
        from scipy.optimize import Bounds, minimize

        def lowered(sample: Sample) -> tuple[float, Floats]:
            if not restoring:
                return sample.loss, sample.slope
            missed = sample.excess + self._margins > 0
            return (sample.excess + self._margins) @ missed, missed @ sample.excess_slopes

        origin = self.best
        unit, (level, slope) = self._units(origin, reach), lowered(origin)
        held = np.where(slope > 0, origin.point <= 0, origin.point >= 1)  # pressed against an end
        steepest = np.abs(slope * unit)[~held].max(initial=0.0) or np.abs(slope * unit).max() or 1.0
        excess_units = np.abs(origin.excess_slopes * unit).max(axis=1)
        excess_units[excess_units == 0] = 1.0
        at = self._stepper(origin, unit, steepest)

        def scaled(step: Floats) -> tuple[float, Floats]:
            value, slope = lowered(at(step))
            return (value - level) / steepest, slope * unit / steepest

        def slack(step: Floats) -> Floats:
            return -(at(step).excess + self._margins) / excess_units

        def slack_slopes(step: Floats) -> Floats:
            return -at(step).excess_slopes * unit / excess_units[:, None]

        constrained = len(origin.excess) > 0 and not restoring
        minimize(
            scaled,
            np.zeros(len(unit)),
            jac=True,
            method="SLSQP" if constrained or len(unit) <= _MOST_KEYS_FOR_SLSQP else "L-BFGS-B",
            bounds=Bounds(-origin.point / unit, (1 - origin.point) / unit),
            constraints=[{"type": "ineq", "fun": slack, "jac": slack_slopes}] if constrained else (),
            options={"ftol": min(1e-2 * self._least_gain / steepest, 1e-6), "maxiter": 10_000},
        )

    @staticmethod
    def _units(origin: Sample, reach: float) -> Floats:
        """The length of each key's unit, such that a small lot's fee moves as readily as a large one's."""
        if origin.weights is None or not origin.weights.any():
            return np.full(len(origin.point), reach)
        weights = np.maximum(origin.weights / origin.weights.max(), _LEAST_WEIGHT)
        return reach / np.sqrt(weights)

    def _stepper(self, origin: Sample, unit: Floats, steepest: float) -> Callable[[Floats], Sample]:
        """Gives the sample at a step from the origin. It keeps the best, and raises once gains dry up."""
        seen = {np.zeros(len(unit)).tobytes(): origin}
        patience = 12 + min(len(unit), 30)
        mark, marked_at = origin, 0

        def at(step: Floats) -> Sample:
            nonlocal mark, marked_at
            if step.tobytes() not in seen:
                if len(seen) - marked_at > patience:
                    raise _Stalled
                point = np.clip(origin.point + step * unit, 0.0, 1.0)
                sample = self._sampler(point, False)
                if sample is None:  # a wall, from which the line search steps back
                    rise = steepest * (1 + np.abs(step).sum())
                    sample = Sample(
                        point, origin.loss + rise, -origin.slope, origin.excess, origin.excess_slopes
                    )
                elif sample.rank < self.best.rank:
                    self.best = sample
                if self._gains(self.best, mark):
                    mark, marked_at = self.best, len(seen)
                seen[step.tobytes()] = sample
            return seen[step.tobytes()]

        return at
