"""How far the model is from the observations at any values of the free keys, and the slope of that."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parkpermit.errors import InputError, ParkPermitError, SolverError, some_of
from parkpermit.experiments.calibration.free_keys import FreeKey
from parkpermit.experiments.calibration.observations import Observations
from parkpermit.experiments.solving import under_policy
from parkpermit.models.arrays import Floats
from parkpermit.progress import stage
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result
from parkpermit.solvers.derivatives.gradient import Slopes, why_no_derivatives
from parkpermit.solvers.derivatives.nudges import Nudge
from parkpermit.solvers.derivatives.seeds import Seeds

_OBSERVATIONS_FOR_A_KEY = 10  # whose linear solves take as long as compiling and solving for one key
_FADED = 0.01
_BY_SECANTS = (
    "slopes and standard errors come from differences of whole solves, 1% to either side: two solves for "
    "each key at each step."
)


@dataclass(frozen=True, eq=False)
class Trial:
    coordinates: Floats
    results: dict[str, Result]
    modelled: Floats
    misses: Floats  # in errors

    @cached_property
    def chi_square(self) -> float:
        return float(self.misses @ self.misses)


class Misfit:
    """Every solve starts from the best trial so far."""

    def __init__(
        self,
        scenario: Scenario,
        free: Sequence[FreeKey],
        observations: Observations,
        solve: Callable[..., Result],
    ) -> None:
        self.scenario, self.free, self.observations, self._solve = scenario, free, observations, solve
        self.values, self.errors = (observations.frame[name].to_numpy() for name in ("value", "error"))
        self.history: list[dict[str, object]] = []
        self.notices: dict[str, None] = {}
        self._steepest, self._steepest_at = np.zeros(len(free)), np.ones(len(free))
        self._jacobian: tuple[Trial, Floats] | None = None
        with stage("Solving at the starting values"):
            self.best = self._solved(np.ones(len(free)), {})
        self._record(self.best.coordinates, self.best.chi_square, "")
        self._latest = self.best

    def values_at(self, coordinates: Floats) -> dict[str, float]:
        return {key.name: key.value(at) for key, at in zip(self.free, coordinates, strict=True)}

    def trial(self, coordinates: Floats) -> Trial | None:
        """None where the values give no scenario, or no equilibrium."""
        for known in (self._latest, self.best):
            if self.values_at(known.coordinates) == self.values_at(coordinates):
                return known
        try:
            with self._stage():
                self._latest = self._solved(coordinates.copy(), self.best.results)
        except ParkPermitError as error:
            self._record(coordinates, np.nan, str(error))
            return None
        self._record(coordinates, self._latest.chi_square, "")
        self.best = min(self.best, self._latest, key=lambda trial: trial.chi_square)
        return self._latest

    def jacobian(self, trial: Trial) -> Floats:
        """Of the misses in the coordinates, from the equilibrium conditions linearised at the trial."""
        if self._jacobian is None or self._jacobian[0] is not trial:
            with self._stage():
                slopes = self._derivatives(trial)
                for index in np.flatnonzero(np.isnan(slopes).any(axis=0)).tolist():
                    slopes[:, index] = self._secant(trial, index)
            self._jacobian = trial, slopes / self.errors[:, None]
            lengths = np.linalg.norm(self._jacobian[1], axis=0)
            self._steepest_at = np.where(lengths > self._steepest, trial.coordinates, self._steepest_at)
            self._steepest = np.maximum(lengths, self._steepest)
        return self._jacobian[1]

    def off_plateaus(self) -> Floats:
        """The best coordinates, with each key whose effect has faded put back where it had the most."""
        faded = np.linalg.norm(self.jacobian(self.best), axis=0) < _FADED * self._steepest
        return np.where(faded, self._steepest_at, self.best.coordinates)

    def size(self, trial: Trial) -> float:
        """The length of the modelled values in errors, beside which an effect is large or small."""
        return float(np.linalg.norm(trial.modelled / self.errors))

    def _derivatives(self, trial: Trial) -> Floats:
        """NaN for the keys that have none."""
        slopes = np.full((len(self.values), len(self.free)), np.nan)
        smooth = [index for index, key in enumerate(self.free) if key.key.smooth]
        reasons = [why_no_derivatives(result.equilibrium) for result in trial.results.values()]
        if reason := max(reasons):
            self.notices[f"There are no derivatives {reason}, so {_BY_SECANTS}"] = None
        if reason or not smooth:
            return slopes
        nudges = [self.free[index].nudge(trial.coordinates[index]) for index in smooth]
        per_coordinate = [self.free[index].slope(trial.coordinates[index]) for index in smooth]
        try:
            found = sum(self._under(policy, trial, nudges) for policy in trial.results)
        except ParkPermitError as error:
            self.notices[f"At some trials {_BY_SECANTS} {error}"] = None
        else:
            slopes[:, smooth] = found * np.array(per_coordinate)
        return slopes

    def _under(self, policy: str, trial: Trial, nudges: list[Nudge]) -> Floats:
        """Of the observations under one policy, in the keys' own units."""
        result, values = trial.results[policy], self.values_at(trial.coordinates)
        rows = np.flatnonzero(self.observations.frame["policy"] == policy)

        def changed(changes: dict[str, float]) -> Scenario:
            return under_policy(self.scenario.with_settings(values | changes), policy)

        def read(solved: Result) -> Floats:
            return self.observations.under(policy, solved)[rows]

        def seeds() -> Iterable[Seeds] | None:
            is_quicker = len(rows) <= _OBSERVATIONS_FOR_A_KEY * len(nudges)
            return self.observations.seeds(policy, result, rows) if is_quicker else None

        slopes = np.zeros((len(self.values), len(nudges)))
        slopes[rows] = Slopes(result.equilibrium, nudges, changed).jacobian(result, read, seeds)
        return slopes

    def _secant(self, trial: Trial, index: int) -> Floats:
        """By whole solves on both sides, or on one at a bound."""
        key = self.free[index]
        centre = key.coordinate(key.value(trial.coordinates[index]))
        points, reason = {centre: trial.modelled}, ""
        for step in (key.step, -key.step):
            moved = trial.coordinates.copy()
            moved[index] = np.clip(centre + step, *key.bounds)
            if abs(moved[index] - centre) < min(key.step, 1.0) / 4:
                continue
            try:
                points[moved[index]] = self._solved(moved, trial.results).modelled
            except ParkPermitError as error:
                reason = str(error)
        low, high = min(points), max(points)
        if low == high:
            raise SolverError(f"{key.name} cannot be moved from {key.value(centre):g}; fix it. {reason}")
        return (points[high] - points[low]) / (high - low)

    def _solved(self, coordinates: Floats, starts: dict[str, Result]) -> Trial:
        scenarios = self._scenarios(coordinates).items()
        results = {policy: self._solve(s, start=starts.get(policy)) for policy, s in scenarios}
        modelled = self._modelled(results)
        return Trial(coordinates, results, modelled, (modelled - self.values) / self.errors)

    def _scenarios(self, coordinates: Floats) -> dict[str, Scenario]:
        changed = self.scenario.with_settings(self.values_at(coordinates))
        return {policy: under_policy(changed, policy) for policy in self.observations.policies}

    def _modelled(self, results: dict[str, Result]) -> Floats:
        modelled = self.observations.modelled(results)
        if len(missing := np.flatnonzero(~np.isfinite(modelled))):
            names = some_of(self.observations.names[index] for index in missing)
            raise InputError(f"The model has no value for: {names}. Remove these observations.")
        return modelled

    def _record(self, coordinates: Floats, chi_square: float, reason: str) -> None:
        number = {"trial": len(self.history) + 1, "chi_square": chi_square}
        self.history.append({**number, **self.values_at(coordinates), "reason": reason})

    def _stage(self) -> AbstractContextManager[None]:
        return stage(
            f"Fitting: chi-square is {self.best.chi_square:,.6g} after trial {len(self.history)}", whole=True
        )
