"""To be deleted: import `tabular` or `latex`."""

from parkpermit.experiments.reports.latex import *  # noqa: F403
from parkpermit.experiments.reports.tabular import *  # noqa: F403
