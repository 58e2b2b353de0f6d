"""What is particular to a search over designs."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, some_of
from parkpermit.models.arrays import Floats
from parkpermit.models.equity import allocation_notices
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.keys import changes_the_baseline
from parkpermit.solvers import Result
from parkpermit.solvers.baseline import matching_rows
from parkpermit.solvers.quantities import QUANTITIES, READINGS
from parkpermit.surrogate.allocations.limits import Key, Range, require_matches, row_names
from parkpermit.surrogate.allocations.search import kept_allocation_notices
from parkpermit.surrogate.designs.box import Box
from parkpermit.surrogate.designs.evaluation import DesignEvaluator
from parkpermit.surrogate.designs.optimum import over_given, share_of_optimum
from parkpermit.surrogate.designs.ranges import (
    is_of_the_allocation,
    own_values,
    policy_for,
    require_possible_ends,
)
from parkpermit.surrogate.designs.refusals import require_a_design
from parkpermit.surrogate.designs.result import DesignResult
from parkpermit.surrogate.driver import Findings, Search
from parkpermit.surrogate.evaluation import Evaluation
from parkpermit.surrogate.objectives import Objective, objective_of
from parkpermit.surrogate.requirements import Requirement
from parkpermit.surrogate.result import SearchResult, baselines_table, history_table
from parkpermit.surrogate.settings import SearchSettings

_MOST_NAMED = 3
_ALWAYS_SHOWN = (*READINGS, "revenue", "gini")


class DesignSearch(Search[DesignEvaluator, Box]):
    def __init__(
        self,
        scenario: Scenario,
        objective: Objective,
        box: Box,
        requirements: Sequence[Requirement],
        allocate: str | None,
        limits: Sequence[tuple[Key, Range]],
        settings: SearchSettings,
        notices: Sequence[str] = (),
    ) -> None:
        inner = _inner_objective(scenario, allocate, limits)
        kind, of_policy = policy_for(scenario, box, inner is not None)
        require_possible_ends(scenario, box, kind)
        if settings.against:
            matching_rows(scenario, settings.against)
            if people := [key for key in box.keys if key.removesuffix(".factor").endswith(".users")]:
                raise InputError(
                    f"{some_of(people)} would give a design other people than the scenario that it is "
                    "measured against; leave out that key, or --against."
                )
        moves_permits = inner is not None or any(map(is_of_the_allocation, box.keys))
        of_baseline = kept_allocation_notices(scenario, settings) if moves_permits else []
        is_own_baseline = kind == scenario.settings.policy.baseline and not (settings.against or of_baseline)
        if is_own_baseline and objective.quantity in _gains():
            raise InputError(
                f"'{objective.name}' is a gain over the baseline, and so 0 under the scenario's policy "
                f"'{kind}'. Use the objective 'social_cost', measure --against the scenario as given, or "
                "set policy.kind."
            )
        self._allocate, self._own = allocate, own_values(scenario, box)
        self.start = self._own if ((box.lower <= self._own) & (self._own <= box.upper)).all() else None
        required = [each.quantity for each in requirements]
        evaluator = DesignEvaluator(scenario, objective, required, box, kind, inner, limits, settings)
        super().__init__(evaluator, box, settings, [*of_policy, *of_baseline, *notices], requirements)

    @property
    def nearest_to_own(self) -> Floats:
        """The scenario's own design, within the ranges; their middle for a key that is not set."""
        box = self.domain
        return np.where(
            np.isnan(self._own),
            box.repair(box.lower + box.width / 2)[0],
            np.clip(self._own, box.lower, box.upper),
        )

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
        efficiency = None
        if findings.local and reference:
            efficiency, said = share_of_optimum(reference, result, evaluator)
            notices += said
        if self._allocate:
            notices += allocation_notices(result.scenario)

        required = cache.requirements
        shown = list(dict.fromkeys([*_ALWAYS_SHOWN, *evaluator.required]))
        designs = pd.DataFrame([box.named(each.point) for each in cache.history])
        designs = designs.join(pd.Series(map(cache.meets, cache.history), name="feasible"))
        rows = row_names(result.scenario)
        lower = box.named(box.lower)
        upper = box.named(box.upper)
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
            efficiency=efficiency,
            over_given=over_given(reference, result, evaluator) if reference else None,
        )

    def _closing_notices(self, given: Evaluation | None) -> Iterator[str]:
        best, box = self.cache.best, self.domain
        keys = np.array(box.keys)
        ends = {"upper": best.point == box.upper, "lower": (best.point == box.lower) & (box.lower != 0)}
        for end, there in ends.items():
            if there.sum() > _MOST_NAMED:
                names = some_of(keys[there], _MOST_NAMED)
                yield f"{names} are at the {end} ends of their ranges; wider ranges may do better."
                continue
            for key, value in zip(keys[there], best.point[there], strict=True):
                yield f"{key} is at the {end} end of its range, {value:.12g}; a wider range may do better."
        if given and self.beats_the_best(given):
            yield (
                f"The scenario as given does better than this search: {given.value:.7g} against "
                f"{best.value:.7g}. Widen the ranges, or raise the budget."
            )
        named = {self.objective.quantity, *self.evaluator.required}
        others = [key for key in box.keys if not is_of_the_allocation(key)]
        gains = [name for name in _gains() if name in named]
        if gains and not self.settings.against:
            moving = [key for key in others if changes_the_baseline(key, self.evaluator.scenario)]
            if moving:
                yield (
                    f"{gains[0]} is a gain over the baseline with the same {some_of(moving, 3)}, so a design "
                    "can also score by making the baseline worse. The objective 'social_cost' compares "
                    "designs with each other."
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
