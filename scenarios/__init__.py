"""The input: scenarios, their checks, and the ways to read, import and save them."""

from parkpermit.scenarios.errors import InputError, NoEquilibriumError, ParkPermitError, SolverError
from parkpermit.scenarios.folders import load
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.settings import Settings

__all__ = [
    "InputError",
    "NoEquilibriumError",
    "ParkPermitError",
    "Scenario",
    "Settings",
    "SolverError",
    "load",
]
