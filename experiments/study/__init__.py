"""What run_experiments.py needs to set its results beside the paper's."""

from parkpermit.experiments.study.command import Options, run
from parkpermit.experiments.study.findings import Findings
from parkpermit.experiments.study.publication import publish

__all__ = ["Findings", "Options", "publish", "run"]
