"""A result as a page, as a map to pan and zoom, or as GeoJSON."""

from parkpermit.experiments.reports.geojson import write_geojson
from parkpermit.experiments.reports.page import write_report
from parkpermit.experiments.reports.web_map import write_map

__all__ = ["write_geojson", "write_map", "write_report"]
