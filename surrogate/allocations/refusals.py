"""Why a search over allocations has no answer."""

import numpy as np

from parkpermit.errors import InputError, SolverError
from parkpermit.models.equity import MEASURES
from parkpermit.surrogate.allocations.evaluation import AllocationEvaluator
from parkpermit.surrogate.allocations.structure import given_result
from parkpermit.surrogate.cache import EvaluationCache
from parkpermit.surrogate.evaluation import OK, UNDEFINED
from parkpermit.surrogate.objectives import EQUITY, WELFARE_MEASURES, Objective

Cache = EvaluationCache[AllocationEvaluator]


def require_benefits(evaluator: AllocationEvaluator, objective: Objective) -> None:
    """No allocation can mend a scenario that has no equilibrium without sharing."""
    basis = evaluator.scenario.settings.equity.basis
    of_gains = objective == EQUITY and basis in ("benefit", "surplus")
    needed = ("surplus" if basis == "surplus" else "welfare") if of_gains else objective.name
    why_not = given_result(evaluator.model).undefined.get(needed)
    if why_not and (of_gains or objective in WELFARE_MEASURES):
        raise InputError(
            f"The objective '{objective.name}' is undefined for every allocation: {why_not.rstrip('.')}. "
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
        if not (cache.evaluator.feedback_on or cache.evaluator.scenario.settings.variants):
            message += " Or try method 'exchange', which steers toward allocations that have a value."
    raise InputError(message)


def _working_measures(evaluator: AllocationEvaluator) -> str:
    given, own = given_result(evaluator.model), evaluator.scenario.settings.equity.basis
    for basis in dict.fromkeys((own, "cost", "benefit", "surplus")):
        if working := [measure for measure in MEASURES if given.measure(measure, basis) is not None]:
            return (
                f'With equity.basis = "{basis}", these values of equity.measure work: {", ".join(working)}.'
            )
    return "No equity measure is defined here."
