from .errors import InputError as InputError
from .errors import NoEquilibriumError as NoEquilibriumError
from .errors import ParkPermitError as ParkPermitError
from .errors import SolverError as SolverError
from .experiments import calibrate as calibrate
from .experiments import compare as compare
from .experiments import run_batch as run_batch
from .experiments import sweep as sweep
from .experiments import uncertainty as uncertainty
from .models import build as build
from .scenarios import Scenario as Scenario
from .scenarios import attach as attach
from .scenarios import import_gmns as import_gmns
from .scenarios import import_osm as import_osm
from .scenarios import import_tntp as import_tntp
from .scenarios import load as load
from .solvers import Result as Result
from .solvers import SolverSettings as SolverSettings
from .solvers import solve as solve
from .surrogate import frontier as frontier
from .surrogate import optimize as optimize

__version__: str
