"""Solving a Pyomo model again and again, correcting its costs, until its check is satisfied."""

import sys
import time
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.models.formulations import Model
from parkpermit.models.formulations.values import correct_at, solution_of
from parkpermit.solvers.algebraic.backends.backend import Attempt, Ending, Session
from parkpermit.solvers.mixing import Anderson
from parkpermit.solvers.settings import SolverSettings

_AIM = 0.01  # of the tolerance: the last rounds are cheap, and prices need them
_MOST_ROUNDS = 150
_PATIENCE = 40  # rounds without a new best


class Effort:
    """What one solve has spent, over all its models, starts and rounds."""

    def __init__(self, settings: SolverSettings) -> None:
        self.settings = settings
        self.began = time.monotonic()
        self.iterations: int | None = None
        self.runs = 0
        self.last = Attempt("not run", None, Ending.NO_ANSWER)

    @property
    def seconds_left(self) -> float | None:
        limit = self.settings.time_limit
        return None if limit is None else limit - (time.monotonic() - self.began)

    @property
    def spent(self) -> bool:
        return self.seconds_left is not None and self.seconds_left <= 0

    def run(self, session: Session, options: Mapping[str, object]) -> Attempt:
        seconds = self.seconds_left
        if seconds is not None and seconds <= 0:
            self.last = Attempt("time limit", None, Ending.NO_ANSWER)
            return self.last
        with redirect_stdout(sys.stderr):
            self.last = run = session.run({**options, **self.settings.options}, seconds, self.settings.log)
        self.runs += 1
        if run.iterations is not None:
            self.iterations = (self.iterations or 0) + run.iterations
        return run


def settle(
    model: Model,
    session: Session,
    measure: Callable[[Model], float],
    options: Mapping[str, object],
    warm: Mapping[str, object],
    effort: Effort,
) -> float:
    """Runs the correction rounds from the model's values, and returns the residual of those it leaves."""
    tolerance = effort.settings.tolerance
    mixer, best, best_round, before = Anderson(), np.inf, 0, loads_of(model)
    for number in range(_MOST_ROUNDS):
        run = effort.run(session, {**options, **warm} if number else options)
        if number and warm and not run.finished:
            run = effort.run(session, options)
        if not run.answered:  # the values are only the start, however good that was
            return np.inf
        residual = measure(model)
        if effort.settings.log:
            print(f"correction round {number + 1}: residual {residual:.3e}", file=sys.stderr)
        stalled = residual > 0.9 * best and residual <= 0.5 * tolerance
        # A global solver is stopped by a limit long after it has found the point, so its rounds go on.
        gave_up = effort.spent or (not run.finished and (bool(warm) or residual > 0.9 * best))
        if residual <= _AIM * tolerance or stalled or gave_up:
            break
        if residual < 0.9 * best:
            best, best_round = residual, number
        loads = loads_of(model)
        if number - best_round >= _PATIENCE or number == _MOST_ROUNDS - 1 or not np.isfinite(loads).all():
            break
        if number > best_round + 1 and np.allclose(loads, before, rtol=1e-10, atol=1e-9):
            break  # whatever is still wrong, corrections will not mend it
        if (number - best_round) % 10 >= 5:  # mixing has stalled: repeat plainly for a while
            mixer = Anderson()
        correct_at(model, mixer.next(before := loads))
    return residual


def loads_of(model: Model) -> Floats:
    """The unknowns that the corrections rest on: the loads, and the queues. Other prices are left at 0."""
    unknowns = solution_of(model).unknowns
    is_read = np.arange(len(unknowns)) < len(model.layout.problem.delays)
    is_read[[queue.number for queue in model.layout.queues]] = True
    return np.where(is_read, np.maximum(unknowns, 0.0), 0.0)
