"""From one point to its record: solve, check, and score."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from parkpermit.errors import NoEquilibriumError, ParkPermitError, SolverError
from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.costs import CostFunctions
from parkpermit.models.equity import MEASURES, UndefinedMeasure, measure_named
from parkpermit.models.formulations import REDUCED
from parkpermit.models.network import BOOKED, CRUISE
from parkpermit.notices import unannounced
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result, SolverSettings, solve
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.solvers.equilibrium import Equilibrium
from parkpermit.solvers.sensitivity import feedback, frozen_equity_gradient, gradient
from parkpermit.solvers.settings import paired
from parkpermit.surrogate.exchange.frozen import FrozenEquity
from parkpermit.surrogate.objectives import EQUITY, Objective, ObjectiveFunction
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
    equity_feedback: Floats | None = None  # the effect of one more holder, beyond that at frozen costs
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

    def near(self, point: Points | None) -> Self:
        """The same, but quicker near a point that has an equilibrium. Its values differ by rounding."""
        return self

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
        super().__init__(scenario, objective, formulation, solver, functions)
        self.feedback_on, self.reduced = feedback_on, self.formulation == REDUCED
        self.model = AllocationModel(scenario, functions, self.settings if self.reduced else None)
        self.scenario, self._solving = self.model.scenario, self.model

    @property
    def identity(self) -> list[Any]:
        return [objective.name for objective in (self.objective, *self.feedback_on)]

    @property
    def independent(self) -> bool:
        """Whether the equilibrium is the same for all allocations: a holder chooses as a non-holder does."""
        policy, used = self.model.problem.policy, self.model.problem.wanted[self.model.rows]
        same_modes = policy.holders_may_cruise or not used[:, CRUISE].any()
        return bool(same_modes and not (policy.trade_cost and used[:, BOOKED].any()))

    def result(self, point: Ints) -> Result:
        if self.reduced:
            return self._solving.result(point)
        return self._solve(point, None)

    def near(self, point: Ints | None) -> Self:
        if point is None or not self.reduced:
            return self
        twin = copy.copy(self)
        twin._solving = copy.copy(self.model)
        start = Result(self.model.reference, REDUCED, self.settings, 0.0)
        with suppress(*self.failures):
            twin._solving.reference = self._solve(point, start).equilibrium
        return twin

    def _solve(self, point: Ints, start: Result | None) -> Result:
        column = np.zeros(len(self.model.problem.users), int)
        column[self.model.rows] = point
        scenario = self.model.scenario.with_permits(column)
        with unannounced():
            return solve(scenario, self.formulation, self.settings, start=start, functions=self.functions)

    def frozen_cost(self, result: Result) -> Floats:
        """[row, holder]: each class's cost. Under the basis `surplus` it moves as the logsum does."""
        accounts, reference = result.equilibrium.accounts, self.model.reference.accounts
        if self.scenario.settings.equity.basis == "surplus":
            return (reference.cost + accounts.logsum - reference.logsum)[self.model.rows]
        return accounts.cost[self.model.rows]

    def _details(self, result: Result) -> dict[str, Any]:
        if not self.feedback_on:
            return {}
        cost = self.frozen_cost(result)
        details = {"cost": cost}
        for objective in self.feedback_on:
            effect: Floats = np.zeros(len(cost))
            if not self.independent and result.permit_price is not None:
                with suppress(UndefinedMeasure):
                    effect = np.nan_to_num(self._feedback(objective, result.equilibrium, cost))
            details["equity_feedback" if objective == EQUITY else "welfare_feedback"] = effect
        return details

    def _feedback(self, objective: Objective, equilibrium: Equilibrium, cost: Floats) -> Floats:
        if objective == EQUITY:
            weights, rows = np.zeros(equilibrium.problem.users.shape), self.model.rows
            if (frozen := FrozenEquity(self.model, cost)).quick:
                weights[rows] = frozen.by_cost(equilibrium.problem.scenario.permits[rows])
            else:
                weights = np.nan_to_num(frozen_equity_gradient(equilibrium.accounts)[1])
            return feedback(equilibrium, weights, self.scenario.settings.equity.basis)[rows]
        return gradient(equilibrium, objective.name).holders[self.model.rows] - (cost[:, 0] - cost[:, 1])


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
