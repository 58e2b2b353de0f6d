"""From one allocation to its record: solve, check, and score."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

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
from parkpermit.surrogate.objectives import EQUITY, WELFARE, Objective

OK, UNDEFINED, FAILED = "ok", "undefined", "failed"
SCALARS = ("value", "status", "reason", "equity", "welfare", "permit_price")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Plain data, so that a checkpoint can hold it. A number that has no value is NaN."""

    permits: Ints
    status: str
    reason: str = ""
    value: float = math.nan
    equity: float = math.nan
    welfare: float = math.nan
    permit_price: float = math.nan
    # For `exchange`, over the internal rows:
    cost: Floats | None = None  # [row, holder]
    equity_feedback: Floats | None = None  # the effect of one more holder, through the equilibrium alone
    welfare_feedback: Floats | None = None


class Evaluator:
    """`feedback_on` lists the objectives whose sensitivities each evaluation should carry."""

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
        self.objective, self.functions, self.feedback_on = objective, functions, feedback_on
        self.formulation, self.settings = paired(formulation, solver, REDUCED)
        self.reduced = self.formulation == REDUCED
        self.model = AllocationModel(scenario, functions, self.settings if self.reduced else None)
        self.measure = measure_named(scenario.settings.equity.measure)

    @property
    def independent(self) -> bool:
        """Whether the equilibrium is the same for all allocations: holding a permit takes no choice away."""
        problem = self.model.problem
        return problem.policy.holders_may_cruise or not problem.wanted[self.model.rows, CRUISE].any()

    def result(self, permits: Ints) -> Result:
        if self.reduced:
            return self.model.result(permits)
        column = np.zeros(len(self.model.problem.users), int)
        column[self.model.rows] = permits
        scenario = self.model.scenario.with_permits(column)
        with unannounced():
            return solve(scenario, self.formulation, self.settings, functions=self.functions)

    def __call__(self, permits: Ints) -> Evaluation:
        # A worker process has not seen the user's registration.
        MEASURES[self.model.scenario.settings.equity.measure] = self.measure
        try:
            result = self.result(permits)
        except (NoEquilibriumError, SolverError) as error:
            return Evaluation(permits, FAILED, str(error))
        equity, welfare = _score(EQUITY.function, result), _score(WELFARE.function, result)
        own = equity if self.objective == EQUITY else _score(self.objective.function, result)
        value, status, reason = own
        price = math.nan if result.permit_price is None else result.permit_price
        return Evaluation(
            permits,
            status,
            reason,
            value,
            equity[0],
            welfare[0],
            price,
            result.equilibrium.accounts.cost[self.model.rows] if self.feedback_on else None,
            self._feedback(EQUITY, result.equilibrium),
            self._feedback(WELFARE, result.equilibrium),
        )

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


def _score(function: Callable[[Result], float | None], result: Result) -> tuple[float, str, str]:
    try:
        value = function(result)
        value = math.nan if value is None else float(value)
    except UndefinedMeasure as reason:
        return math.nan, UNDEFINED, str(reason)
    except Exception as error:  # a user's function: one bad point must not end the search
        named = "" if isinstance(error, ParkPermitError) else f"{type(error).__name__}: "
        return math.nan, FAILED, f"{named}{error}"
    return (value, OK, "") if math.isfinite(value) else (math.nan, UNDEFINED, "it gave no finite number")
