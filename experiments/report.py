"""A released import path of `parkpermit.experiments.reports.page`."""

from parkpermit.experiments.reports.page import *  # noqa: F403
from parkpermit.experiments.reports.page import __all__ as __all__
