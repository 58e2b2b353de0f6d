"""Joining lots, places and people to a road network."""

from parkpermit.scenarios.importers.attaching.joining import attach

__all__ = ["attach"]
