"""The fit: SciPy's trust-region least squares over the free keys."""

from contextlib import nullcontext
from functools import partial
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import least_squares

from parkpermit.errors import NoEquilibriumError, SolverError
from parkpermit.experiments.calibration.curves import with_functions
from parkpermit.experiments.calibration.findings import conclude
from parkpermit.experiments.calibration.free_keys import read_free_keys
from parkpermit.experiments.calibration.inference import Information
from parkpermit.experiments.calibration.misfit import Misfit
from parkpermit.experiments.calibration.reading import read_observations
from parkpermit.experiments.calibration.result import Calibration
from parkpermit.models import CostFunctions
from parkpermit.models.arrays import Floats
from parkpermit.notices import announce, unannounced
from parkpermit.progress import status_lines
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.ranges import Ranges
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.solvers import SolverSettings, solve
from parkpermit.solvers.arguments import require_scenario
from parkpermit.solvers.settings import paired_for

_WORTH_A_RESTART = 0.01  # of chi-square
_SHORT_STEP = 0.1
_NEAR_A_BOUND = 1e-4  # of a coordinate: the method nears a bound, and never lands on it


def calibrate(
    scenario: Scenario,
    observed: str | PathLike[str] | pd.DataFrame,
    free: Ranges,
    *,
    budget: int = 200,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    functions: CostFunctions | None = None,
    progress: bool = False,
) -> Calibration:
    """Finds the values of the free keys that minimise the sum of `((model - value) / error) ** 2`.

    Args:
        scenario: Its own values are the start.
        observed: A table, or its file, of `measure`, `value` and `error`, and where they apply `policy`,
            `period`, `lot`, `from`, `to`, `group` and `mode`.
        free: The keys to fit, each as `"KEY"` or `"KEY=LOW:HIGH"`; or a mapping from each key to
            `(low, high)` or None.
        budget: The most trials. Each is one solve for every policy that was observed.
        formulation: As for `solve`, but `reduced` by default.
        solver: As for `solve`.
        functions: Your own road or search time, as for `solve`.
        progress: Whether a long fit says on standard error how far it has come.

    Raises:
        InputError: With every problem in the keys and the observations, before any solve.
        NoEquilibriumError: If the starting values have none. A later trial without one is a step back.
    """
    require_scenario(scenario)
    log = InputLog()
    if isinstance(budget, bool) or not isinstance(budget, int | np.integer) or budget < 1:
        log.errors.append(f"budget is {budget!r}; give a whole number from 1 up")
    with log.gathering():
        formulation, solver = paired_for(scenario, formulation, solver)
    keys, first = read_free_keys(scenario, free, log), scenario
    with log.gathering(), unannounced():
        first = scenario.with_settings({key.name: key.start for key in keys})
    with log.gathering(), unannounced():
        observations = read_observations(observed, first)
    log.raise_errors()
    heard = [*log.notices, *observations.notices]
    announce(heard)
    solved = partial(solve, formulation=formulation, solver=solver, functions=functions)
    with status_lines("Fitting") if progress else nullcontext(), unannounced():
        try:
            misfit = Misfit(scenario, keys, observations, solved)
        except (NoEquilibriumError, SolverError) as error:
            raise type(error)(f"The fit cannot start from the scenario's own values. {error}") from None
        at_start = misfit.best.modelled
        _minimise(misfit, budget)
        found = conclude(misfit, at_start, budget, heard)
    announce(notice for notice in found.notices if notice not in (*heard, *scenario.notices))
    return found if functions is None else with_functions(found, functions)


def _minimise(misfit: Misfit, budget: int) -> None:
    """Rounding makes steps of a whole key fail, and those of the others with them: they go on alone."""
    smooth = np.array([key.key.smooth for key in misfit.free])
    while True:
        before = misfit.best
        _descend(misfit, np.ones(len(smooth), bool), budget)
        if smooth.all() or not smooth.any():
            break
        _descend(misfit, smooth, budget)
        if misfit.best.chi_square >= 0.999 * before.chi_square:
            break
    _leave_plateaus(misfit, smooth, budget)
    _land_on_bounds(misfit)


def _leave_plateaus(misfit: Misfit, moving: NDArray[np.bool_], budget: int) -> None:
    """A step that suits most keys can throw one so far, as by emptying a lot, that no slope leads back."""
    while moving.any() and misfit.best.chi_square > _WORTH_A_RESTART and len(misfit.history) < budget:
        before = misfit.best
        origin = np.where(moving, misfit.off_plateaus(), before.coordinates)
        if np.array_equal(origin, before.coordinates) or not misfit.trial(origin):
            return
        _descend(misfit, moving, budget, origin)
        if misfit.best.chi_square > before.chi_square - _WORTH_A_RESTART:
            return


def _descend(misfit: Misfit, moving: NDArray[np.bool_], budget: int, start: Floats | None = None) -> None:
    """From the best trial; or from `start`, and then with a short first step."""
    origin, count = misfit.best.coordinates if start is None else start, int(moving.sum())
    # SciPy's first step is as long as its starting point, so a restart moves that point.
    offset = np.zeros(count) if start is None else origin[moving] - _SHORT_STEP / np.sqrt(count)
    if (left := budget - len(misfit.history)) < 1:
        return

    def whole(part: Floats) -> Floats:
        coordinates = origin.copy()
        coordinates[moving] = part + offset
        return coordinates

    def misses(part: Floats) -> Floats:
        """Where there is no equilibrium they are not finite, and the trust region shrinks."""
        trial = misfit.trial(whole(part))
        return np.append(trial.misses if trial else np.full(len(misfit.values), np.inf), np.zeros(count))

    def jacobian(part: Floats) -> Floats:
        trial = misfit.trial(whole(part)) or misfit.best
        return Information.of(misfit.jacobian(trial)[:, moving], misfit.size(trial)).steadied()

    bounds = np.array([key.bounds for key in misfit.free])[moving].T - offset
    with np.errstate(all="ignore"):
        least_squares(
            misses,
            origin[moving] - offset,
            jacobian,
            tuple(bounds),
            ftol=1e-8,
            xtol=1e-7,
            gtol=1e-14,
            max_nfev=left + 1,
        )


def _land_on_bounds(misfit: Misfit) -> None:
    best = misfit.best
    low, high = np.array([key.bounds for key in misfit.free]).T
    landed = np.where(best.coordinates - low < _NEAR_A_BOUND, low, best.coordinates)
    landed = np.where(high - best.coordinates < _NEAR_A_BOUND, high, landed)
    trial = misfit.trial(landed)
    if trial and trial.chi_square <= best.chi_square * (1 + 1e-6) + 1e-6:
        misfit.best = trial
