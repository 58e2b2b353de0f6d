"""From one point to its record: solve, check, and score."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from parkpermit.errors import InputError, NoEquilibriumError, ParkPermitError, SolverError
from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.costs import CostFunctions
from parkpermit.models.equity import MEASURES, UndefinedMeasure, measure_named
from parkpermit.models.formulations import REDUCED
from parkpermit.models.network import CRUISE
from parkpermit.notices import unannounced
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result, SolverSettings, solve
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.solvers.check import Equilibrium
from parkpermit.solvers.sensitivity import feedback, frozen_equity_gradient
from parkpermit.solvers.settings import paired
from parkpermit.surrogate.objectives import EQUITY, WELFARE, Objective, ObjectiveFunction
from parkpermit.surrogate.quantities import quantity_of
from parkpermit.surrogate.space import Points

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
    equity_feedback: Floats | None = None  # the effect of one more holder, through the equilibrium alone
    welfare_feedback: Floats | None = None


class Evaluator(ABC):
    """Scores points, each by itself: a value does not depend on what was solved before it, or where."""

    noun: str  # what a point is, for messages
    failures: tuple[type[ParkPermitError], ...] = (NoEquilibriumError, SolverError)

    def __init__(
        self,
        scenario: Scenario,
        objective: Objective,
        formulation: str | None = None,
        solver: str | SolverSettings | None = None,
        functions: CostFunctions | None = None,
    ) -> None:
        self.scenario, self.objective, self.functions = scenario, objective, functions
        self.objectives: tuple[Objective, ...] = (objective,)  # all that an evaluation depends on
        self.formulation, self.settings = paired(formulation, solver, REDUCED)
        self.measure = measure_named(scenario.settings.equity.measure)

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

    def is_hopeless(self, history: list[Evaluation]) -> bool:
        """Whether to give up after these evaluations."""
        return all(each.status == FAILED for each in history)

    def __call__(self, point: Points) -> Evaluation:
        # A worker process has not seen the user's registration.
        MEASURES[self.scenario.settings.equity.measure] = self.measure
        try:
            result = self.result(point)
        except self.failures as error:
            return Evaluation(point, FAILED, str(error))
        return self.scored(point, result)

    def scored(self, point: Points, result: Result) -> Evaluation:
        value, status, reason = _score(self.objective.function, result)
        equity = value if self.objective == EQUITY else _score(EQUITY.function, result)[0]
        welfare, price = quantity_of(result, "welfare"), quantity_of(result, "permit_price")
        return Evaluation(point, status, reason, value, equity, welfare, price, **self._details(result))


class AllocationEvaluator(Evaluator):
    """`feedback_on` lists the objectives whose sensitivities each evaluation should carry."""

    noun = "allocation"

    def __init__(
        self,
        scenario: Scenario,
        objective: Objective,
        formulation: str | None = None,
        solver: str | SolverSettings | None = None,
        functions: CostFunctions | None = None,
        feedback_on: tuple[Objective, ...] = (),
    ) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"Cannot search {scenario!r}: give a scenario, from load().")
        super().__init__(scenario, objective, formulation, solver, functions)
        self.feedback_on, self.reduced = feedback_on, self.formulation == REDUCED
        self.model = AllocationModel(scenario, functions, self.settings if self.reduced else None)
        self.scenario = self.model.scenario

    @property
    def identity(self) -> list[Any]:
        return [objective.name for objective in (self.objective, *self.feedback_on)]

    @property
    def independent(self) -> bool:
        """Whether the equilibrium is the same for all allocations: holding a permit takes no choice away."""
        problem = self.model.problem
        return problem.policy.holders_may_cruise or not problem.wanted[self.model.rows, CRUISE].any()

    def result(self, point: Ints) -> Result:
        if self.reduced:
            return self.model.result(point)
        column = np.zeros(len(self.model.problem.users), int)
        column[self.model.rows] = point
        scenario = self.model.scenario.with_permits(column)
        with unannounced():
            return solve(scenario, self.formulation, self.settings, functions=self.functions)

    def _details(self, result: Result) -> dict[str, Any]:
        return {
            "cost": result.equilibrium.accounts.cost[self.model.rows] if self.feedback_on else None,
            "equity_feedback": self._feedback(EQUITY, result.equilibrium),
            "welfare_feedback": self._feedback(WELFARE, result.equilibrium),
        }

    def _feedback(self, objective: Objective, equilibrium: Equilibrium) -> Floats | None:
        if objective not in self.feedback_on:
            return None
        accounts = equilibrium.accounts
        effect: Floats = np.zeros(len(accounts.users))
        if not self.independent and accounts.permit_price is not None:
            with suppress(UndefinedMeasure):
                weights = -accounts.users if objective == WELFARE else frozen_equity_gradient(accounts)[1]
                effect = feedback(equilibrium, np.nan_to_num(weights))
        return np.nan_to_num(effect[self.model.rows])


def _score(function: ObjectiveFunction, result: Result) -> tuple[float, str, str]:
    try:
        value = function(result)
        value = math.nan if value is None else float(value)
    except UndefinedMeasure as reason:
        return math.nan, UNDEFINED, str(reason)
    except Exception as error:  # a user's function: one bad point must not end the search
        named = "" if isinstance(error, ParkPermitError) else f"{type(error).__name__}: "
        return math.nan, FAILED, f"{named}{error}"
    return (value, OK, "") if math.isfinite(value) else (math.nan, UNDEFINED, "it gave no finite number")
