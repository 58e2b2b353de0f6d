"""Names for the array types that the package passes around."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import sparray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Flags = NDArray[np.bool_]


def totals(index: Ints, weights: Floats, size: int) -> Floats:
    """The sum of the weights at each index; unlike `bincount`, a float array even when empty."""
    return np.bincount(index, weights, size).astype(float, copy=False)


def ranges(first: Ints, count: Ints) -> Ints:
    """`arange(first, first + count)` for each pair, end to end."""
    return np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum())


def distinct(*columns: Ints | Floats | Flags) -> tuple[Ints, Ints]:
    """The first position of each distinct combination of values, sorted, and each position's combination."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if len(column) and (lowest := column.min()) != column.max():
            if column.dtype.kind == "f":
                column, lowest = np.unique(column, return_inverse=True)[1], 0
            step = column.astype(np.int64) - int(lowest)
            if key.max() > 2**31:
                key = np.unique(key, return_inverse=True)[1]
            key = key * (step.max() + 1) + step
    _, first, combination = np.unique(key, return_index=True, return_inverse=True)
    return first, combination


def alike_rows(matrix: "sparray") -> tuple[Ints, Ints]:
    """One row of each distinct sort, and each row's sort.

    Equal rows have equal sums under any weights, and under random ones no others do.
    """
    sums = matrix @ np.random.default_rng(0).random(matrix.shape[1])
    _, example, sort = np.unique(sums, return_index=True, return_inverse=True)
    return example, sort


def first_positions(index: Ints, size: int) -> Ints:
    """For sorted indices, where each one's run begins, and at the end their number."""
    return np.append(0, np.cumsum(np.bincount(index, minlength=size)))
