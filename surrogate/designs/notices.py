"""What a finished search over designs has to say in words."""

from collections.abc import Iterator

import numpy as np

from parkpermit.errors import InputError, NoEquilibriumError, ParkPermitError, SolverError
from parkpermit.scenarios.keys import changes_the_baseline
from parkpermit.surrogate.cache import EvaluationCache
from parkpermit.surrogate.designs.evaluation import DesignEvaluator
from parkpermit.surrogate.evaluation import OK, Evaluation
from parkpermit.surrogate.notices import ROUNDING, is_constant, tally
from parkpermit.surrogate.quantities import GAINS

Cache = EvaluationCache[DesignEvaluator]


def require_a_design(cache: Cache) -> None:
    """A design that misses a requirement is never handed out as the best."""
    history, evaluator, best = cache.history, cache.evaluator, cache.best
    solved, tried = [each for each in history if each.quantities], f"{len(history)} designs tried"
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


def closing_notices(cache: Cache, exhausted: bool, given: Evaluation | None) -> Iterator[str]:
    evaluator, best = cache.evaluator, cache.best
    objective, box = evaluator.objective, evaluator.box
    yield from tally(cache, exhausted)
    if is_constant(cache):
        yield f"The objective '{objective.name}' is constant: it was the same for every design tried."
        return
    for key, value, low, high in zip(box.keys, best.point, box.lower, box.upper, strict=True):
        if value == high or value == low != 0:
            end = "upper" if value == high else "lower"
            yield f"{key} is at the {end} end of its range, {value:.12g}; a wider range may do better."
    if given and cache.loss(given) < cache.loss(best) - ROUNDING * abs(best.value):
        yield (
            f"The scenario as given does better than this search: {given.value:.7g} against "
            f"{best.value:.7g}. Widen the ranges, or raise the budget."
        )
    named = {objective.quantity, *(each.quantity for each in cache.requirements)}
    moving = [key for key in box.keys if changes_the_baseline(key)]
    if moving and (gains := [name for name in GAINS if name in named]):
        yield (
            f"{gains[0]} is a gain over no sharing with the same {', '.join(moving)}, so a design can also "
            "score by making no sharing worse. The objective 'social_cost' compares designs with each other."
        )


def _words(cache: Cache, evaluation: Evaluation) -> str:
    return ", ".join(f"{key}={x:.12g}" for key, x in cache.evaluator.box.named(evaluation.point).items())
