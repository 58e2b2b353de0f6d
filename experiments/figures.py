"""A released import path of `parkpermit.experiments.reports.figures`."""

from parkpermit.experiments.reports.figures import *  # noqa: F403
from parkpermit.experiments.reports.figures import __all__ as __all__
