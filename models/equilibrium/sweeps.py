"""Triangular solves on a graph whose arcs all lead to lower states: one pass over the arcs each."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import spsolve_triangular

from parkpermit.models.arrays import Floats, Ints


def _kernels() -> Any:
    """SciPy's own sparse products, if they solve when they are given one array to read and to write.

    That is 15 times as fast as `spsolve_triangular`, but SciPy does not promise it, so it is tried first.
    """
    try:
        from scipy.sparse import _sparsetools as tools

        first, weight = np.array([0, 0, 1, 2]), np.array([2.0, 3.0])
        up, many, down = np.ones(3), np.ones(6), np.ones(3)
        tools.csr_matvec(3, 3, first, np.array([0, 1]), weight, up, up)
        tools.csr_matvecs(3, 3, 2, first, np.array([0, 1]), weight, many, many)
        tools.csc_matvec(3, 3, np.array([0, 1, 2, 2]), np.array([1, 2]), weight, down, down)
    except (ImportError, AttributeError, TypeError, ValueError):
        return None
    return tools if [*up, *many[1::2], *down] == [1, 3, 10] * 3 else None


_KERNELS = _kernels()


class Sweeps:
    """`first` is where each state's arcs begin. Each arc has a weight; values change in place."""

    def __init__(self, first: Ints, head: Ints) -> None:
        self._first, self._head = first.astype(np.int32), head.astype(np.int32)
        self._size = len(first) - 1

    def gather(self, weight: Floats, values: Floats) -> None:
        """values[tail] += weight * values[head], from the lowest state up; values may have columns."""
        size, pattern = self._size, (self._first, self._head)
        if _KERNELS is None:
            values[:] = spsolve_triangular(self._system(weight), values, lower=True)
        elif values.ndim == 1:
            _KERNELS.csr_matvec(size, size, *pattern, weight, values, values)
        elif values.size:
            flat = values.reshape(-1)
            _KERNELS.csr_matvecs(size, size, values.shape[1], *pattern, weight, flat, flat)

    def spread(self, backwards: Floats, values: Floats) -> None:
        """values[head] += weight * values[tail], from the highest state down, with the weights in reverse."""
        if _KERNELS is None:
            values[:] = spsolve_triangular(self._system(backwards[::-1]).T, values, lower=False)
            return
        mirrored = values[::-1].copy()
        _KERNELS.csc_matvec(self._size, self._size, *self._mirror, backwards, mirrored, mirrored)
        values[:] = mirrored[::-1]

    @cached_property
    def _mirror(self) -> tuple[Ints, Ints]:
        return self._first[-1] - self._first[::-1], self._size - 1 - self._head[::-1]

    def _system(self, weight: Floats) -> csr_array:
        arcs = csr_array((weight, self._head, self._first), (self._size,) * 2)
        return eye_array(self._size, format="csr") - arcs
