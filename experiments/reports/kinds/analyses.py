"""Importing this registers the views of all the analyses."""

from parkpermit.experiments.reports.kinds import (  # noqa: F401
    calibration,
    comparison,
    design_result,
    frontier,
    search_result,
    sweep,
    uncertainty,
)
