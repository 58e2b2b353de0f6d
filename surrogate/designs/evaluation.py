"""From one design to its equilibrium, with the allocation scaled or optimised."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from parkpermit.errors import InputError, ParkPermitError, SolverError
from parkpermit.models.arrays import Floats
from parkpermit.models.parking.policies import policy_of
from parkpermit.notices import unannounced
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result, solve
from parkpermit.solvers.quantities import summarised
from parkpermit.surrogate.allocations.limits import Key, Range
from parkpermit.surrogate.allocations.search import AllocationSearch
from parkpermit.surrogate.designs.box import Box
from parkpermit.surrogate.designs.ranges import designed, is_of_the_allocation
from parkpermit.surrogate.evaluation import Evaluation, Evaluator, numbers_of
from parkpermit.surrogate.methods.exchange.search import exchange
from parkpermit.surrogate.objectives import Objective
from parkpermit.surrogate.settings import SearchSettings

ALLOCATION_BUDGET = 12  # at each design: `exchange` has nearly all of its gain by then
_HOPELESS_AFTER = 60  # designs in a row, from the first, with no equilibrium


class DesignEvaluator(Evaluator):
    noun = "design"
    failures: tuple[type[ParkPermitError], ...] = (*Evaluator.failures, InputError)

    def __init__(
        self,
        scenario: Scenario,
        objective: Objective,
        required: Sequence[str],
        box: Box,
        kind: str,
        allocate: Objective | None,
        limits: Sequence[tuple[Key, Range]],
        settings: SearchSettings,
    ) -> None:
        super().__init__(scenario, objective, settings)
        self.box, self.kind, self.allocate, self.limits = box, kind, allocate, limits
        self.required = required  # the quantities that requirements name
        self._inner = SearchSettings(
            ALLOCATION_BUDGET,
            formulation=settings.formulation,
            solver=settings.solver,
            functions=self.functions,
        )
        self.allocation_keys = [key for key in box.keys if is_of_the_allocation(key)]

    @property
    def identity(self) -> list[Any]:
        """The ranges are left out, so that a search over wider ones reuses what it meets again."""
        allocate = self.allocate and (self.allocate.name, self.limits)
        return [self.objective.name, self.box.keys, self.kind, allocate]

    @cached_property
    def reference(self) -> Result | None:
        """The scenario as given, from which every solve starts. None if that has no equilibrium."""
        with suppress(*self.failures), unannounced():
            return self._solve(self.scenario.with_settings({"policy.kind": self.kind}), None, self.against)
        return None

    def near(self, point: Floats | None) -> Self:
        _ = self.reference  # now, so that workers need not each solve it
        return self

    def result(self, point: Floats) -> Result:
        scenario = designed(self.scenario, self.box, point, self.kind)
        with unannounced():
            against = self._against_at(point)
            if self.allocate:
                settings = replace(self._inner, against=against)
                inner = AllocationSearch(scenario, self.allocate, self.limits, settings, (self.allocate,))
                return inner.run("exchange", exchange).result
            if self.reference:
                with suppress(SolverError):  # a start that is far off can be worse than none
                    return self._solve(scenario, self.reference, against)
            return self._solve(scenario, None, against)

    def _against_at(self, point: Floats) -> Scenario | None:
        """A baseline with holders gets the design but for its permits, which stay as they are given."""
        baseline = self.baseline_policy
        if self.against or not (self.allocation_keys and policy_of(self.scenario, baseline).has_holders):
            return self.against
        others = {
            key: value for key, value in self.box.named(point).items() if key not in self.allocation_keys
        }
        return self.scenario.with_settings({**others, "policy.kind": baseline})

    def _solve(self, scenario: Scenario, start: Result | None, against: Scenario | None) -> Result:
        return solve(
            scenario, self.formulation, self.settings, start=start, functions=self.functions, against=against
        )

    def is_complete(self, stored: Evaluation) -> bool:
        return stored.quantities is None or all(name in stored.quantities for name in self.required)

    def is_hopeless(self, history: list[Evaluation]) -> bool:
        return len(history) >= _HOPELESS_AFTER and super().is_hopeless(history)

    def _details(self, result: Result) -> dict[str, Any]:
        return {"quantities": numbers_of(result, dict.fromkeys([*summarised(), *self.required]))}
