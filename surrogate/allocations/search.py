"""What is particular to a search over allocations."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from parkpermit.errors import InputError
from parkpermit.models.equity import allocation_notices
from parkpermit.models.parking.policies import policy_of
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result
from parkpermit.surrogate.allocations.evaluation import AllocationEvaluator
from parkpermit.surrogate.allocations.limits import Key, Range, row_names, space_of
from parkpermit.surrogate.allocations.refusals import require_a_value, require_benefits
from parkpermit.surrogate.allocations.rotation import rotation_beside
from parkpermit.surrogate.allocations.space import Space
from parkpermit.surrogate.allocations.structure import has_constant_welfare, input_notices, is_sharp
from parkpermit.surrogate.allocations.usual import usual_allocations
from parkpermit.surrogate.driver import Findings, Search
from parkpermit.surrogate.evaluation import Evaluation
from parkpermit.surrogate.objectives import EQUITY, WELFARE_MEASURES, Objective
from parkpermit.surrogate.result import SearchResult, baselines_table, history_table, permits_table
from parkpermit.surrogate.settings import SearchSettings

_MEETS = 1e-7  # a bound this near the value meets it
_NO_DERIVATIVES = (
    "There are no derivatives at an infinite scale, so 'exchange' forecasts other allocations at the costs "
    "of the best so far, without the equilibrium's response. Each allocation that it reports was solved in "
    "full, but it may stop short: compare with 'kriging'."
)


class AllocationSearch(Search[AllocationEvaluator, Space]):
    """Each evaluation carries its derivatives for the objectives in `feedback_on`."""

    def __init__(
        self,
        scenario: Scenario,
        objective: Objective,
        limits: Sequence[tuple[Key, Range]],
        settings: SearchSettings,
        feedback_on: tuple[Objective, ...] = (),
    ) -> None:
        if not all(each.built_in for each in feedback_on):
            raise InputError(
                f"Method 'exchange' optimises equity or welfare only; use 'kriging' for '{objective.name}'."
            )
        if feedback_on and scenario.settings.variants:
            raise InputError(
                "Method 'exchange', and so a frontier or --allocate, needs derivatives, and a model that a "
                "variant changes has none. Use method 'kriging', or state the change as a rule."
            )
        evaluator = AllocationEvaluator(scenario, objective, settings, feedback_on)
        self.model, self.limits, self.start = evaluator.model, limits, evaluator.model.given
        space = space_of(self.model, limits)
        for each in (objective, *feedback_on):
            require_benefits(evaluator, each)
        notices = list(self._opening_notices(scenario, space, settings))
        if feedback_on and is_sharp(self.model):
            notices.append(_NO_DERIVATIVES)
        super().__init__(evaluator, space, settings, notices)

    @property
    def has_one_point(self) -> bool:
        givers, _, _ = self.domain.transfers(self.domain.repair(self.model.given)[0])
        return not len(givers)

    def require_an_answer(self) -> None:
        require_a_value(self.cache)

    def _opening_notices(self, scenario: Scenario, space: Space, settings: SearchSettings) -> Iterator[str]:
        yield from input_notices(self.model)
        policy = scenario.settings.policy
        if policy.kind != self.model.scenario.settings.policy.kind:
            yield f"The search is under the policy 'permits', not the scenario's own '{policy.kind}'."
        if not space.holds(self.model.given):
            yield "The scenario's own allocation breaks the limits, so it was moved within them."
        yield from kept_allocation_notices(self.model.scenario, settings)
        if (
            policy.auctioned
            and policy.permits is None
            and self.model.scenario.settings.policy.kind == "permits"
        ):
            yield (
                "The new permits column leaves out those that are auctioned; to use it, set policy.permits = "
                f"{scenario.issued_permits}."
            )

    def _conclude(
        self, result: Result, findings: Findings, notices: list[str]
    ) -> Callable[..., SearchResult]:
        cache, model, extras = self.cache, self.model, self.settings.extras
        points = usual_allocations(model, self.domain) if extras else {}
        usual = {name: cache.aside(point) for name, point in points.items()}
        notices += [*self._closing_notices(usual), *allocation_notices(result.scenario)]

        bound = findings.bound
        if bound is not None and math.isclose(bound, cache.best.value, rel_tol=_MEETS, abs_tol=_MEETS):
            bound = cache.best.value
            others = "other within the limits" if self.limits else "other"
            notices.append(f"This allocation is proven optimal: no {others} is fairer by this measure.")
        elif bound is not None and bound > cache.best.value:  # the solves were too rough for the proof
            bound = None

        rotates = extras and self.objective == EQUITY and model.scenario.settings.equity.sharing == "fixed"
        rotation = rotation_beside(result, self.evaluator, self.domain) if rotates else None
        if rotation:
            notices.append(str(rotation))
            points["rotation"] = rotation.permits
        return partial(
            SearchResult,
            limits=self.limits,
            bound=bound,
            history=history_table(cache, permits_table(cache.history, model.rows)),
            baselines=baselines_table(usual),
            allocations=row_names(model.scenario).assign(best=cache.best.point, **points),
            rotation=rotation,
        )

    def _closing_notices(self, usual: Mapping[str, Evaluation]) -> Iterator[str]:
        if self.has_one_point:
            yield f"There is only one allocation of {self.model.total} permits: nothing to choose."
        if self.objective in WELFARE_MEASURES and has_constant_welfare(self.model):
            yield (
                "Welfare is constant: holding a permit changes nobody's choice here, so the equilibrium does "
                "not depend on the allocation, and every allocation is as good as any other."
            )
        elif usual and not self.is_constant:
            name = min(usual, key=lambda name: self.cache.loss(usual[name]))
            if self.beats_the_best(usual[name]):
                could_exchange = self.objective.built_in and not self.evaluator.feedback_on
                yield (
                    f"The rule '{name}' does better than this search: {usual[name].value:.7g} against "
                    f"{self.cache.best.value:.7g}. Give it a larger budget"
                    + (", or use exchange." if could_exchange else ".")
                )


def kept_allocation_notices(scenario: Scenario, settings: SearchSettings) -> list[str]:
    """One notice if the baseline has holders, who then stay as they are given."""
    baseline = scenario.settings.policy.baseline
    if settings.against or not policy_of(scenario, baseline).has_holders:
        return []
    return [
        f"Gains are measured from the policy '{baseline}' with the permits as given. A plain solve of the "
        "new scenario would put its permits into the baseline too; to get these gains again, use --against."
    ]
