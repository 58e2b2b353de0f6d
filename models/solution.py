"""What a formulation hands back: flows and prices, not yet checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from parkpermit.models.arrays import Floats


@dataclass(frozen=True, eq=False)
class Solution:
    link_flow: Floats  # for each link of the input
    lot_price: Floats  # for each lot of the input; 0 where it has no limit
    market_price: float = 0.0  # the permit price, or the shadow price of the shared spaces
    visits: Floats | None = None  # for each lot; by default the flow on the links that enter it
    # Only a model that its user has changed has these two.
    link_toll: Floats | None = None  # what the added constraints' duals add to each link's cost
    added_residual: float = 0.0  # how far the added constraints are from feasible and complementary
    # `variables`, `constraints`, `iterations`, `solver_status` (the solver's own word) and the like.
    statistics: Mapping[str, object] = field(default_factory=dict)
