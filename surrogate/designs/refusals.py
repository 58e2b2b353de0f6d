"""Why a search over designs has no answer."""

import numpy as np

from parkpermit.errors import InputError, NoEquilibriumError, ParkPermitError, SolverError, some_of
from parkpermit.surrogate.cache import EvaluationCache
from parkpermit.surrogate.designs.evaluation import DesignEvaluator
from parkpermit.surrogate.evaluation import OK, Evaluation

Cache = EvaluationCache[DesignEvaluator]


def require_a_design(cache: Cache) -> None:
    """A design that misses a requirement is never handed out as the best."""
    history, evaluator, best = cache.answers, cache.evaluator, cache.best
    solved = [each for each in history if each.quantities]
    tried = f"{len(cache.history)} designs tried"
    if not solved:
        try:
            evaluator.result(best.point)
        except ParkPermitError as error:
            kind = SolverError if isinstance(error, SolverError) else NoEquilibriumError
            raise kind(f"None of the {tried} could be solved. At {_words(cache, best)}: {error}") from None
    if not (scored := [each for each in solved if each.status == OK]):
        reason = (solved or history)[0].reason
        raise InputError(f"The objective '{evaluator.objective.name}' has no value in the {tried}: {reason}")
    for requirement in cache.requirements:
        if all(np.isnan(requirement.excess(each.quantities or {})) for each in scored):
            raise InputError(
                f"The requirement '{requirement}' cannot be judged: none of the {tried} has a value for "
                f"{requirement.quantity}, under the policy '{evaluator.kind}'. Leave it out."
            )
    if not cache.meets(best):
        values = best.quantities or {}
        had = ", ".join(
            f"{each.quantity} {values.get(each.quantity, np.nan):.6g}" for each in cache.requirements
        )
        raise NoEquilibriumError(
            f"None of the {tried} meets {' and '.join(map(str, cache.requirements))}. The nearest is "
            f"{_words(cache, best)}, with {had}. Ease the requirement, widen the ranges, or raise the budget."
        )


def _words(cache: Cache, evaluation: Evaluation) -> str:
    return some_of(f"{key}={x:.12g}" for key, x in cache.evaluator.box.named(evaluation.point).items())
