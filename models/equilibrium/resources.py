"""What people compete for, as three sparse matrices over the chain's legs.

    adds[delay, leg]      what the leg adds to the delay's load
    suffers[delay, leg]   what a minute of the delay costs on the leg
    takes[limit, leg]     what the leg takes from the limit

A *resource* is a delay or a limit; delays come first. Each has one *unknown*, which solvers look for:
a delay's effective load (see `Delays`), or a limit's price. `uses` stacks `adds` on `takes`. `faces` stacks
`suffers`, in units of each delay's `worth`, on `bears`: how much of a limit's price falls on the leg. That is
what it takes, except that everybody in a queue loses all of its minutes.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.equilibrium.costs import Account, Cost, summed
from parkpermit.models.equilibrium.delays import Delays


class Entries(NamedTuple):
    """Some entries of `uses` or of `faces`."""

    resource: Ints
    leg: Ints
    amount: Floats


def matrix_of(parts: Sequence[Entries], resources: int, legs: int) -> csr_array:
    none = Entries(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))
    resource, leg, amount = map(np.concatenate, zip(none, *parts, strict=True))
    matrix = csr_array((amount, (resource, leg)), (resources, legs))
    matrix.eliminate_zeros()
    return matrix


class Resources:
    """Solvers compare delays with prices at one reference value of time, `per_minute`.

    `relative_value` is each leg's value of time as a multiple of that.
    """

    def __init__(
        self,
        delays: Delays,
        uses: csr_array,
        faces: csr_array,
        costs: Sequence[Cost],
        per_minute: float,
        relative_value: Floats,
    ) -> None:
        self.delays, self.uses, self.faces, self.costs = delays, uses, faces, tuple(costs)
        self.per_minute, self.relative_value = per_minute, relative_value
        self.count, self.legs = uses.shape
        self.loads, self.prices = slice(0, len(delays)), slice(len(delays), self.count)
        self.worth = per_minute * delays.weight
        self.fixed_cost = summed(self.costs, self.legs)

    @cached_property
    def symmetric(self) -> bool:
        """Whether everybody faces just what they use, so that the equilibrium has a potential."""
        uses, faces = self.uses, self.faces
        same_entries = np.array_equal(uses.indptr, faces.indptr) and np.array_equal(
            uses.indices, faces.indices
        )
        return same_entries and np.allclose(uses.data, faces.data, 1e-14, 0)

    @cached_property
    def adds(self) -> csr_array:
        return self.uses[self.loads]

    @cached_property
    def suffers(self) -> csr_array:
        return csr_array(self.faces[self.loads] * self.worth[:, None])

    @cached_property
    def takes(self) -> csr_array:
        return self.uses[self.prices]

    @cached_property
    def bears(self) -> csr_array:
        return self.faces[self.prices]

    @cached_property
    def faced_by(self) -> csr_array:
        return self.faces.T

    def in_account(self, account: Account) -> Floats:
        """For each leg, the fixed costs that go to this account."""
        return summed((cost for cost in self.costs if cost.account == account), self.legs)

    def leg_cost(self, minutes: Floats, prices: Floats, tolls: Floats | None = None) -> Floats:
        """Each leg's cost when the delays take so long, with the given prices and tolls; no prior."""
        cost = self.fixed_cost + self.faced_by @ np.concatenate([self.worth * minutes, prices])
        if tolls is not None:
            cost += tolls @ self.adds
        return cost

    def marginal_tolls(self, unknowns: Floats, leg_flow: Floats) -> Floats:
        """What one more of each load costs all who suffer it."""
        anybody_adds = np.diff(self.adds.indptr) > 0
        return self.delays.slope(unknowns[self.loads]) * (self.suffers @ leg_flow) * anybody_adds

    def part(self, chosen: Ints, legs: slice) -> "Resources":
        """A sorted selection of the resources, on some of the legs, whose fixed costs are lumped together."""
        return Resources(
            self.delays.take(chosen[chosen < len(self.delays)]),
            self.uses[chosen][:, legs],
            self.faces[chosen][:, legs],
            [Cost("all", "loss", slice(None), self.fixed_cost[legs])],
            self.per_minute,
            self.relative_value[legs],
        )
