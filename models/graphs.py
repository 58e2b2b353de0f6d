"""Shortest paths and reachability on graphs given as arrays of arcs."""

from copy import copy

import numpy as np
from scipy.sparse import csgraph, csr_array

from parkpermit.models.arrays import Flags, Floats, Ints, first_positions


def adjacency(tail: Ints, head: Ints, weight: Floats, size: int) -> csr_array:
    """A sparse matrix that keeps parallel and zero-weight arcs, which SciPy's constructors would merge."""
    order = np.argsort(tail, kind="stable")
    starts = first_positions(tail, size)
    return csr_array(
        (weight[order], head[order].astype(np.int32), starts.astype(np.int32)), shape=(size, size)
    )


def refilled(pattern: csr_array, values: Floats) -> csr_array:
    """The same entries with other values. On small graphs SciPy's constructor costs more than a product."""
    matrix = copy(pattern)
    matrix.data = values
    return matrix


def reached_from(sources: Ints, tail: Ints, head: Ints, size: int, first: Ints | None = None) -> Flags:
    """`first` is where each node's arcs begin, if they are sorted by tail."""
    if first is None:
        head, first = head[np.argsort(tail, kind="stable")], first_positions(tail, size)
    head, first = np.append(head, sources), np.append(first, len(head) + len(sources))
    graph = csr_array((np.ones(len(head)), head.astype(np.int32), first.astype(np.int32)), (size + 1,) * 2)
    reached = np.zeros(size + 1, bool)
    reached[csgraph.breadth_first_order(graph, size, return_predecessors=False)] = True
    return reached[:size]
