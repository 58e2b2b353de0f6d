"""From a scenario to its best allocation, by any method."""

import math
import os
import time
from collections.abc import Callable, Mapping
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.errors import InputError
from parkpermit.models.costs import CostFunctions
from parkpermit.notices import announce
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result, SolverSettings
from parkpermit.surrogate.allocation_limits import ROW_NAMES, Limits, listed, space_of
from parkpermit.surrogate.baselines import baseline_rules
from parkpermit.surrogate.cache import EvaluationCache
from parkpermit.surrogate.checkpoint import Checkpoint
from parkpermit.surrogate.evaluation import AllocationEvaluator, Evaluation
from parkpermit.surrogate.exchange.search import Exchange
from parkpermit.surrogate.methods import MethodFactory, ask_and_tell, method_of
from parkpermit.surrogate.notices import closing_notices, require_a_value, require_benefits
from parkpermit.surrogate.objectives import EQUITY, objective_of
from parkpermit.surrogate.result import SearchResult, table_of
from parkpermit.surrogate.rotation import rotation_beside
from parkpermit.surrogate.sampling import initial_points
from parkpermit.surrogate.verification import verify_result

_MEETS = 1e-7  # a bound this near the value meets it


def optimize(
    scenario: Scenario,
    objective: str | Callable[[Result], float | None] = "equity",
    method: str | MethodFactory = "kriging",
    budget: int = 600,
    seed: int = 0,
    *,
    jobs: int = 1,
    limits: Limits | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = False,
    verify: bool = True,
    extras: bool = True,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    functions: CostFunctions | None = None,
) -> SearchResult:
    """The best allocation of the scenario's permits that is found in at most `budget` solves.

    objective: `equity`, `welfare`, a registered name, or a function of a result to minimise.
    method: `kriging`, `rbf`, `ga`, `exchange`, a registered name, or a factory as for `register_method`.
    jobs: how many processes solve a batch; -1 for one on each core. The result does not depend on it.
    limits: least and most permits, as texts for `parse_limit` or as a mapping of what it returns.
    checkpoint: a file in which to keep finished evaluations, and from which to resume.
    progress: whether to show a bar on standard error.
    verify: whether to solve the best allocation once more, by Pyomo and Ipopt.
    extras: whether to work out the baseline rules and rotation, in up to four solves beyond the budget.

    Raises `InputError`, `NoEquilibriumError` or `SolverError`.
    """
    began = time.perf_counter()
    goal, (name, factory), ranges = objective_of(objective), method_of(method), listed(limits)
    jobs = (os.cpu_count() or 1) if jobs == -1 else jobs
    require_whole(budget=(budget, 1), seed=(seed, 0), jobs=(jobs, 1))
    if factory is None and not goal.built_in:
        raise InputError(
            f"Method '{name}' optimises equity or welfare only; use 'kriging' for '{goal.name}'."
        )
    evaluator = AllocationEvaluator(
        scenario, goal, formulation, solver, functions, () if factory else (goal,)
    )
    model = evaluator.model
    space = space_of(model, ranges)
    require_benefits(evaluator, goal)
    kept = None if checkpoint is None else Checkpoint(checkpoint, evaluator)
    opening = [*model.problem.notices, *(kept.notices if kept else ())]
    if (kind := scenario.settings.policy.kind) != "permits":
        opening.append(f"The search is under the policy 'permits', not the scenario's own '{kind}'.")
    if not space.holds(model.given):
        opening.append("The scenario's own allocation breaks the limits, so it was moved within them.")
    announce(opening)

    cache = EvaluationCache(evaluator, int(budget), int(jobs), kept)
    with cache.running(f"{name}, {goal.name}", progress):
        if factory:
            bound, exhausted = (
                None,
                ask_and_tell(factory, space, cache, initial_points(space, model.given, seed), seed),
            )
        else:
            bound = Exchange(cache, space, goal, seed).run()
            exhausted = not len(space.transfers(cache.best.point)[0])
        require_a_value(cache)
        best, seconds = cache.best, time.perf_counter() - began
        result = evaluator.result(best.point)
        rules = {rule: cache.aside(each) for rule, each in baseline_rules(model, space).items() if extras}
        rotates = extras and goal == EQUITY and scenario.settings.equity.sharing == "fixed"
        rotation = rotation_beside(result, evaluator, space) if rotates else None

    verification: Mapping[str, Any] = {"status": "skipped", "reason": "it was not asked for"}
    closing = [*result.equilibrium.notices, *closing_notices(cache, exhausted, rules)]
    if bound is not None and math.isclose(bound, best.value, rel_tol=_MEETS, abs_tol=_MEETS):
        bound, allowed = best.value, " within the limits" * bool(ranges)
        closing.append(f"This allocation is proven optimal: no other{allowed} is fairer by this measure.")
    elif bound is not None and bound > best.value:  # the solves were too rough for the proof
        bound = None
    if verify and (verification := verify_result(result, functions))["status"] != "agrees":
        closing.append(f"The best allocation has no second solve to confirm it: {verification['reason']}")
    closing += [str(rotation)] if rotation else []
    announce(closing)

    allocations = {label: each.point for label, each in {"best": best, **rules}.items()}
    allocations |= {"rotation": rotation.permits} if rotation else {}
    names = model.scenario.demand.iloc[model.rows][[*ROW_NAMES, "users"]]
    return SearchResult(
        result=result,
        objective=goal.name,
        maximize=goal.maximize,
        method=name,
        seed=int(seed),
        budget=int(budget),
        limits=ranges,
        value=best.value,
        bound=bound,
        search_seconds=seconds,
        history=_history(cache),
        baselines=_baselines(rules),
        allocations=names.assign(**allocations),
        rotation=rotation,
        verification=verification,
        notices=(*opening, *closing),
    )


def require_whole(**numbers: tuple[object, int]) -> None:
    """Each keyword gives an argument's value, and the least that it may be."""
    problems = [
        f"{name} is {value!r}; give a whole number, at least {least}."
        for name, (value, least) in numbers.items()
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least
    ]
    if problems:
        raise InputError(problems)


def _history(cache: EvaluationCache) -> pd.DataFrame:
    history, sign = table_of(cache.history, cache.evaluator.model.rows), cache.evaluator.objective.sign
    history.insert(0, "evaluation", np.arange(1, len(history) + 1))
    history.insert(2, "best", sign * np.fmin.accumulate(sign * history["value"].to_numpy()))
    return history


def _baselines(rules: Mapping[str, Evaluation]) -> pd.DataFrame:
    table = table_of(list(rules.values()))
    table.insert(0, "rule", list(rules))
    return table
