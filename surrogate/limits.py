"""The released path of `allocation_limits`."""

from parkpermit.surrogate.allocation_limits import Limits, listed, parse_limit, space_of  # noqa: F401
