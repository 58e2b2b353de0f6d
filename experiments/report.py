"""A result as a page, as a map to pan and zoom, or as GeoJSON; and the parts of a report of your own."""

from parkpermit.experiments.reports.geojson import write_geojson
from parkpermit.experiments.reports.page import write_report
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.reports.view import View, register_view
from parkpermit.experiments.reports.web_map import write_map

__all__ = ["TitledTable", "View", "register_view", "write_geojson", "write_map", "write_report"]
