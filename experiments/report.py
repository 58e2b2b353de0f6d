"""A result as one HTML file: a released import path."""

from parkpermit.experiments.reports.page import write_report

__all__ = ["write_report"]
