"""A released import path of `parkpermit.experiments.reports.tables`."""

from parkpermit.experiments.reports.tables import *  # noqa: F403
from parkpermit.experiments.reports.tables import __all__ as __all__
