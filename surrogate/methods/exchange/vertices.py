"""The best allocation for the Gini coefficient at frozen costs and fixed sharing, with its proof.

The coefficient is D / (W |T|), where T, the sum of all values, is linear in the allocation, and D, the sum of
differences, is concave and never negative. Let t be the least value at a vertex of the space. Then D - t W T
and D + t W T are concave and at least 0 at every vertex, and so everywhere: no allocation is below t. That
holds even if T changes sign. The vertices are whole numbers, so one of them is an optimum.
The absolute Gini is D / W^2, which is concave itself.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from parkpermit.models.arrays import Flags, Ints
from parkpermit.surrogate.allocations.space import Space
from parkpermit.surrogate.methods.exchange.frozen import Forecast

MOST_ROWS = 20
_MOST_COMBINATIONS, _CHUNK = 729, 50_000


def best_vertices(forecast: Forecast, space: Space, count: int) -> Ints | None:
    """The `count` best of all vertices, the very best first; None if there are too many to list."""
    ends = _binding_totals(space)
    if (
        np.count_nonzero(space.width) > MOST_ROWS
        or np.prod([len(each) for each in ends]) > _MOST_COMBINATIONS
    ):
        return None
    best, losses = np.empty((0, space.size), np.int64), np.empty(0)
    for points in _vertices(space, ends):
        best, losses = np.vstack([best, points]), np.append(losses, forecast(points))
        kept = np.argsort(losses, kind="stable")[:count]
        best, losses = best[kept], losses[kept]
    return best


def _binding_totals(space: Space) -> list[list[int | None]]:
    """For each block, the totals at which its own limits bind, and None for neither."""
    natural = zip(space.lower @ space.members, space.upper @ space.members, strict=True)
    return [
        [None, *sorted({int(least), int(most)} - set(implied))]
        for least, most, implied in zip(space.least, space.most, natural, strict=True)
    ]


def _vertices(space: Space, ends: list[list[int | None]]) -> Iterator[Ints]:
    """At a vertex, each block at a limit has one row at most that is off its own; so have all the rest."""
    for totals in product(*ends):
        parts = [(space.block == block, total) for block, total in enumerate(totals) if total is not None]
        rest = np.array([total is None for total in totals])[space.block]
        parts.append((rest, space.total - sum(total for _, total in parts)))
        corners = [_Corners(space, rows, total) for rows, total in parts]
        counts = [len(each.full) for each in corners]
        for start in range(0, size := int(np.prod(counts)), _CHUNK):
            picks = np.unravel_index(np.arange(start, min(start + _CHUNK, size)), counts)
            points = np.tile(space.lower, (len(picks[0]), 1))
            for each, pick in zip(corners, picks, strict=True):
                points[:, each.rows] += each.above_lower(pick)
            yield points[space.holds(points)] if len(ends) > 1 else points


class _Corners:
    """The ways for some rows to hold a total with all of them at a limit, or all but one."""

    def __init__(self, space: Space, rows: Flags, total: int) -> None:
        self.rows = np.flatnonzero(rows & (space.width > 0))
        self._width = space.width[self.rows]
        left = np.array([total - space.lower[rows].sum()])
        for width in self._width:
            left = np.append(left, left - width)  # indexed by the set of full rows, as bits
        found = [np.flatnonzero(left == 0)]
        near = np.flatnonzero((left > 0) & (left < self._width.max(initial=0)))
        for row, width in enumerate(self._width):
            found.append(near[(near >> row & 1 == 0) & (left[near] < width)])
        self.full = np.concatenate(found)
        self._partial = np.repeat(np.arange(-1, len(self.rows)), [len(each) for each in found])
        self._left = left[self.full]

    def above_lower(self, pick: Ints) -> Ints:
        rows = np.arange(len(self.rows))
        partial = (self._partial[pick, None] == rows) * self._left[pick, None]
        return (self.full[pick, None] >> rows & 1) * self._width + partial
