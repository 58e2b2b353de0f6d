"""Solving a Pyomo model again and again, correcting its costs, until the exact model is satisfied."""

import sys
import time
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.models.formulations import Model
from parkpermit.models.formulations.values import correct_at
from parkpermit.models.solution import Solution
from parkpermit.solvers.algebraic.backends.backend import Run, Session
from parkpermit.solvers.check import residual_of
from parkpermit.solvers.settings import SolverSettings

_AIM = 0.01  # of the tolerance: the last rounds are cheap, and prices need them
_MOST_ROUNDS = 150
_PATIENCE = 40  # rounds without a new best
_MEMORY = 12


class Effort:
    """What one solve has spent, over all its models, starts and rounds."""

    def __init__(self, settings: SolverSettings) -> None:
        self.settings = settings
        self.began = time.monotonic()
        self.iterations: int | None = None
        self.runs = 0
        self.status = "not run"

    @property
    def seconds_left(self) -> float | None:
        limit = self.settings.time_limit
        return None if limit is None else limit - (time.monotonic() - self.began)

    @property
    def spent(self) -> bool:
        return self.seconds_left is not None and self.seconds_left <= 0

    def run(self, session: Session, options: Mapping[str, object]) -> Run:
        seconds = self.seconds_left
        if seconds is not None and seconds <= 0:
            self.status = "time limit"
            return Run(self.status, None, False)
        with redirect_stdout(sys.stderr):
            run = session.run({**options, **self.settings.options}, seconds, self.settings.log)
        self.runs, self.status = self.runs + 1, run.status
        if run.iterations is not None:
            self.iterations = (self.iterations or 0) + run.iterations
        return run


def settle(
    model: Model,
    session: Session,
    read: Callable[[], Solution],
    options: Mapping[str, object],
    warm: Mapping[str, object],
    effort: Effort,
) -> float:
    """Runs the correction rounds from the model's values, and returns the residual of those it leaves."""
    problem, tolerance = model.layout.problem, effort.settings.tolerance
    mixer, best, best_round = _Anderson(), np.inf, 0
    for number in range(_MOST_ROUNDS):
        run = effort.run(session, {**options, **warm} if number else options)
        if number and warm and not run.finished:
            run = effort.run(session, options)
        solution = read()
        residual = residual_of(problem, solution)
        if effort.settings.log:
            print(f"correction round {number + 1}: residual {residual:.3e}", file=sys.stderr)
        stalled = residual > 0.9 * best and residual <= 0.5 * tolerance
        if residual <= _AIM * tolerance or stalled or not run.finished:
            break
        if residual < 0.9 * best:
            best, best_round = residual, number
        loads = np.maximum(problem.levels_of(solution)[problem.resources.loads], 0.0)
        if number - best_round >= _PATIENCE or number == _MOST_ROUNDS - 1 or not np.isfinite(loads).all():
            break
        if (number - best_round) % 10 >= 5:  # mixing has stalled: repeat plainly for a while
            mixer = _Anderson()
        correct_at(model, mixer.next(loads))
    return residual


class _Anderson:
    """The loads at which to correct next: the mix of recent answers that best cancels their changes.

    Plain repetition is slow where drivers' values of time are far apart.
    """

    def __init__(self) -> None:
        self.asked: Floats | None = None
        self.history: list[tuple[Floats, Floats]] = []

    def next(self, answer: Floats) -> Floats:
        if self.asked is not None:
            self.history = [*self.history[-_MEMORY:], (answer, answer - self.asked)]
        if len(self.history) > 1:
            answers, changes = (np.diff(column, axis=0).T for column in zip(*self.history, strict=True))
            answer = answer - answers @ np.linalg.lstsq(changes, self.history[-1][1], rcond=1e-8)[0]
        self.asked = np.maximum(answer, 0.0)
        return self.asked
