"""What a formulation hands back: flows and prices, not yet checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from parkpermit.models.arrays import Floats


class WrittenChoices(NamedTuple):
    """How people choose in a model that was solved as its user wrote it."""

    arc_flow: Floats
    logsum: Floats  # for each state of the chain


@dataclass(frozen=True, eq=False)
class Bookkeeping:
    """How the accounts of a changed model differ from its scenario's."""

    # Why "cost", "revenue", "rationing", "logsum" or some "prices" cannot be known.
    unknown: Mapping[str, str] = field(default_factory=dict)
    unknown_prices: tuple[int, ...] = ()  # among the limits
    added: Floats | None = None  # for a person of each class, what the user's terms and constraints cost
    account: str | None = None  # where that goes
    is_the_scenarios: bool = False  # whether the answer is the scenario's equilibrium after all


@dataclass(frozen=True, eq=False)
class Solution:
    link_flow: Floats  # for each link of the input, in each period in turn
    unknowns: Floats  # for each of the problem's resources: a delay's load, or a limit's price
    tolls: Floats | None = None  # for each delay, under the optimum
    shares: Floats | None = None  # the arcs' flows or chances, where an infinite scale leaves them open
    memory: object = None  # what its solver can start from next time
    # Only a model that its user has changed has these two.
    link_toll: Floats | None = None  # what the added constraints' duals add to each link's cost
    added_residual: float = 0.0  # how far the added constraints are from feasible and complementary
    # `variables`, `constraints`, `iterations`, `solver_status` (the solver's own word) and the like.
    statistics: Mapping[str, object] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    choices: WrittenChoices | None = None  # only of a model solved as written
    books: Bookkeeping | None = None  # of every changed model, once it is checked
    by_hand: bool = False  # whether it has changes that no variant made, and so that its baseline lacks
    # The user's own, by Pyomo's names.
    variables: Mapping[str, float] = field(default_factory=dict)
    duals: Mapping[str, float] = field(default_factory=dict)

    @property
    def changed(self) -> bool:
        """Whether this answers a model that its user changed, and so not the scenario alone."""
        return self.link_toll is not None or self.choices is not None or self.books is not None
