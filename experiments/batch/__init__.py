"""A grid of runs from one file, on one machine or a cluster, that can be killed and started again."""

from parkpermit.experiments.batch.commands import Command, register_command
from parkpermit.experiments.batch.districts import register_district
from parkpermit.experiments.batch.running import run_batch

__all__ = ["Command", "register_command", "register_district", "run_batch"]
