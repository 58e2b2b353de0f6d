"""Names for the array types that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Flags = NDArray[np.bool_]


def totals(index: Ints, weights: Floats, size: int) -> Floats:
    """The sum of the weights at each index; unlike `bincount`, a float array even when empty."""
    return np.bincount(index, weights, size).astype(float, copy=False)


def ranges(first: Ints, count: Ints) -> Ints:
    """`arange(first, first + count)` for each pair, end to end."""
    return np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum())
