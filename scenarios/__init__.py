"""The input: scenarios, their checks, and the ways to read, import and save them."""

from parkpermit.errors import InputError, NoEquilibriumError, ParkPermitError, SolverError
from parkpermit.scenarios.folders import load
from parkpermit.scenarios.importers.attaching import attach
from parkpermit.scenarios.importers.gmns import import_gmns
from parkpermit.scenarios.importers.osm import import_osm
from parkpermit.scenarios.importers.tntp import import_tntp
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.settings import Settings
from parkpermit.scenarios.synthetic import random_day, random_district, random_rules

__all__ = [
    "InputError",
    "NoEquilibriumError",
    "ParkPermitError",
    "Scenario",
    "Settings",
    "SolverError",
    "attach",
    "import_gmns",
    "import_osm",
    "import_tntp",
    "load",
    "random_day",
    "random_district",
    "random_rules",
]
