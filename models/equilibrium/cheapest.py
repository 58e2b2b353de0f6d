"""Cheapest ways through the chain, and flows along ways that are given and not chosen by a logit."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.equilibrium.chain import Chain
from parkpermit.models.equilibrium.cycles import EndlessCircling, m_matrix_factors
from parkpermit.models.graphs import adjacency, refilled


class Tree(NamedTuple):
    """For each state, the least cost of getting to state 0, and the first arc of a way that has it."""

    cost: Floats
    arc: Ints


class Cheapest:
    """Finds trees on some arcs of a chain, which lead only to their own states and to state 0."""

    def __init__(self, chain: Chain, arcs: slice) -> None:
        self._first_arc, self._states = arcs.start, chain.states
        self._tail, self._head = chain.tail[arcs], chain.head[arcs]
        self._backwards = adjacency(self._head, self._tail, np.arange(len(self._tail)) + 0.0, chain.states)
        self._order = self._backwards.data.astype(np.intp)

    def tree(self, cost: Floats) -> Tree:
        """`cost` is for each of the arcs. Raises `EndlessCircling` where a cycle costs less than nothing."""
        shift: Floats = np.zeros(self._states)
        if cost.min(initial=0.0) < 0:  # Johnson's reweighting
            shift = self._label_correcting(cost)
            cost = np.maximum(cost + shift[self._head] - shift[self._tail], 0.0)
        graph = refilled(self._backwards, cost.take(self._order))
        least, onward = csgraph.dijkstra(graph, indices=0, return_predecessors=True)
        candidates = np.flatnonzero(onward.take(self._tail) == self._head)
        tail = self._tail[candidates]
        if (np.diff(tail) == 0).any():  # of parallel links, the cheapest is written last
            order = np.argsort(-cost[candidates], kind="stable")
            candidates, tail = candidates[order], tail[order]
        arc = np.zeros(self._states, np.intp)
        arc[tail] = candidates + self._first_arc
        return Tree(least + shift, arc)

    def _label_correcting(self, cost: Floats) -> Floats:
        """Bellman and Ford's method, which SciPy's does not end early."""
        starts = np.flatnonzero(np.diff(self._tail, prepend=-1))
        states, least = self._tail[starts], np.zeros(self._states)
        # No way without a cycle can cost less than all the subsidies together.
        lowest = 2 * cost[cost < 0].sum()
        for _ in range(min(len(states), 100_000) + 1):
            better = np.minimum(np.minimum.reduceat(cost + least[self._head], starts), least[states])
            if (least[states] - better).max() <= -1e-15 * lowest:
                return least
            if better.min() < lowest:
                break
            least[states] = better
        raise EndlessCircling


def ways(chain: Chain, tree: Tree, starts: Ints) -> sparse.csr_array:
    """[start, arc]: a 1 for each arc on the tree's way from each of these states."""
    way, state = np.flatnonzero(starts), starts[starts > 0]
    rows: list[Ints] = [way[:0]]
    arcs: list[Ints] = [way[:0]]
    while len(way):
        arc = tree.arc.take(state)
        rows.append(way)
        arcs.append(arc)
        state = chain.head.take(arc)
        way, state = way[state > 0], state[state > 0]
    row, arc = np.concatenate(rows), np.concatenate(arcs)
    return sparse.csr_array((np.ones(len(row)), (row, arc)), (len(starts), len(chain.tail)))


def on_legs(chain: Chain, by_arc: sparse.csr_array) -> sparse.csr_array:
    """A matrix whose columns are arcs, with their legs as its columns."""
    return sparse.csr_array(
        (by_arc.data, chain.leg[by_arc.indices], by_arc.indptr), (by_arc.shape[0], chain.legs)
    )


class GivenRoutes:
    """Solves with I - P on the sharp routes' states, P being chances that are given. Most are 0."""

    def __init__(self, chain: Chain, states: slice, arcs: slice, chance: Floats, cost: Floats) -> None:
        size = states.stop - states.start
        taken = arcs.start + np.flatnonzero((chance[arcs] > 0) & (chain.head[arcs] > 0))
        # In the order of their costs the matrix is nearly triangular, so its factors have hardly any fill.
        commodity = chain.routes.commodity[states] if chain.routes else np.zeros(size)
        self._order = np.lexsort((cost[states], commodity))
        self._position = np.empty(size, np.intp)
        self._position[self._order] = np.arange(size)
        tail, head = (self._position[end[taken] - states.start] for end in (chain.tail, chain.head))
        system = sparse.eye_array(size) - sparse.csc_array((chance[taken], (tail, head)), (size, size))
        try:
            self._factors = m_matrix_factors(system.tocsc(), "NATURAL")
        except RuntimeError:
            raise EndlessCircling from None

    def gather(self, reward: Floats) -> Floats:
        return self._factors.solve(reward[self._order])[self._position]

    def spread(self, arrivals: Floats) -> Floats:
        return self._factors.solve(arrivals[self._order], "T")[self._position]
