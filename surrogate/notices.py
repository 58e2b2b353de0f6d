"""What a finished search has to say in words."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from parkpermit.errors import InputError, SolverError
from parkpermit.models.equity import MEASURES, UndefinedMeasure
from parkpermit.surrogate.cache import EvaluationCache
from parkpermit.surrogate.evaluation import FAILED, OK, UNDEFINED, AllocationEvaluator, Evaluation
from parkpermit.surrogate.objectives import EQUITY, WELFARE_MEASURES, Objective

ROUNDING = 1e-7  # relative
Cache = EvaluationCache[AllocationEvaluator]


def require_benefits(evaluator: AllocationEvaluator, objective: Objective) -> None:
    """No allocation can mend a scenario that has no equilibrium without sharing."""
    baseline, basis = evaluator.model.reference.baseline(), evaluator.model.scenario.settings.equity.basis
    if isinstance(baseline, str) and (
        objective in WELFARE_MEASURES or (objective == EQUITY and basis != "cost")
    ):
        raise InputError(
            f"The objective '{objective.name}' is undefined for every allocation: {baseline} "
            f"{_working_measures(evaluator)}"
        )


def require_a_value(cache: Cache) -> None:
    if cache.best.status == OK:
        return
    objective, count = cache.evaluator.objective, len(cache.history)
    undefined = [each for each in cache.history if each.status == UNDEFINED]
    if not undefined:
        solved = any(
            not np.isnan([each.equity, each.welfare, each.permit_price]).all() for each in cache.history
        )
        error = InputError if solved else SolverError
        raise error(
            f"All {count} evaluations of '{objective.name}' failed. The first: {cache.history[0].reason}"
        )
    message = f"The objective '{objective.name}' is undefined for all {count} allocations tried: "
    message += f"{undefined[0].reason}."
    if objective.built_in:
        message += f" {_working_measures(cache.evaluator)}"
        if not cache.evaluator.feedback_on:
            message += " Or try method 'exchange', which steers toward allocations that have a value."
    raise InputError(message)


def _working_measures(evaluator: AllocationEvaluator) -> str:
    accounts, own = evaluator.model.reference.accounts, evaluator.model.scenario.settings.equity.basis

    def works(measure: str, basis: str) -> bool:
        try:
            accounts.inequity(measure, basis)
        except UndefinedMeasure:
            return False
        return True

    for basis in dict.fromkeys((own, "cost", "benefit", "surplus")):
        if working := [measure for measure in MEASURES if works(measure, basis)]:
            return (
                f'With equity.basis = "{basis}", these values of equity.measure work: {", ".join(working)}.'
            )
    return "No equity measure is defined here."


def tally(cache: EvaluationCache[Any], exhausted: bool) -> Iterator[str]:
    """Where the evaluations came from, and how many have no value."""
    objective, history = cache.evaluator.objective, cache.history
    if cache.reused:
        yield f"{cache.reused} of the {len(history)} evaluations came from the checkpoint."
    if exhausted and len(history) > 1:
        yield f"There are only {len(history)} {cache.evaluator.noun}s, and all were tried."
    for status, what in ((FAILED, "failed"), (UNDEFINED, f"have no value for '{objective.name}'")):
        if some := [each for each in history if each.status == status]:
            share = f"{len(some)} of the {len(history)} evaluations"
            yield f"{share} {what}, and rank last. The first: {some[0].reason}"


def is_constant(cache: EvaluationCache[Any]) -> bool:
    values = [each.value for each in cache.history if each.status == OK]
    return len(values) > 1 and bool(np.ptp(values) <= ROUNDING * max(map(abs, values)))


def closing_notices(cache: Cache, exhausted: bool, rules: Mapping[str, Evaluation]) -> Iterator[str]:
    objective, best = cache.evaluator.objective, cache.best
    yield from tally(cache, exhausted)
    if exhausted and len(cache.history) == 1:
        yield f"There is only one allocation of {cache.evaluator.model.total} permits: nothing to choose."
    if objective in WELFARE_MEASURES and cache.evaluator.independent:
        yield (
            "Welfare is constant: holding a permit changes nobody's choice here, so the equilibrium does not "
            "depend on the allocation, and every allocation is as good as any other."
        )
    elif is_constant(cache):
        yield f"The objective '{objective.name}' is constant: it was the same for every allocation tried."
    elif rules:
        rule = min(rules, key=lambda rule: cache.loss(rules[rule]))
        if cache.loss(rules[rule]) < cache.loss(best) - ROUNDING * abs(best.value):
            other = ", or use exchange" * (objective.built_in and not cache.evaluator.feedback_on)
            yield (
                f"The rule '{rule}' does better than this search: {rules[rule].value:.7g} against "
                f"{best.value:.7g}. Give it a larger budget{other}."
            )
