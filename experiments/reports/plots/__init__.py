"""What the results' plot methods call. Each draws on `ax`, or on a new figure, and returns the axes."""

from parkpermit.experiments.reports.plots.charts import benefit_bars, lorenz_curves, search_history
from parkpermit.experiments.reports.plots.day import arrivals_by_mode, occupancy_by_period, price_by_period
from parkpermit.experiments.reports.plots.differences import difference_map
from parkpermit.experiments.reports.plots.district import district_map
from parkpermit.experiments.reports.plots.fees import fee_map
from parkpermit.experiments.reports.plots.maps import network_map

__all__ = [
    "arrivals_by_mode",
    "benefit_bars",
    "difference_map",
    "district_map",
    "fee_map",
    "lorenz_curves",
    "network_map",
    "occupancy_by_period",
    "price_by_period",
    "search_history",
]
