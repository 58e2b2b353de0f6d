"""Limits, one row of data each: a bound on some use, the sort of price that keeps it, and who is given it."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from parkpermit.models.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Limits:
    """At a price above its floor a limit's use is at least its size, and below its ceiling at most.

    A price is paid, or is a queue, or else is a shadow price that only enters choices. A queue's price is
    its minutes at `Resources.per_minute`.
    """

    size: Floats
    floor: Floats
    ceiling: Floats
    paid: Flags
    queue: Flags
    market: Flags  # where several prices would do, a market has the highest, and any other limit the lowest
    source: NDArray[np.object_]  # of revenue, for a price that is paid
    given: csr_array  # [limit, class]: what each of its people is given, to use or to sell
    is_all_given: Flags  # whether the size is the total of what is given

    def __len__(self) -> int:
        return len(self.size)

    @property
    def shadow(self) -> Flags:
        return ~self.paid & ~self.queue

    def for_people(self, users: Floats) -> "Limits":
        return replace(self, size=np.where(self.is_all_given, self.given @ users.ravel(), self.size))

    def take(self, chosen: Ints) -> "Limits":
        return Limits(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def miss(self, price: Floats, use: Floats, weight: Floats | float = 1.0) -> Floats:
        """Zero where a limit clears. `weight` is how many people a unit of price counts for."""
        return np.clip(use - self.size, (self.floor - price) * weight, (self.ceiling - price) * weight)
