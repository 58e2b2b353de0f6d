"""Everything whose time depends on its load, as one vector over the curves that serve it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.equilibrium.curves import Curve

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


class Delays:
    """`weight` is how much a minute of each delay counts, against a plain one.

    A delay's *effective* load is its load x, except where the time has a pole at P: there it is
    u = P x / (P - x). Solvers work with u, which has no bound to keep to.
    """

    def __init__(self, curves: Sequence[Curve], weight: Floats) -> None:
        self.curves, self.weight = [curve for curve in curves if len(curve.size)], weight
        ends = np.cumsum([0, *(len(curve.size) for curve in self.curves)]).tolist()
        self._parts = [(curve, slice(*span)) for curve, span in zip(self.curves, pairwise(ends), strict=True)]
        self.size = np.concatenate([np.zeros(0), *(curve.size for curve in self.curves)])
        self.pole = np.concatenate([np.zeros(0), *(curve.pole for curve in self.curves)])
        self.poles = np.flatnonzero(np.isfinite(self.pole))
        self._at_poles = self.pole[self.poles]

    def __len__(self) -> int:
        return len(self.size)

    def take(self, chosen: Ints) -> "Delays":
        """Those of a sorted selection."""
        curves = [
            curve.take(chosen[(span.start <= chosen) & (chosen < span.stop)] - span.start)
            for curve, span in self._parts
        ]
        return Delays(curves, self.weight[chosen])

    def curve(self, delay: int) -> Curve:
        """One delay's curve, in plain numbers."""
        return next(curve.at(delay - span.start) for curve, span in self._parts if delay < span.stop)

    def load(self, effective: Floats) -> Floats:
        load = effective.copy()
        load[self.poles] /= self.crowding(effective)
        return load

    def effective_at(self, load: Floats) -> Floats:
        """The inverse of `load`; infinite at a pole and beyond."""
        with np.errstate(divide="ignore"):
            return load / np.maximum(1 - load / self.pole, 0.0)

    def effective_per_load(self, effective: Floats) -> Floats:
        rate = np.ones(len(effective))
        rate[self.poles] = self.crowding(effective) ** 2
        return rate

    def crowding(self, effective: Floats) -> Floats:
        """P / (P - x), for the poles."""
        return 1 + effective[self.poles] / self._at_poles

    def minutes(self, effective: Floats) -> Floats:
        minutes = np.empty(len(self))
        for curve, span in self._parts:
            minutes[span] = curve.minutes_at(effective[span])
        return minutes

    def slope(self, effective: Floats) -> Floats:
        """Minutes for one more of the load."""
        effective = np.maximum(effective, 1e-12 * self.size)  # a power below 1 is infinitely steep at zero
        slope = np.empty(len(self))
        for curve, span in self._parts:
            slope[span] = curve.slope_at(effective[span])
        return np.maximum(slope, 0.0)

    def quadrature(self, start: Floats, end: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Effective loads and weights that integrate a function over the load, from one to another."""
        first, last, pole = self.crowding(start), self.crowding(end), self._at_poles
        for node, weight in zip((1 + _GAUSS_NODES) / 2, _GAUSS_WEIGHTS / 2, strict=True):
            effective, width = start + node * (end - start), end - start
            if len(pole):
                crowding = first * (last / first) ** node  # even steps in its logarithm
                effective[self.poles] = pole * (crowding - 1)
                width[self.poles] = pole * np.log(last / first) / crowding
            yield effective, weight * width

    @cached_property
    def ceiling(self) -> Floats:
        """The most minutes that each can take; infinite where congestion has no bound."""
        with np.errstate(all="ignore"):
            far, farther = self.minutes(1e9 * self.size), self.minutes(1e12 * self.size)
            return np.where(farther <= far * (1 + 1e-8), farther, np.inf)
