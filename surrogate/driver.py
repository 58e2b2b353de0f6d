"""The one course of every search: evaluate, take the best point, confirm it, and say what is to be said."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from parkpermit.execution.executor import Executor
from parkpermit.notices import announce
from parkpermit.solvers import Result
from parkpermit.surrogate.cache import AnyEvaluator, EvaluationCache
from parkpermit.surrogate.checkpoint import Checkpoint
from parkpermit.surrogate.domain import Domain, Points
from parkpermit.surrogate.evaluation import FAILED, OK, UNDEFINED, Evaluation
from parkpermit.surrogate.requirements import Requirement
from parkpermit.surrogate.result import SearchResult
from parkpermit.surrogate.settings import SearchSettings
from parkpermit.surrogate.verification import NOT_ASKED, verify_result

_ROUNDING = 1e-7  # relative
AnyDomain = TypeVar("AnyDomain", bound=Domain)


@dataclass(frozen=True)
class Findings:
    """What a method knows at its end, beyond its evaluations."""

    exhausted: bool = False  # every point was tried
    bound: float | None = None  # no point has a lower value
    notices: Sequence[str] = ()
    local: bool = False  # the answer is the end of a descent, and is set beside the optimum


class Search(ABC, Generic[AnyEvaluator, AnyDomain]):
    """A method is a function of this, which evaluates points of `domain` through `cache`."""

    start: Points | None  # the scenario's own point, to begin with

    def __init__(
        self,
        evaluator: AnyEvaluator,
        domain: AnyDomain,
        settings: SearchSettings,
        notices: Sequence[str],
        requirements: Sequence[Requirement] = (),
    ) -> None:
        self._began = time.perf_counter()
        self.evaluator, self.domain, self.settings = evaluator, domain, settings
        self.objective = evaluator.objective
        executor = Executor(settings.jobs, settings.scheduler)
        stored = None if settings.checkpoint is None else Checkpoint(settings.checkpoint, evaluator)
        self.cache = EvaluationCache(evaluator, settings.budget, executor, stored, requirements)
        self._opening = [*notices, *(stored.notices if stored else ())]
        announce(self._opening)

    @abstractmethod
    def require_an_answer(self) -> None:
        """Raises, with the reason, if no point that was tried will do."""

    @abstractmethod
    def _conclude(
        self, result: Result, findings: Findings, notices: list[str]
    ) -> Callable[..., SearchResult]:
        """The result, but for the fields that all searches fill alike. It adds to `notices`."""

    def run(self, name: str, method: Callable[[Self], Findings]) -> SearchResult:
        cache, settings = self.cache, self.settings
        with cache.running(f"{name}, {self.objective.name}", settings.progress):
            findings = method(self)
            self.require_an_answer()
            seconds = time.perf_counter() - self._began
            result = cache.result_of(cache.best)
            notices = [*result.notices, *findings.notices, *self._tally(findings.exhausted)]
            finish = self._conclude(result, findings, notices)
        verification: dict[str, Any] = NOT_ASKED
        if settings.verify:
            verification = verify_result(result, settings.functions)
            if verification["status"] != "agrees":
                noun, reason = self.evaluator.noun, verification["reason"]
                notices.append(f"The best {noun} has no second solve to confirm it: {reason}")
        announce(notices)
        return finish(
            result=result,
            objective=self.objective.name,
            maximize=self.objective.maximize,
            method=name,
            seed=int(settings.seed),
            budget=int(settings.budget),
            value=cache.best.value,
            search_seconds=seconds,
            verification=verification,
            notices=tuple(dict.fromkeys([*self._opening, *notices])),
        )

    def beats_the_best(self, other: Evaluation) -> bool:
        best = self.cache.best
        return self.cache.loss(other) < self.cache.loss(best) - _ROUNDING * abs(best.value)

    @property
    def is_constant(self) -> bool:
        values = [each.value for each in self.cache.history if each.status == OK and not each.smoothing]
        return len(values) > 1 and bool(np.ptp(values) <= _ROUNDING * max(map(abs, values)))

    def _tally(self, exhausted: bool) -> Iterator[str]:
        """Where the evaluations came from, and how many have no value."""
        history, noun, name = self.cache.history, self.evaluator.noun, self.objective.name
        if self.cache.reused:
            yield f"{self.cache.reused} of the {len(history)} evaluations came from the checkpoint."
        if exhausted and len(history) > 1:
            yield f"There are only {len(history)} {noun}s, and all were tried."
        for status, what in ((FAILED, "failed"), (UNDEFINED, f"have no value for '{name}'")):
            if some := [each for each in history if each.status == status and not each.smoothing]:
                share = f"{len(some)} of the {len(history)} evaluations"
                yield f"{share} {what}, and rank last. The first: {some[0].reason}"
        if self.is_constant:
            yield f"The objective '{name}' is constant: it was the same for every {noun} tried."
