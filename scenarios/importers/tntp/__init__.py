"""Networks in the TNTP format of traffic assignment research."""

from parkpermit.scenarios.importers.tntp.importing import import_tntp

__all__ = ["import_tntp"]
