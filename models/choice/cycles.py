"""Linear algebra for the commodities whose routes may circle, where no sweep can do."""

import numpy as np
from scipy.sparse import csc_array, csgraph
from scipy.sparse.linalg import splu

from parkpermit.models.arrays import Floats, Ints, totals
from parkpermit.models.graphs import adjacency, refilled

_MOST_DENSE_NODES = 64


class EndlessCircling(ArithmeticError):
    """At these costs the sum over cyclic routes is infinite."""


class Cycles:
    """The states from 1 on that may circle, and their arcs, prepared once for all factorisations."""

    def __init__(self, tail: Ints, head: Ints, commodity: Ints) -> None:
        self.size = len(commodity)
        self.states, self.arcs = slice(1, self.size + 1), slice(0, len(tail))
        self.inner = head > 0  # the other arcs arrive at a target
        self.tail, self.head = tail - 1, np.where(self.inner, head - 1, self.size)
        self.inner_tail, self.inner_head = self.tail[self.inner], self.head[self.inner]
        self._backwards = adjacency(self.head, self.tail, np.arange(len(head), dtype=float), self.size + 1)
        self._backwards_arc = self._backwards.data.astype(np.intp)

        _, first, block = np.unique(commodity, return_index=True, return_inverse=True)
        within = np.arange(self.size) - first[block]
        self.blocks, self.width = len(first), int(within.max(initial=0)) + 1
        self.padded = block * self.width + within
        self.cell = self.padded[self.inner_tail] * self.width + within[self.inner_head]

    def choose(self, cost: Floats, scale: Floats) -> tuple[Floats, Floats, "CycleSolver"]:
        """The logsums of the states and the chances of the arcs, given their costs and scales."""
        backwards = refilled(self._backwards, cost[self._backwards_arc])
        # Measured from the cheapest route, every sum of weights is at least 1: nothing underflows.
        search = csgraph.bellman_ford if cost.min() < 0 else csgraph.dijkstra  # a toll may be a subsidy
        try:
            least = search(backwards, indices=self.size)
        except csgraph.NegativeCycleError:
            raise EndlessCircling from None
        weight = np.exp(-scale[self.tail] * (cost + least[self.head] - least[self.tail]))
        kind = _DenseSolver if self.width <= _MOST_DENSE_NODES else _SparseSolver
        solver = kind(self, weight[self.inner])
        total = solver.solve(totals(self.tail[~self.inner], weight[~self.inner], self.size))
        # (I - W) z = b has a positive solution exactly when the spectral radius of W is below 1.
        if not (total.min() > 0.5 and total.max() < np.inf):
            raise EndlessCircling
        solver.total = total
        chance = weight * np.append(total, 1.0)[self.head] / total[self.tail]
        return least[:-1] - np.log(total) / scale, chance, solver


class CycleSolver:
    """Solves with I - W, W being the arcs' weights; the chances are P = W rescaled by `total`."""

    total: Floats

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        raise NotImplementedError

    def gather(self, reward: Floats) -> Floats:
        """(I - P)^-1 reward, for one column or many."""
        total = self.total if reward.ndim == 1 else self.total[:, None]
        return self.solve(reward * total) / total

    def spread(self, arrivals: Floats) -> Floats:
        """(I - P')^-1 arrivals."""
        return self.solve(arrivals / self.total, transposed=True) * self.total


class _DenseSolver(CycleSolver):
    """One small dense inverse for each commodity, all in one batch."""

    def __init__(self, cycles: Cycles, weight: Floats) -> None:
        self._cycles = cycles
        shape = (cycles.blocks, cycles.width, cycles.width)
        weights = totals(cycles.cell, weight, cycles.blocks * cycles.width**2).reshape(shape)
        try:
            self._inverse = np.linalg.inv(np.eye(cycles.width) - weights)
        except np.linalg.LinAlgError:
            raise EndlessCircling from None

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        cycles = self._cycles
        padded = np.zeros((cycles.blocks * cycles.width, *right.shape[1:]))
        padded[cycles.padded] = right
        inverse = self._inverse.transpose(0, 2, 1) if transposed else self._inverse
        return (inverse @ padded.reshape(cycles.blocks, cycles.width, -1)).reshape(padded.shape)[
            cycles.padded
        ]


class _SparseSolver(CycleSolver):
    def __init__(self, cycles: Cycles, weight: Floats) -> None:
        diagonal = np.arange(cycles.size)
        cells = np.append(cycles.inner_tail, diagonal), np.append(cycles.inner_head, diagonal)
        matrix = csc_array((np.append(-weight, np.ones(cycles.size)), cells), shape=(cycles.size,) * 2)
        try:
            # An M-matrix needs no pivoting, and without it small flows keep their relative accuracy.
            self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, panel_size=1)
        except RuntimeError:
            raise EndlessCircling from None

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        return self._factors.solve(right, "T" if transposed else "N")
