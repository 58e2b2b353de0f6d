"""The designs that a search may try."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parkpermit.models.arrays import Flags, Floats

_DIGITS = 5  # a real key moves in steps of about 1e-5 of its range, so that its value can be written down


@dataclass(frozen=True, eq=False)
class Box:
    """One number for each key, between `lower` and `upper`. Methods take one design to a line."""

    keys: tuple[str, ...]
    lower: Floats
    upper: Floats
    whole: Flags
    smooth: Flags  # whether the model follows a small change, which a factor on whole cells does not

    @property
    def size(self) -> int:
        return len(self.keys)

    @property
    def width(self) -> Floats:
        return self.upper - self.lower

    @property
    def per_unit(self) -> Floats:
        """How many smallest steps make 1."""
        return np.where(self.whole, 1.0, 10.0 ** (_DIGITS - np.floor(np.log10(self.width))))

    def named(self, point: Floats) -> dict[str, float]:
        """As `Scenario.with_settings` takes it."""
        values = zip(self.keys, point.tolist(), self.whole, strict=True)
        return {key: int(value) if whole else value for key, value, whole in values}

    def to_unit(self, points: ArrayLike) -> Floats:
        return (np.asarray(points) - self.lower) / self.width

    def from_unit(self, points: Floats) -> Floats:
        return self.lower + points * self.width

    def repair(self, points: ArrayLike, finer: int = 1) -> Floats:
        """The nearest designs, in steps that are so many times `finer` than usual."""
        points = np.atleast_2d(np.asarray(points, dtype=float))
        per_unit = self.per_unit * np.where(self.whole, 1, finer)
        rounded = np.clip(np.round(points * per_unit) / per_unit, self.lower, self.upper)
        return np.where(points <= self.lower, self.lower, np.where(points >= self.upper, self.upper, rounded))

    def perturb(self, point: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Normal steps in some of the keys, from a thousandth of their ranges to a half."""
        chance = rng.random((count, self.size))
        moving = (chance < 0.5) | (chance == chance.min(axis=1, keepdims=True))
        length = np.exp(rng.uniform(np.log(1e-3), np.log(0.5), (count, 1)))
        return self.repair(point + moving * length * self.width * rng.standard_normal(moving.shape))

    def neighbours(self, point: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        steps = np.diag(1 / self.per_unit)
        yield from self.repair(point + rng.permutation(np.vstack([steps, -steps])))
