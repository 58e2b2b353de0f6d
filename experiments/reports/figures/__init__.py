"""Whole figures, each with its size and caption. What goes on a single pair of axes is in `plots`."""

from parkpermit.experiments.reports.figures.calibration import fit_figure, misses_figure
from parkpermit.experiments.reports.figures.captioned import (
    CaptionedFigure,
    lettered,
    new_figure,
    picture,
    save_figure,
)
from parkpermit.experiments.reports.figures.equilibria import (
    arrivals_figure,
    benefits_figure,
    day_figure,
    difference_maps_figure,
    district_figure,
    fees_figure,
    has_fees_to_map,
    lorenz_figure,
    maps_and_day,
    maps_figure,
)
from parkpermit.experiments.reports.figures.searches import (
    designs_figure,
    frontier_figure,
    history_figure,
    holders_figure,
    keys_figure,
)
from parkpermit.experiments.reports.figures.sweeps import allocations_figure, sweep_figure
from parkpermit.experiments.reports.figures.uncertainty import (
    bands_figure,
    differences_figure,
    failures_figure,
    influence_figure,
)

__all__ = [
    "CaptionedFigure",
    "allocations_figure",
    "arrivals_figure",
    "bands_figure",
    "benefits_figure",
    "day_figure",
    "designs_figure",
    "difference_maps_figure",
    "differences_figure",
    "district_figure",
    "failures_figure",
    "fees_figure",
    "fit_figure",
    "frontier_figure",
    "has_fees_to_map",
    "history_figure",
    "holders_figure",
    "influence_figure",
    "keys_figure",
    "lettered",
    "lorenz_figure",
    "maps_and_day",
    "maps_figure",
    "misses_figure",
    "new_figure",
    "picture",
    "save_figure",
    "sweep_figure",
]
