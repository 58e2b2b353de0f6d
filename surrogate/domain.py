"""The points that a search may try, whatever they stand for."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parkpermit.models.arrays import Floats

Points = NDArray[Any]  # whole numbers for allocations, and real ones for designs


class Domain(Protocol):
    """What the black-box methods know of their points: allocations in a `Space`, or designs in a `Box`."""

    @property
    def size(self) -> int: ...

    @property
    def width(self) -> Points: ...

    def to_unit(self, points: ArrayLike) -> Floats: ...

    def from_unit(self, points: Floats) -> Floats: ...

    def repair(self, points: ArrayLike) -> Points:
        """Points of the domain near any finite ones."""

    def perturb(self, point: Points, count: int, rng: np.random.Generator) -> Points:
        """Random points near one, some close and some far."""

    def neighbours(self, point: Points, rng: np.random.Generator) -> Iterator[Points]:
        """The points that are one smallest step away, in random order. Such steps connect all points."""


def key_of(point: Points) -> bytes:
    return (np.asarray(point, float) + 0.0).tobytes()  # adding 0 turns -0.0 into 0.0
