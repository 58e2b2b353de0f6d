"""Whole figures and their files: a released import path."""

from parkpermit.experiments.reports.figures import district_figure, frontier_figure, save_figure, sweep_figure
from parkpermit.experiments.reports.page import figures_of

__all__ = ["district_figure", "figures_of", "frontier_figure", "save_figure", "sweep_figure"]
