"""From a model to a checked result."""

from parkpermit.solvers.dispatch import solve
from parkpermit.solvers.result import Result
from parkpermit.solvers.sensitivity import Sensitivities
from parkpermit.solvers.settings import SolverSettings

__all__ = ["Result", "Sensitivities", "SolverSettings", "solve"]
