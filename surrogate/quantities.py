"""The quantities of a result as searches read them."""

import math

from parkpermit.solvers import Result

GAINS = ("welfare", "surplus", "social_welfare", "social_welfare_free_rationing")


def quantity_of(result: Result, name: str) -> float:
    """NaN where the result has no such quantity."""
    value = result.quantity(name)
    return math.nan if value is None else value
