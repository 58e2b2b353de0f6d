"""The one cache of evaluations: it keeps the budget, the order, the checkpoint and the progress bar."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Generic, TypeVar

import numpy as np

from parkpermit.errors import SolverError
from parkpermit.execution.executor import Executor
from parkpermit.execution.parcel import one_thread
from parkpermit.models.arrays import Floats
from parkpermit.progress import counting
from parkpermit.solvers import Result
from parkpermit.surrogate.checkpoint import Checkpoint
from parkpermit.surrogate.domain import Points, key_of
from parkpermit.surrogate.evaluation import OK, Evaluation, Evaluator
from parkpermit.surrogate.requirements import UNMET, Requirement

_SECONDS_BETWEEN_SAVES = 1.0
_BATCH_FOR_OWN_START = 10  # a batch this large starts from the best point, which costs one more solve
USUAL, INITIAL, SEARCH, PROBE = "rule", "initial", "search", "probe"  # the stages of history.csv
AnyEvaluator = TypeVar("AnyEvaluator", bound=Evaluator)


class EvaluationCache(Generic[AnyEvaluator]):
    """`history` holds each point that the search has asked for once, in the order of asking."""

    def __init__(
        self,
        evaluator: AnyEvaluator,
        budget: int,
        executor: Executor | None = None,
        checkpoint: Checkpoint | None = None,
        requirements: Sequence[Requirement] = (),
    ) -> None:
        self.requirements = requirements
        self.evaluator, self.budget, self.history = evaluator, budget, list[Evaluation]()
        self.reused = 0  # how many of them came from the checkpoint
        self.stages: list[str] = []  # one for each of them
        self._executor = executor or Executor()
        self._checkpoint = checkpoint
        self._saved = time.monotonic()
        stored = checkpoint.evaluations if checkpoint else ()
        self._known = {each.key: each for each in stored if evaluator.is_complete(each)}
        self._asked: dict[bytes, Points | None] = {}  # each with the point that its solve starts from
        self._advance: Callable[[], None] = lambda: None

    @property
    def left(self) -> int:
        return self.budget - len(self.history)

    @property
    def answers(self) -> list[Evaluation]:
        """The history without its probes."""
        return [each for each in self.history if not each.is_probe]

    @property
    def best(self) -> Evaluation:
        return min(self.answers, key=self.loss)

    def loss(self, evaluation: Evaluation) -> float:
        """Lower is better. Points that miss a requirement follow the rest; those with no value are last."""
        if evaluation.status != OK:
            return math.inf
        if not self.requirements:
            return self.evaluator.objective.sign * evaluation.value
        loss, *excess = self.responses(evaluation)
        if all(each <= 0 for each in excess):
            return float(loss)
        return math.inf if np.isnan(excess).any() else UNMET * (1 + float(np.maximum(excess, 0).sum()))

    def meets(self, evaluation: Evaluation) -> bool:
        """Whether it has a value, and meets every requirement."""
        return self.loss(evaluation) < UNMET

    def responses(self, evaluation: Evaluation) -> Floats:
        """The objective's loss, then the excess over each requirement; NaN where there is none."""
        excess = (each.excess(evaluation.quantities or {}) for each in self.requirements)
        return np.array([self.evaluator.objective.sign * evaluation.value, *excess])

    def __contains__(self, point: Points) -> bool:
        return key_of(point) in self._asked

    def evaluate(self, points: Iterable[Points], stage: str = SEARCH) -> list[Evaluation]:
        """The evaluations of those points that are new, as far as the budget goes."""
        new = list({key_of(point): point for point in points if point not in self}.items())[: self.left]
        missing = [point.copy() for key, point in new if key not in self._known]
        self.reused += len(new) - len(missing)
        for _ in range(len(new) - len(missing)):
            self._advance()
        # Chosen from the history alone, so that neither `jobs` nor a resumed run changes the rounding.
        worthwhile = len(new) >= _BATCH_FOR_OWN_START and self.history and self.best.status == OK
        start = self.best.point if worthwhile else None
        for evaluation in self._solve(missing, start) if missing else ():
            self._keep(evaluation)
            self._advance()
        evaluations = [self._known[key] for key, _ in new]
        self._asked |= {key: start for key, _ in new}
        self.history += evaluations
        self.stages += [stage] * len(evaluations)
        return evaluations

    def probe(self, key: bytes, solve: Callable[[], Evaluation]) -> Evaluation:
        """The probe with that key, solved if it is not known. The caller sees to the budget."""
        if key not in self._asked:
            if key in self._known:
                self.reused += 1
            else:
                self._keep(solve())
            self._asked[key] = None
            self.history.append(self._known[key])
            self.stages.append(PROBE)
            self._advance()
        return self._known[key]

    def result_of(self, evaluation: Evaluation) -> Result:
        """A point of the history, solved again just as it was."""
        return self.evaluator.near(self._asked[key_of(evaluation.point)]).result(evaluation.point)

    def aside(self, point: Points) -> Evaluation:
        """An evaluation to show beside the search: no part of its history or its budget."""
        if key_of(point) not in self._known:
            self._keep(self.evaluator(point))
        return self._known[key_of(point)]

    @contextmanager
    def running(self, label: str, progress: bool) -> Iterator[None]:
        # One numerical thread here and in every worker, so that rounding does not depend on `jobs`.
        with self._executor, one_thread(), counting(label, self.budget, progress) as self._advance:
            try:
                yield
            finally:
                if self._checkpoint:
                    self._checkpoint.save()

    def _keep(self, evaluation: Evaluation) -> None:
        self._known[evaluation.key] = evaluation
        if self._checkpoint:
            self._checkpoint.add(evaluation)
            if time.monotonic() - self._saved >= _SECONDS_BETWEEN_SAVES:
                self._checkpoint.save()
                self._saved = time.monotonic()

    def _solve(self, points: list[Points], start: Points | None) -> Iterator[Evaluation]:
        evaluator = self.evaluator.near(start)
        if len(points) == 1:
            yield evaluator(points[0])
            return
        for _, evaluation in self._executor.each(evaluator, points):
            if isinstance(evaluation, SolverError):  # its worker died
                raise evaluation
            yield evaluation
