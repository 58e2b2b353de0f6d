"""From one point to its record: solve, check, and score."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from parkpermit.errors import NoEquilibriumError, ParkPermitError, SolverError
from parkpermit.models.arrays import Floats
from parkpermit.models.equity import UndefinedMeasure, measure_named
from parkpermit.models.formulations import REDUCED
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result, SolverSettings
from parkpermit.solvers.settings import paired_for
from parkpermit.surrogate.domain import Points, key_of
from parkpermit.surrogate.objectives import Objective, ObjectiveFunction
from parkpermit.surrogate.settings import SearchSettings

OK, UNDEFINED, FAILED = "ok", "undefined", "failed"
SCALARS = ("value", "status", "reason", "equity", "welfare", "permit_price")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Plain data, so that a checkpoint can hold it. A number that has no value is NaN."""

    point: Points
    status: str
    reason: str = ""
    value: float = math.nan
    equity: float = math.nan
    welfare: float = math.nan
    permit_price: float = math.nan
    quantities: Mapping[str, float] | None = None  # of a design: all that a requirement may name
    # For `exchange`, over the internal rows:
    cost: Floats | None = None  # [row, holder]
    equity_feedback: Floats | None = None  # the effect of one more holder, beyond that at frozen costs
    welfare_feedback: Floats | None = None
    # For a *probe*, which is a warm solve that shows a method the way, and is never the answer:
    smoothing: float = 0.0  # in currency: 1 over the scale that stood in for the infinite ones
    readings: Mapping[str, Floats] | None = None  # a number for each key, such as a slope

    @property
    def is_probe(self) -> bool:
        return self.readings is not None

    @property
    def key(self) -> bytes:
        return (
            key_of(self.point)
            if self.readings is None
            else probe_key(self.point, self.smoothing, self.readings)
        )


def probe_key(point: Points, smoothing: float, names: Iterable[str]) -> bytes:
    return key_of(np.append(point, smoothing)) + repr(sorted(names)).encode()


class Evaluator(ABC):
    """Scores points, each by itself: a value does not depend on what was solved before it, or where."""

    noun: str  # what a point is, for messages
    failures: tuple[type[ParkPermitError], ...] = (NoEquilibriumError, SolverError)

    def __init__(self, scenario: Scenario, objective: Objective, search: SearchSettings) -> None:
        self.scenario, self.objective = scenario, objective
        self.functions, self.against = search.functions, search.against
        self.formulation, self.settings = paired_for(scenario, search.formulation, search.solver)
        self.measure = measure_named(scenario.settings.equity.measure)

    @property
    def newton(self) -> SolverSettings:
        """The settings for solves that are always of the formulation `reduced`."""
        own = self.settings
        return own if self.formulation == REDUCED else SolverSettings(tolerance=own.tolerance, gap=own.gap)

    @property
    def algebraic(self) -> SolverSettings:
        """The settings for solving a Pyomo model."""
        return (
            replace(self.settings, name="ipopt", options={}) if self.formulation == REDUCED else self.settings
        )

    @property
    def baseline_policy(self) -> str:
        return self.against.settings.policy.kind if self.against else self.scenario.settings.policy.baseline

    @property
    @abstractmethod
    def identity(self) -> list[Any]:
        """What tells its checkpoints from those of another search on the same scenario."""

    @abstractmethod
    def result(self, point: Points) -> Result:
        """Raises one of `failures` where the point has no equilibrium."""

    @abstractmethod
    def _details(self, result: Result) -> dict[str, Any]:
        """The optional fields of an evaluation."""

    def near(self, point: Points | None) -> Self:
        """The same, but quicker near a point that has an equilibrium. Its values differ by rounding."""
        return self

    def is_complete(self, stored: Evaluation) -> bool:
        """Whether an evaluation from a checkpoint has all that this search reads."""
        return True

    def is_hopeless(self, history: list[Evaluation]) -> bool:
        """Whether to give up after these evaluations."""
        return all(each.status == FAILED for each in history)

    def __call__(self, point: Points) -> Evaluation:
        try:
            result = self.result(point)
        except self.failures as error:
            return Evaluation(point, FAILED, str(error))
        return self.scored(point, result)

    def scored(self, point: Points, result: Result) -> Evaluation:
        value, status, reason = score(self.objective.function, result)
        headlines = numbers_of(result, ("equity", "welfare", "permit_price"))
        return Evaluation(point, status, reason, value, **headlines, **self._details(result))


def numbers_of(result: Result, names: Iterable[str]) -> dict[str, Any]:
    """NaN where a quantity has no value."""
    return {name: math.nan if (value := result.quantity(name)) is None else value for name in names}


def score(function: ObjectiveFunction, result: Result) -> tuple[float, str, str]:
    try:
        value = function(result)
        value = math.nan if value is None else float(value)
    except UndefinedMeasure as reason:
        return math.nan, UNDEFINED, str(reason)
    except Exception as error:  # a user's function: one bad point must not end the search
        named = "" if isinstance(error, ParkPermitError) else f"{type(error).__name__}: "
        return math.nan, FAILED, f"{named}{error}"
    return (value, OK, "") if math.isfinite(value) else (math.nan, UNDEFINED, "it gave no finite number")
