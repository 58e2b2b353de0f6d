"""One file for each kind of result, which registers its view. They read only a result's public members."""

from parkpermit.experiments.reports.kinds import (  # noqa: F401
    calibration,
    comparison,
    design_result,
    frontier,
    result,
    search_result,
    sweep,
    uncertainty,
)
from parkpermit.experiments.reports.view import view_of

__all__ = ["view_of"]
