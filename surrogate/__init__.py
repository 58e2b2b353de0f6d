"""The search over allocations of permits, and over designs of the whole scheme."""

from parkpermit.surrogate.allocation_limits import Limits, parse_limit
from parkpermit.surrogate.designs.result import DesignResult
from parkpermit.surrogate.methods import Method, register_method
from parkpermit.surrogate.objectives import register_objective
from parkpermit.surrogate.result import SearchResult
from parkpermit.surrogate.rotation import Rotation
from parkpermit.surrogate.search import optimize
from parkpermit.surrogate.space import Space
from parkpermit.surrogate.tradeoff import frontier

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
    "register_method",
    "register_objective",
]
