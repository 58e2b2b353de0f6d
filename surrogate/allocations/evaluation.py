"""From one allocation to its equilibrium."""

import copy
from contextlib import suppress
from typing import Any, Self

import numpy as np

from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.equity import UndefinedMeasure
from parkpermit.models.formulations import REDUCED
from parkpermit.notices import unannounced
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result, solve
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.surrogate.allocations import structure
from parkpermit.surrogate.evaluation import Evaluator
from parkpermit.surrogate.methods.exchange.frozen import FrozenEquity
from parkpermit.surrogate.objectives import EQUITY, Objective
from parkpermit.surrogate.settings import SearchSettings


class AllocationEvaluator(Evaluator):
    """`feedback_on` lists the objectives whose sensitivities each evaluation should carry."""

    noun = "allocation"

    def __init__(
        self,
        scenario: Scenario,
        objective: Objective,
        search: SearchSettings,
        feedback_on: tuple[Objective, ...] = (),
    ) -> None:
        super().__init__(scenario, objective, search)
        self.feedback_on, self.reduced = feedback_on, self.formulation == REDUCED
        self.model = AllocationModel(scenario, self.functions, self.newton, self.against)
        self.independent = structure.is_independent(self.model)
        self.scenario, self._solving = self.model.scenario, self.model

    @property
    def identity(self) -> list[Any]:
        return [objective.name for objective in (self.objective, *self.feedback_on)]

    def result(self, point: Ints) -> Result:
        if self.reduced:
            return self._solving.result(point)
        return self._solve(point, None)

    def near(self, point: Ints | None) -> Self:
        if point is None or not self.reduced:
            return self
        twin = copy.copy(self)
        with suppress(*self.failures):
            nearby = self._solve(point, structure.given_result(self.model))
            twin._solving = structure.starting_from(self.model, nearby)
        return twin

    def _solve(self, point: Ints, start: Result | None) -> Result:
        column = np.zeros(len(self.scenario.permits), int)
        column[self.model.rows] = point
        scenario = self.scenario.with_permits(column)
        with unannounced():
            result = solve(scenario, self.formulation, self.settings, start=start, functions=self.functions)
        return structure.with_given_baseline(self.model, result)

    def _details(self, result: Result) -> dict[str, Any]:
        if not self.feedback_on:
            return {}
        model = self.model
        cost = structure.frozen_cost(model, result)
        details = {"cost": cost}
        for objective in self.feedback_on:
            name = "equity_feedback" if objective == EQUITY else "welfare_feedback"
            details[name] = np.zeros(len(cost))
            is_frozen = structure.is_sharp(model) or (self.independent and objective == EQUITY)
            if model.total and not is_frozen:
                with suppress(UndefinedMeasure):
                    details[name] = np.nan_to_num(self._feedback(objective, result, cost))
        return details

    def _feedback(self, objective: Objective, result: Result, cost: Floats) -> Floats:
        if objective != EQUITY:
            return structure.welfare_slope(self.model, result, objective.name) - (cost[:, 0] - cost[:, 1])
        frozen = FrozenEquity(self.model, cost)
        by_cost = frozen.by_cost(result.scenario.permits[self.model.rows]) if frozen.quick else None
        return structure.equity_feedback(self.model, result, by_cost)
