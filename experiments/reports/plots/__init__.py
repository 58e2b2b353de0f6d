"""What the results' plot methods call. Each draws on `ax`, or on a new figure, and returns the axes."""

from parkpermit.experiments.reports.plots.charts import benefit_bars, lorenz_curves, search_history
from parkpermit.experiments.reports.plots.day import occupancy_by_period, price_by_period
from parkpermit.experiments.reports.plots.district import district_map
from parkpermit.experiments.reports.plots.maps import network_map

__all__ = [
    "benefit_bars",
    "district_map",
    "lorenz_curves",
    "network_map",
    "occupancy_by_period",
    "price_by_period",
    "search_history",
]
