"""From a scenario to its best allocation, by any method."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

from parkpermit.errors import InputError
from parkpermit.notices import announce
from parkpermit.scenarios import Scenario
from parkpermit.surrogate.allocation_limits import Key, Range, row_names, space_of
from parkpermit.surrogate.baselines import baseline_rules
from parkpermit.surrogate.cache import EvaluationCache
from parkpermit.surrogate.checkpoint import Checkpoint
from parkpermit.surrogate.evaluation import AllocationEvaluator
from parkpermit.surrogate.exchange.search import Exchange
from parkpermit.surrogate.methods import EXCHANGE, ask_and_tell, method_of
from parkpermit.surrogate.notices import closing_notices, require_a_value, require_benefits
from parkpermit.surrogate.objectives import EQUITY, Objective
from parkpermit.surrogate.result import SearchResult, baselines_table, history_table, permits_table
from parkpermit.surrogate.rotation import rotation_beside
from parkpermit.surrogate.sampling import initial_points
from parkpermit.surrogate.settings import SearchSettings
from parkpermit.surrogate.verification import NOT_ASKED, verify_result

_MEETS = 1e-7  # a bound this near the value meets it


def search_allocations(
    scenario: Scenario, objective: Objective, limits: Sequence[tuple[Key, Range]], settings: SearchSettings
) -> SearchResult:
    began, seed = time.perf_counter(), int(settings.seed)
    name, factory = method_of(settings.method)
    if name == EXCHANGE and not factory and not objective.built_in:
        raise InputError(
            f"Method '{name}' optimises equity or welfare only; use 'kriging' for '{objective.name}'."
        )
    feedback_on = (objective,) if name == EXCHANGE and not factory else ()
    evaluator = AllocationEvaluator(scenario, objective, **settings.solving, feedback_on=feedback_on)
    model = evaluator.model
    space = space_of(model, limits)
    require_benefits(evaluator, objective)
    kept = None if settings.checkpoint is None else Checkpoint(settings.checkpoint, evaluator)
    opening = [*model.problem.notices, *(kept.notices if kept else ())]
    if (kind := scenario.settings.policy.kind) != "permits":
        opening.append(f"The search is under the policy 'permits', not the scenario's own '{kind}'.")
    if not space.holds(model.given):
        opening.append("The scenario's own allocation breaks the limits, so it was moved within them.")
    if (policy := scenario.settings.policy).auctioned and policy.permits is None:
        opening.append(
            "The new permits column leaves out those that are auctioned; to use it, set policy.permits = "
            f"{scenario.issued_permits}."
        )
    announce(opening)

    cache = EvaluationCache(evaluator, int(settings.budget), int(settings.jobs), kept)
    local: list[str] = []
    with cache.running(f"{name}, {objective.name}", settings.progress):
        if factory:
            first = initial_points(space, model.given, seed)
            bound, exhausted = None, ask_and_tell(factory, space, cache, first, seed)
        else:
            if name == EXCHANGE:
                bound = Exchange(cache, space, objective, seed).run()
            else:
                from parkpermit.surrogate.mpec import search_mpec

                bound, local = None, search_mpec(cache, space, objective)
            exhausted = not len(space.transfers(cache.best.point)[0])
        require_a_value(cache)
        best, seconds = cache.best, time.perf_counter() - began
        result = cache.result_of(best)
        usual = baseline_rules(model, space) if settings.extras else {}
        rules = {rule: cache.aside(point) for rule, point in usual.items()}
        rotates = settings.extras and objective == EQUITY and scenario.settings.equity.sharing == "fixed"
        rotation = rotation_beside(result, evaluator, space) if rotates else None

    closing = [*result.equilibrium.notices, *local, *closing_notices(cache, exhausted, rules)]
    if bound is not None and math.isclose(bound, best.value, rel_tol=_MEETS, abs_tol=_MEETS):
        bound, allowed = best.value, " within the limits" * bool(limits)
        closing.append(f"This allocation is proven optimal: no other{allowed} is fairer by this measure.")
    elif bound is not None and bound > best.value:  # the solves were too rough for the proof
        bound = None
    verification: Mapping[str, Any] = NOT_ASKED
    if settings.verify and (verification := verify_result(result, settings.functions))["status"] != "agrees":
        closing.append(f"The best allocation has no second solve to confirm it: {verification['reason']}")
    closing += [str(rotation)] if rotation else []
    announce(closing)

    allocations = {label: each.point for label, each in {"best": best, **rules}.items()}
    allocations |= {"rotation": rotation.permits} if rotation else {}
    return SearchResult(
        result=result,
        objective=objective.name,
        maximize=objective.maximize,
        method=name,
        seed=seed,
        budget=int(settings.budget),
        limits=limits,
        value=best.value,
        bound=bound,
        search_seconds=seconds,
        history=history_table(cache, permits_table(cache.history, model.rows)),
        baselines=baselines_table(rules),
        allocations=row_names(model.scenario).assign(**allocations),
        rotation=rotation,
        verification=verification,
        notices=(*opening, *closing),
    )
