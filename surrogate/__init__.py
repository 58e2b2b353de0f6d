"""The search over allocations of permits, and over designs of the whole scheme."""

from parkpermit.surrogate.allocations.frontier import frontier
from parkpermit.surrogate.allocations.limits import Limits, parse_limit
from parkpermit.surrogate.allocations.rotation import Rotation
from parkpermit.surrogate.allocations.space import Space
from parkpermit.surrogate.designs.result import DesignResult
from parkpermit.surrogate.methods.ask_and_tell import Method
from parkpermit.surrogate.methods.registry import register_method
from parkpermit.surrogate.objectives import register_objective
from parkpermit.surrogate.pricing import price_for_occupancy
from parkpermit.surrogate.result import SearchResult
from parkpermit.surrogate.search import optimize

__all__ = [
    "DesignResult",
    "Limits",
    "Method",
    "Rotation",
    "SearchResult",
    "Space",
    "frontier",
    "optimize",
    "parse_limit",
    "price_for_occupancy",
    "register_method",
    "register_objective",
]
