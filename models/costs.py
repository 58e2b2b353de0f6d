"""The released path of the time functions."""

from parkpermit.models.parking.times import CostFunctions, PublicLots, Roads

__all__ = ["CostFunctions", "PublicLots", "Roads"]
