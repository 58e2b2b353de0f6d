"""Shortest paths and reachability on graphs given as arrays of arcs."""

from copy import copy

import numpy as np
from scipy.sparse import csgraph, csr_array

from parkpermit.models.arrays import Flags, Floats, Ints, ranges


def adjacency(tail: Ints, head: Ints, weight: Floats, size: int) -> csr_array:
    """A sparse matrix that keeps parallel and zero-weight arcs, which SciPy's constructors would merge."""
    order = np.argsort(tail, kind="stable")
    starts = np.concatenate([[0], np.cumsum(np.bincount(tail, minlength=size))])
    return csr_array(
        (weight[order], head[order].astype(np.int32), starts.astype(np.int32)), shape=(size, size)
    )


def refilled(pattern: csr_array, values: Floats) -> csr_array:
    """The same entries with other values. On small graphs SciPy's constructor costs more than a product."""
    matrix = copy(pattern)
    matrix.data = values
    return matrix


def distance_to(targets: Ints, tail: Ints, head: Ints, cost: Floats, size: int) -> Floats:
    """Each node's least cost to any of the targets; infinite where there is no route."""
    return csgraph.dijkstra(adjacency(head, tail, cost, size), indices=targets, min_only=True)


def reached_from(sources: Ints, tail: Ints, head: Ints, size: int) -> Flags:
    tail, head = np.append(tail, np.full(len(sources), size)), np.append(head, sources)
    graph = adjacency(tail, head, np.ones(len(tail)), size + 1)
    reached = np.zeros(size + 1, bool)
    reached[csgraph.breadth_first_order(graph, size, return_predecessors=False)] = True
    return reached[:size]


def longest_path_levels(tail: Ints, head: Ints, size: int) -> Ints:
    """On a graph with no cycle, the most arcs from each node to a node that has none out."""
    incoming = adjacency(head, tail, np.ones(len(tail)), size)
    waiting = np.bincount(tail, minlength=size)
    level = np.zeros(size, np.intp)
    ready, depth = np.flatnonzero(waiting == 0), 0
    while len(ready):
        level[ready] = depth
        first, count = incoming.indptr[ready], incoming.indptr[ready + 1] - incoming.indptr[ready]
        tails = incoming.indices[ranges(first, count)]
        np.subtract.at(waiting, tails, 1)
        ready = np.sort(tails[waiting[tails] == 0])
        ready, depth = ready[np.diff(ready, prepend=-1) > 0], depth + 1
    return level
