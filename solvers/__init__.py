"""From a model to a checked result."""

from parkpermit.solvers.derivatives.allocation import Sensitivities
from parkpermit.solvers.dispatch import solve
from parkpermit.solvers.quantities import Quantity, register_quantity
from parkpermit.solvers.result import Result
from parkpermit.solvers.settings import SolverSettings

__all__ = ["Quantity", "Result", "Sensitivities", "SolverSettings", "register_quantity", "solve"]
