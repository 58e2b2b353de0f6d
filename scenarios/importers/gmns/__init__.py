"""Networks in the General Modeling Network Specification."""

from parkpermit.scenarios.importers.gmns.importing import import_gmns

__all__ = ["import_gmns"]
