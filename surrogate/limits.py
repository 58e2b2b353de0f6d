"""The released path of `allocations.limits`."""

from parkpermit.surrogate.allocations.limits import Limits, listed, parse_limit, space_of  # noqa: F401
