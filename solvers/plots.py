"""A released import path of `parkpermit.experiments.reports.plots`."""

from parkpermit.experiments.reports.plots import *  # noqa: F403
from parkpermit.experiments.reports.plots import __all__ as __all__
