"""Points that no method chose: the first ones, and stand-ins for those that were tried before."""

from collections.abc import Iterable, Iterator

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.surrogate.domain import Domain, Points, key_of


def symmetric_latin_hypercube(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Points in the unit cube, one in each of `count` slices of every axis, in pairs about the centre."""
    half = rng.permuted(np.tile(np.arange(count // 2)[:, None], size), axis=0)
    half = np.where(rng.random(half.shape) < 0.5, half, count - 1 - half)
    centre = np.full((count % 2, size), count // 2)
    return (np.vstack([half, centre, count - 1 - half[::-1]]) + 0.5) / count


def initial_points(space: Domain, given: Points | None, seed: int, count: int) -> Points:
    """The scenario's own point, if any, then a symmetric Latin hypercube: the same for every method."""
    own = [] if given is None else [given]
    cube = symmetric_latin_hypercube(count - len(own), space.size, np.random.default_rng([seed, 0]))
    return space.repair(np.vstack([*own, space.from_unit(cube)]))


class Untried:
    """Hands out each point at most once."""

    def __init__(self, space: Domain, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self._taken: set[bytes] = set()
        self._open: list[Points] = []  # taken points that may still have a free neighbour

    def take(self, points: Iterable[Points]) -> Iterator[Points]:
        """Each point, or a free one near it. Ends early when every point has been taken."""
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

    def _near(self, point: Points) -> Points | None:
        # The smallest steps connect all points, so if none leads to a free one, there is none.
        self._open.sort(key=lambda other: -float(np.abs(other - point).sum()))
        while self._open:
            for neighbour in self._space.neighbours(self._open[-1], self._rng):
                if key_of(neighbour) not in self._taken:
                    return neighbour
            self._open.pop()
        return None
