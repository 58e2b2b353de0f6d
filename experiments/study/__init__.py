"""What run_experiments.py needs to set its results beside the paper's."""

from parkpermit.experiments.study.claims import claims_table
from parkpermit.experiments.study.command import StudyPlan, run
from parkpermit.experiments.study.findings import Findings
from parkpermit.experiments.study.paper_tables import allocation_table, allocations_compared, table_3
from parkpermit.experiments.study.publication import publish, show
from parkpermit.experiments.study.workers import workers

Options = StudyPlan  # its released name

__all__ = [
    "Findings",
    "Options",
    "StudyPlan",
    "allocation_table",
    "allocations_compared",
    "claims_table",
    "publish",
    "run",
    "show",
    "table_3",
    "workers",
]
