"""Costs that no flow changes: named amounts on legs, each with the account that it goes to."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from parkpermit.models.arrays import Floats, Ints

# All three enter choices. Revenue is paid and received, a loss is only borne, and a taste is neither.
Account = Literal["revenue", "loss", "taste"]


class Cost(NamedTuple):
    name: str
    account: Account
    legs: Ints | slice  # none twice
    amount: Floats  # for a person, on each of those legs
    source: str = ""  # of revenue, where that is not the cost's own name


def summed(costs: Iterable[Cost], legs: int) -> Floats:
    total = np.zeros(legs)
    for cost in costs:
        total[cost.legs] += cost.amount
    return total
