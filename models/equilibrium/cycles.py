"""Linear algebra for the commodities whose routes may circle, where no sweep can do."""

from contextlib import suppress

import numpy as np
from scipy.sparse import csc_array, csgraph
from scipy.sparse.linalg import SuperLU, splu

from parkpermit.models.arrays import Floats, Ints, first_positions, totals
from parkpermit.models.graphs import adjacency, refilled

_NEAR = 1e3  # the most by which a guess may miss a sum of weights


class EndlessCircling(ArithmeticError):
    """At these costs the sum over cyclic routes is infinite."""


class Cycles:
    """The states from 1 on that may circle, and their arcs, prepared once for all factorisations."""

    def __init__(self, tail: Ints, head: Ints, size: int) -> None:
        self.size = size
        self.states, self.arcs = slice(1, self.size + 1), slice(0, len(tail))
        self.inner = head > 0  # the other arcs arrive at a target
        self.tail, self.head = tail - 1, np.where(self.inner, head - 1, self.size)
        self.inner_tail, self.inner_head = self.tail[self.inner], self.head[self.inner]
        self._backwards = adjacency(self.head, self.tail, np.arange(len(head), dtype=float), self.size + 1)
        self._backwards_arc = self._backwards.data.astype(np.intp)

        if size:
            self._order_once()

    def _order_once(self) -> None:
        """Numbers the states so that the factors stay sparse, and lays out I - W in that order."""
        diagonal, size = np.arange(self.size), self.size
        row, column = np.append(self.inner_tail, diagonal), np.append(self.inner_head, diagonal)
        dominant = np.append(np.full(len(self.inner_tail), -0.5 / len(row)), np.ones(size))
        self.position = m_matrix_factors(
            csc_array((dominant, (row, column)), (size, size)), "MMD_AT_PLUS_A"
        ).perm_c.copy()
        self.order = np.argsort(self.position)
        cells, self.cell = np.unique(
            self.position[column] * np.int64(size) + self.position[row], return_inverse=True
        )
        first = first_positions(cells // size, size).astype(np.int32)
        self.pattern = csc_array((np.ones(len(cells)), (cells % size).astype(np.int32), first), (size, size))

    def choose(
        self, cost: Floats, scale: Floats, guess: Floats | None
    ) -> tuple[Floats, Floats, "CycleSolver"]:
        """The logsums of the states and the chances of the arcs. A `guess` at them only saves time."""
        if guess is not None:
            with suppress(EndlessCircling), np.errstate(all="ignore"):
                return self._choose_from(np.append(guess, 0.0), cost, scale, 1 / _NEAR, _NEAR)
        # Measured from the cheapest route, every sum of weights is at least 1: nothing underflows.
        search = csgraph.bellman_ford if cost.min() < 0 else csgraph.dijkstra  # a toll may be a subsidy
        try:
            least = search(refilled(self._backwards, cost[self._backwards_arc]), indices=self.size)
        except csgraph.NegativeCycleError:
            raise EndlessCircling from None
        return self._choose_from(least, cost, scale, 0.5, np.inf)

    def _choose_from(
        self, guess: Floats, cost: Floats, scale: Floats, lowest: float, highest: float
    ) -> tuple[Floats, Floats, "CycleSolver"]:
        weight = np.exp(-scale[self.tail] * (cost + guess[self.head] - guess[self.tail]))
        solver = CycleSolver(self, weight[self.inner])
        total = solver.solve(totals(self.tail[~self.inner], weight[~self.inner], self.size))
        # (I - W) z = b has a positive solution exactly when the spectral radius of W is below 1.
        if not (total.min() > lowest and total.max() < highest):
            raise EndlessCircling
        solver.total = total
        chance = weight * np.append(total, 1.0)[self.head] / total[self.tail]
        return guess[:-1] - np.log(total) / scale, chance, solver


class CycleSolver:
    """Solves with I - W, W being the arcs' weights; the chances are P = W rescaled by `total`."""

    total: Floats

    def __init__(self, cycles: Cycles, weight: Floats) -> None:
        self._order, self._position = cycles.order, cycles.position
        entries = totals(cycles.cell, np.append(-weight, np.ones(cycles.size)), 0)
        try:
            self._factors = m_matrix_factors(refilled(cycles.pattern, entries), "NATURAL")
        except RuntimeError:
            raise EndlessCircling from None

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        return self._factors.solve(right[self._order], "T" if transposed else "N")[self._position]

    def gather(self, reward: Floats) -> Floats:
        """(I - P)^-1 reward, for one column or many."""
        total = self.total if reward.ndim == 1 else self.total[:, None]
        return self.solve(reward * total) / total

    def spread(self, arrivals: Floats) -> Floats:
        """(I - P')^-1 arrivals."""
        return self.solve(arrivals / self.total, transposed=True) * self.total


def m_matrix_factors(matrix: csc_array, ordering: str) -> SuperLU:
    # An M-matrix needs no pivoting, and without it small flows keep their relative accuracy.
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, ordering, diag_pivot_thresh=0.0, relax=1, panel_size=1, options=options)
