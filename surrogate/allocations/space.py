"""The allocations that a search may try, and the one repair step that leads into them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.scenarios.permits import round_to_total

_BISECTIONS = 45


@dataclass(frozen=True, eq=False)
class Space:
    """The allocations that are allowed: whole numbers, one for each internal demand row.

    Each row is in one block, which is a group with a limit of its own, or all the other rows.

    Attributes:
        lower: The fewest permits of each row.
        upper: The most permits of each row.
        total: The permits of all rows together.
        block: The block of each row.
        least: The fewest permits of each block.
        most: The most permits of each block.
    """

    lower: Ints
    upper: Ints
    total: int
    block: Ints
    least: Ints
    most: Ints

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.lower)

    @cached_property
    def width(self) -> Ints:
        """The range of each row."""
        return self.upper - self.lower

    @cached_property
    def members(self) -> Floats:
        """[row, block]: 1 where the row is in the block."""
        return np.eye(len(self.least))[self.block]

    def to_unit(self, points: ArrayLike) -> Floats:
        """Each row's permits as a share of its range.

        Args:
            points: One allocation to a line.
        """
        return (np.asarray(points) - self.lower) / np.maximum(self.width, 1)

    def from_unit(self, points: Floats) -> Floats:
        """The inverse of `to_unit`. Its points need `repair`.

        Args:
            points: Shares of each row's range, one point to a line.
        """
        return self.lower + points * self.width

    def holds(self, points: Ints | Floats) -> Flags:
        """Whether each point is allowed.

        Args:
            points: One allocation to a line.
        """
        sums = points @ self.members
        rows = (points >= self.lower) & (points <= self.upper) & (points == np.round(points))
        blocks = (sums >= self.least) & (sums <= self.most)
        return rows.all(axis=-1) & blocks.all(axis=-1) & (sums.sum(axis=-1) == self.total)

    def around(self, point: Ints, radius: int) -> "Space":
        """The part of the space that is near an allocation.

        Args:
            point: One allocation.
            radius: The most permits by which a row may differ from it.
        """
        lower = np.maximum(self.lower, point - radius)
        upper = np.minimum(self.upper, point + radius)
        least = np.maximum(self.least, lower @ self.members).astype(np.int64)
        most = np.minimum(self.most, upper @ self.members).astype(np.int64)
        return replace(self, lower=lower, upper=upper, least=least, most=most)

    def repair(self, points: ArrayLike) -> Ints:
        """Allocations near any finite points; one that is an allocation already stays as it is.

        Every row moves by the same share of its range, as far as its limits allow, until the total is
        right. Then the largest remainders are rounded up.

        Args:
            points: One to a line, and not necessarily whole or within the limits.
        """
        repaired = np.clip(np.atleast_2d(np.asarray(points, dtype=float)), self.lower, self.upper)
        broken = ~self.holds(repaired)
        if broken.any():
            start = repaired[broken]
            totals = np.full(len(start), self.total)
            if len(self.least) == 1:
                sums = totals[:, None]
            else:
                shifted = self._shift(start, slice(None), totals, by_block=True)
                quotas = np.clip(shifted @ self.members, self.least, self.most).astype(np.float64)
                sums = round_to_total(quotas, totals)
            for block, wanted in enumerate(sums.T):
                rows = self.block == block
                start[:, rows] = round_to_total(self._shift(start[:, rows], rows, wanted), wanted)
            repaired[broken] = start
        return repaired.astype(np.int64)

    def _shift(self, points: Floats, rows: Flags | slice, totals: Ints, by_block: bool = False) -> Floats:
        lower, upper, width = (array[rows].astype(float) for array in (self.lower, self.upper, self.width))
        share, step = np.zeros(len(points)), 0.5
        for _ in range(_BISECTIONS):
            shifted = np.minimum(np.maximum(points + share[:, None] * width, lower), upper)
            parts = np.clip(shifted @ self.members, self.least, self.most) if by_block else shifted
            lacking = totals - parts.sum(axis=1)
            close = np.abs(lacking) < 0.25  # rounding mends the rest
            if close.all():
                break
            share += np.where(close, 0.0, np.sign(lacking) * step)
            step /= 2
        return shifted

    def movable(self, points: Ints, giver: Ints, taker: Ints) -> Ints:
        """The most permits that can pass between each pair of rows.

        Args:
            points: One allocation, or one for each pair.
            giver: The row that gives, in each pair.
            taker: The row that takes, in each pair.
        """
        points = np.atleast_2d(points)
        which = np.arange(len(giver)) % len(points)
        most = np.minimum(points[which, giver] - self.lower[giver], self.upper[taker] - points[which, taker])
        if len(self.least) > 1:
            sums = (points @ self.members).astype(np.int64)
            out = self.block[giver]
            into = self.block[taker]
            across = np.minimum(sums[which, out] - self.least[out], self.most[into] - sums[which, into])
            most = np.where(out == into, most, np.minimum(most, across))
        return np.where(giver == taker, 0, most)

    def transfers(self, point: Ints) -> tuple[Ints, Ints, Ints]:
        """Every pair of rows between which permits can pass: giver, taker and the most that can.

        Args:
            point: One allocation.
        """
        giver, taker = np.nonzero((point > self.lower)[:, None] & (point < self.upper))
        most = self.movable(point, giver, taker)
        return giver[most > 0], taker[most > 0], most[most > 0]

    def perturb(self, point: Ints, count: int, rng: np.random.Generator) -> Ints:
        """Copies of a point, each after a few random transfers between rows, which keep the total.

        Half of the transfers go as far as a limit, for that is where optima tend to lie.

        Args:
            point: One allocation.
            count: How many copies to make.
            rng: The source of all randomness.
        """
        points = np.tile(point, (count, 1))
        transfers = np.exp(rng.uniform(0, np.log(2 + self.size / 2), count)).astype(int)
        for turn in range(transfers.max()):
            some = points[transfers > turn]
            giver = (rng.random(some.shape) + (some > self.lower)).argmax(axis=1)
            taker = (rng.random(some.shape) + (some < self.upper)).argmax(axis=1)
            share = np.minimum(rng.uniform(0, 2, len(some)) ** 3, 1.0)
            amount = np.ceil(share * self.movable(some, giver, taker)).astype(np.int64)
            points[transfers > turn] = moved(some, giver, taker, amount)
        return points

    def neighbours(self, point: Ints, rng: np.random.Generator) -> Iterator[Ints]:
        """The allocations that are a transfer of one permit away, in random order.

        Args:
            point: One allocation.
            rng: The source of all randomness.
        """
        giver, taker, _ = self.transfers(point)
        for move in rng.permutation(len(giver)):
            yield moved(point, giver[[move]], taker[[move]], 1)[0]


def moved(points: Ints, giver: Ints, taker: Ints, amount: Ints | int) -> Ints:
    """The allocations after each transfer, from one point or from one for each transfer."""
    after = np.broadcast_to(points, (len(giver), points.shape[-1])).copy()
    after[np.arange(len(after)), giver] -= amount
    after[np.arange(len(after)), taker] += amount
    return after
