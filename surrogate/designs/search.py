"""What is particular to a search over designs."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from parkpermit.errors import InputError
from parkpermit.models.equity import allocation_notices
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.keys import changes_the_baseline
from parkpermit.scenarios.ranges import Ranges
from parkpermit.solvers import Result
from parkpermit.solvers.quantities import QUANTITIES, READINGS
from parkpermit.surrogate.allocations.limits import Key, Range, require_matches, row_names
from parkpermit.surrogate.designs.box import Box
from parkpermit.surrogate.designs.evaluation import DesignEvaluator
from parkpermit.surrogate.designs.ranges import box_of, own_values, policy_for, require_possible_ends
from parkpermit.surrogate.designs.refusals import require_a_design
from parkpermit.surrogate.designs.result import DesignResult
from parkpermit.surrogate.driver import Findings, Search
from parkpermit.surrogate.evaluation import Evaluation
from parkpermit.surrogate.objectives import Objective, objective_of
from parkpermit.surrogate.requirements import Requirement
from parkpermit.surrogate.result import SearchResult, baselines_table, history_table
from parkpermit.surrogate.settings import SearchSettings

_ALWAYS_SHOWN = (*READINGS, "revenue", "gini")


class DesignSearch(Search[DesignEvaluator, Box]):
    def __init__(
        self,
        scenario: Scenario,
        objective: Objective,
        ranges: Ranges,
        requirements: Sequence[Requirement],
        allocate: str | None,
        limits: Sequence[tuple[Key, Range]],
        settings: SearchSettings,
    ) -> None:
        box, of_keys = box_of(scenario, ranges)
        inner = _inner_objective(scenario, allocate, limits)
        kind, of_policy = policy_for(scenario, box, inner is not None)
        require_possible_ends(scenario, box, kind)
        if kind == "none" and objective.quantity in _gains():
            raise InputError(
                f"'{objective.name}' is a gain over no sharing, and so 0 under the scenario's policy 'none'. "
                "Use the objective 'social_cost', or set policy.kind."
            )
        self._allocate, self._own = allocate, own_values(scenario, box)
        self.start = self._own if ((box.lower <= self._own) & (self._own <= box.upper)).all() else None
        required = [each.quantity for each in requirements]
        evaluator = DesignEvaluator(scenario, objective, required, box, kind, inner, limits, settings)
        super().__init__(evaluator, box, settings, [*of_policy, *of_keys], requirements)

    def require_an_answer(self) -> None:
        require_a_design(self.cache)

    def _conclude(
        self, result: Result, findings: Findings, notices: list[str]
    ) -> Callable[..., SearchResult]:
        cache, evaluator, box = self.cache, self.evaluator, self.domain
        reference = evaluator.reference if self.settings.extras else None
        given = evaluator.scored(self._own, reference) if reference else None
        if not self.is_constant:
            notices += self._closing_notices(given)
        if self._allocate:
            notices += allocation_notices(result.scenario)

        required = cache.requirements
        shown = list(dict.fromkeys([*_ALWAYS_SHOWN, *evaluator.required]))
        designs = pd.DataFrame([box.named(each.point) for each in cache.history])
        designs = designs.join(pd.Series(map(cache.meets, cache.history), name="feasible"))
        rows, lower, upper = row_names(result.scenario), box.named(box.lower), box.named(box.upper)
        permits = {"best": result.scenario.permits, "as given": evaluator.scenario.permits}
        return partial(
            DesignResult,
            limits=evaluator.limits,
            bound=None,
            history=history_table(cache, designs, shown),
            baselines=baselines_table({"as given": given} if given else {}, shown),
            allocations=rows.assign(**{name: column[rows.index] for name, column in permits.items()}),
            rotation=None,
            design=box.named(cache.best.point),
            ranges={key: (lower[key], upper[key]) for key in box.keys},
            own_design={
                k: None if np.isnan(x) else float(x) for k, x in zip(box.keys, self._own, strict=True)
            },
            requirements=pd.DataFrame(
                [(str(each), each.quantity, result.quantity(each.quantity)) for each in required],
                columns=["requirement", "quantity", "value"],
            ),
            allocate=self._allocate,
        )

    def _closing_notices(self, given: Evaluation | None) -> Iterator[str]:
        best, box = self.cache.best, self.domain
        for key, value, low, high in zip(box.keys, best.point, box.lower, box.upper, strict=True):
            if value == high or value == low != 0:
                end = "upper" if value == high else "lower"
                yield f"{key} is at the {end} end of its range, {value:.12g}; a wider range may do better."
        if given and self.beats_the_best(given):
            yield (
                f"The scenario as given does better than this search: {given.value:.7g} against "
                f"{best.value:.7g}. Widen the ranges, or raise the budget."
            )
        named = {self.objective.quantity, *self.evaluator.required}
        moving = [key for key in box.keys if changes_the_baseline(key, self.evaluator.scenario)]
        if moving and (gains := [name for name in _gains() if name in named]):
            yield (
                f"{gains[0]} is a gain over no sharing with the same {', '.join(moving)}, so a design can "
                "also score by making no sharing worse. The objective 'social_cost' compares designs with "
                "each other."
            )


def _gains() -> list[str]:
    return [name for name, quantity in QUANTITIES.items() if quantity.gain]


def _inner_objective(
    scenario: Scenario, allocate: str | None, limits: Sequence[tuple[Key, Range]]
) -> Objective | None:
    if allocate is None:
        if limits:
            raise InputError("Limits on permits need the allocation to be optimised; add --allocate equity.")
        return None
    if not (objective := objective_of(allocate)).built_in:
        raise InputError(f"The allocation cannot be optimised for '{objective.name}'; use equity or welfare.")
    require_matches(scenario, limits)
    return objective
