"""From a scenario and some ranges to the best design."""

import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.errors import InputError
from parkpermit.notices import announce
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.ranges import Ranges
from parkpermit.surrogate.allocation_limits import Key, Range, require_matches, row_names
from parkpermit.surrogate.cache import EvaluationCache
from parkpermit.surrogate.checkpoint import Checkpoint
from parkpermit.surrogate.designs.evaluation import DesignEvaluator
from parkpermit.surrogate.designs.kriging import DesignKriging
from parkpermit.surrogate.designs.notices import closing_notices, require_a_design
from parkpermit.surrogate.designs.ranges import box_of, own_values, policy_for, require_possible_ends
from parkpermit.surrogate.designs.result import DesignResult
from parkpermit.surrogate.methods import BATCH, ask_and_tell, method_of
from parkpermit.surrogate.objectives import Objective, objective_of
from parkpermit.surrogate.quantities import GAINS, quantity_of
from parkpermit.surrogate.requirements import Requirement
from parkpermit.surrogate.result import SearchResult, baselines_table, history_table
from parkpermit.surrogate.sampling import initial_points
from parkpermit.surrogate.settings import SearchSettings
from parkpermit.surrogate.verification import NOT_ASKED, verify_result

_PATIENCE, _PATIENCE_PER_KEY = 60, 15  # designs in a row that gain nothing, before the search ends
_ALWAYS_SHOWN = ("social_welfare", "social_welfare_free_rationing", "revenue", "gini")


def search_designs(
    scenario: Scenario,
    objective: Objective,
    ranges: Ranges,
    requirements: Sequence[Requirement],
    allocate: str | None,
    limits: Sequence[tuple[Key, Range]],
    settings: SearchSettings,
) -> SearchResult:
    began, seed = time.perf_counter(), int(settings.seed)
    name, factory = method_of(settings.method)
    if factory is None:
        raise InputError(
            f"Method '{name}' searches allocations only. Use 'kriging' for a design, and add "
            "--allocate equity to optimise the allocation at each one."
        )
    (box, flattened), inner = box_of(scenario, ranges), _inner_objective(scenario, allocate, limits)
    kind, opening = policy_for(scenario, box, inner is not None)
    require_possible_ends(scenario, box, kind)
    if kind == "none" and objective.quantity in GAINS:
        raise InputError(
            f"'{objective.name}' is a gain over no sharing, and so 0 under the scenario's policy 'none'. "
            "Use the objective 'social_cost', or set policy.kind."
        )
    evaluator = DesignEvaluator(scenario, objective, box, kind, inner, limits, settings)
    kept = None if settings.checkpoint is None else Checkpoint(settings.checkpoint, evaluator)
    opening += [*flattened, *(kept.notices if kept else ())]
    announce(opening)

    own = own_values(scenario, box)
    start = own if ((box.lower <= own) & (own <= box.upper)).all() else None
    cache = EvaluationCache(evaluator, int(settings.budget), int(settings.jobs), kept, requirements)
    # A generation needs its whole population; any other method does best with the latest news.
    count, batch = (BATCH, BATCH) if name == "ga" else (2 * box.size + 5, 1)
    factory = partial(DesignKriging, cache=cache) if name == "kriging" else factory
    with cache.running(f"{name}, {objective.name}", settings.progress):
        reference = evaluator.reference  # now, so that workers need not each solve it
        first = initial_points(box, start, seed, count)
        patience = max(_PATIENCE, _PATIENCE_PER_KEY * box.size)
        exhausted = ask_and_tell(factory, box, cache, first, seed, batch, patience)
        require_a_design(cache)
        best, seconds = cache.best, time.perf_counter() - began
        result = cache.result_of(best)
        given = evaluator.scored(own, reference) if reference and settings.extras else None

    closing = [*result.notices, *closing_notices(cache, exhausted, given)]
    verification: Mapping[str, Any] = NOT_ASKED
    if settings.verify and (verification := verify_result(result, settings.functions))["status"] != "agrees":
        closing.append(f"The best design has no second solve to confirm it: {verification['reason']}")
    announce(closing)

    named = [each.quantity for each in requirements]
    shown = list(dict.fromkeys([*_ALWAYS_SHOWN, *named]))
    designs = pd.DataFrame([box.named(each.point) for each in cache.history])
    rules = {"as given": given} if given else {}
    names = row_names(result.scenario)
    return DesignResult(
        result=result,
        objective=objective.name,
        maximize=objective.maximize,
        method=name,
        seed=seed,
        budget=int(settings.budget),
        limits=limits,
        value=best.value,
        bound=None,
        search_seconds=seconds,
        history=history_table(cache, designs.assign(feasible=list(map(cache.meets, cache.history))), shown),
        baselines=baselines_table(rules, shown),
        allocations=names.assign(
            **{"best": result.scenario.permits[names.index], "as given": scenario.permits[names.index]}
        ),
        rotation=None,
        verification=verification,
        notices=(*opening, *closing),
        design=box.named(best.point),
        ranges={key: (box.named(box.lower)[key], box.named(box.upper)[key]) for key in box.keys},
        own_design={key: None if np.isnan(x) else float(x) for key, x in zip(box.keys, own, strict=True)},
        requirements=pd.DataFrame(
            [(str(each), each.quantity, quantity_of(result, each.quantity)) for each in requirements],
            columns=["requirement", "quantity", "value"],
        ),
        allocate=allocate,
    )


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
