"""To be deleted: import `parkpermit.experiments.reports.terminal`."""

from parkpermit.experiments.reports.terminal import *  # noqa: F403
