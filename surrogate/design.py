"""Points that no method chose: the first ones, and stand-ins for those that were tried before."""

from collections.abc import Iterable, Iterator

import numpy as np

from parkpermit.models.arrays import Floats, Ints
from parkpermit.surrogate.ledger import key_of
from parkpermit.surrogate.space import Space, moved

INITIAL_POINTS = 20


def symmetric_latin_hypercube(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Points in the unit cube, one in each of `count` slices of every axis, in pairs about the centre."""
    half = rng.permuted(np.tile(np.arange(count // 2)[:, None], size), axis=0)
    half = np.where(rng.random(half.shape) < 0.5, half, count - 1 - half)
    centre = np.full((count % 2, size), count // 2)
    return (np.vstack([half, centre, count - 1 - half[::-1]]) + 0.5) / count


def initial_points(space: Space, given: Ints, seed: int) -> Ints:
    """The scenario's own allocation, then a symmetric Latin hypercube: the same for every method."""
    cube = symmetric_latin_hypercube(INITIAL_POINTS - 1, space.size, np.random.default_rng([seed, 0]))
    return space.repair(np.vstack([given, space.from_unit(cube)]))


class Untried:
    """Hands out each allocation at most once."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self._taken: set[bytes] = set()
        self._open: list[Ints] = []  # taken points that may still have a free neighbour

    def take(self, points: Iterable[Ints]) -> Iterator[Ints]:
        """Each point, or a free one near it. Ends early when every allocation has been taken."""
        for point in points:
            free = self._near(point) if key_of(point) in self._taken else point
            if free is None:
                return
            self._taken.add(key_of(free))
            self._open.append(free)
            yield free

    @property
    def exhausted(self) -> bool:
        return self._near(self._open[-1]) is None if self._open else bool(self._taken)

    def _near(self, point: Ints) -> Ints | None:
        # Moves of one permit connect all allocations, so if none leads to a free one, there is none.
        self._open.sort(key=lambda other: -int(np.abs(other - point).sum()))
        while self._open:
            giver, taker, _ = self._space.transfers(self._open[-1])
            for move in self._rng.permutation(len(giver)):
                neighbour = moved(self._open[-1], giver[[move]], taker[[move]], 1)[0]
                if key_of(neighbour) not in self._taken:
                    return neighbour
            self._open.pop()
        return None
