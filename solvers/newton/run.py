"""The `reduced` formulation's solver: damped Newton steps, with continuation in the logit scales."""

import sys
import time
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveInt, ValidationError

from parkpermit.errors import InputError, SolverError
from parkpermit.models.arrays import Floats
from parkpermit.models.problem import Problem
from parkpermit.models.solution import Solution
from parkpermit.solvers.check import Equilibrium
from parkpermit.solvers.newton.step import Point, Stage, descent, direction
from parkpermit.solvers.response import DenseResponse, Response, response_at
from parkpermit.solvers.settings import SolverSettings

_AIM = 1e-4  # of the tolerance: the last steps are cheap, and prices need them
_GENTLE = 15.0  # a scale times the cost of a trip, up to which a cold start is easy
_STAGE_STEPS = 40
_FINEST = 1e-7  # the relative accuracy of an iterative linear solve


class NewtonOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
    max_iter: PositiveInt = 600
    jacobian: Literal["auto", "dense", "matrix-free"] = "auto"


class _OutOfBudget(Exception):
    pass


def solve_reduced(problem: Problem, settings: SolverSettings, start: Equilibrium | None = None) -> Solution:
    """The best point found, converged or not: the caller checks it."""
    run = _Run(problem, settings)
    with np.errstate(all="ignore"):
        try:
            status = "converged" if (start is not None and run.warm(start)) or run.cold() else "stalled"
        except _OutOfBudget as stop:
            status = str(stop)
    point = run.latest
    solution = problem.solution_at(point.levels, problem.resources.item_flow(point.flow)[:-2])
    size = problem.resources.count
    statistics = {
        "variables": size,
        "constraints": size,
        "iterations": run.iterations,
        "solver_status": status,
    }
    return replace(solution, statistics=statistics)


class _Run:
    latest: Point

    def __init__(self, problem: Problem, settings: SolverSettings) -> None:
        self.problem, self.settings = problem, settings
        try:
            self.options = NewtonOptions.model_validate(dict(settings.options))
        except ValidationError as error:
            raise InputError(
                f"Solver option {fault['loc'][0]}: {fault['msg']}. 'newton' takes max_iter (a whole number) "
                "and jacobian (auto, dense or matrix-free)."
                for fault in error.errors()
            ) from None
        self.deadline = time.monotonic() + (settings.time_limit or np.inf)
        self.iterations = 0

    def warm(self, start: Equilibrium) -> bool:
        stage = Stage(self.problem)
        if start.problem.chain is self.problem.chain and not start.solution.changed:
            # The same costs give the same choices, and nearly the same Jacobian.
            minutes = self.problem.delays.minutes(start.levels[self.problem.resources.loads])
            reusable = self.options.jacobian == "auto" and isinstance(start.response, DenseResponse)
            return self._converge(
                Point(stage, start.levels, minutes, start.loading), start.response if reusable else None
            )
        point = stage.point(np.maximum(self.problem.levels_of(start.solution), 0.0))
        return point is not None and self._converge(point)

    def cold(self) -> bool:
        """Raises the cap on the scales stage by stage, and backs off where a stage proves too hard."""
        problem = self.problem
        levels: Floats = np.zeros(problem.resources.count)
        sharpest = problem.chain.scale.max(initial=0.0)
        point = self._finite_point(Stage(problem), levels)
        cap, solved_cap, growth = _GENTLE / self._trip_cost(point), 0.0, 4.0
        while True:
            stage = Stage(problem, np.inf if 2 * cap >= sharpest else cap)
            if not (stage.exact and point.stage.exact and point.levels is levels):
                point = self._finite_point(stage, levels)
            if self._converge(point):
                if stage.exact:
                    return True
                levels, solved_cap = self.latest.levels, cap
                cap *= growth
            elif not solved_cap:
                cap = min(cap, sharpest) / 8
            elif growth > 1.5:
                growth = np.sqrt(growth)
                cap = min(solved_cap * growth, sharpest / 2.01)
            else:
                return False

    def _finite_point(self, stage: Stage, levels: Floats) -> Point:
        """Where circling is endless at these loads, more congestion ends it."""
        loads, extra = self.problem.resources.loads, 0.25 * self.problem.delays.size
        for _ in range(60):
            if point := stage.point(levels):
                self.latest = point
                return point
            levels = levels.copy()
            levels[loads] += extra
            extra = 1.5 * extra
        raise SolverError(
            "Solver 'newton' found no congestion at which every cost is finite. Raise the scales, or use "
            'choice.cruise_prior = "random_walk" and choice.routes = "efficient".'
        )

    def _trip_cost(self, point: Point) -> float:
        """The typical size of a cost, which sets the units of the steps."""
        arrivals, people = self.problem.arrivals, self.problem.arrivals.sum() or 1.0
        return float(arrivals @ (np.abs(point.loading.logsum) + 1 / point.stage.scale) / people) or 1.0

    def _converge(self, point: Point, response: Response | None = None) -> bool:
        """`response` is a Jacobian from nearby. One is kept for as long as it cuts the residual fast."""
        stage, tolerance = point.stage, self.settings.tolerance
        dense = None if self.options.jacobian == "auto" else self.options.jacobian == "dense"
        reach, lowest, roughest = 0.5 * self._trip_cost(point), point.norm, 0.1
        self.latest = point
        for _ in range(_STAGE_STEPS):
            size = max(float(point.use.max(initial=0.0)), 1e-300)
            if point.residual <= (_AIM * tolerance if stage.exact else 0.02 * size):
                return True
            self._count(point)
            stale = response is not None
            response = response or response_at(self.problem, point.loading, point.flow, dense)
            iterative = not isinstance(response, DenseResponse)
            accuracy = min(max(np.sqrt(point.residual / size), 1e-4), roughest) if iterative else 0.0
            found, length = self._search(point, direction(point, response, reach, accuracy), lowest, stale)
            gain = point.norm / max(found.norm, 1e-300) if found else 0.0
            if gain < 2 and not stale and stage.exact and point.residual <= 0.1 * tolerance:
                return True  # rounding allows no better
            if found is None and not stale and accuracy <= _FINEST:
                return False
            if gain < 20 or iterative:
                response = None
            if gain < 1.5:  # a rough linear solve may be to blame
                roughest = max(roughest / (4 if found else 1000), _FINEST)
            if found is not None:
                reach = reach * 2 if length == 1 else max(reach * max(length, 0.25), 1 / stage.scale.max())
                self.latest = point = found
                lowest = min(lowest, point.norm)
        return False

    def _search(self, point: Point, step: Floats, lowest: float, once: bool) -> tuple[Point | None, float]:
        """Backtracks until the residual is the lowest yet by a margin, or the potential falls."""
        # Near endless circling the potential is only a logarithmic barrier, and would let flows explode.
        most = 3 * max(point.norm, float(np.linalg.norm(point.use)))
        length = 1.0
        for _ in range(1 if once else 20):
            trial = point.stage.point(np.maximum(point.levels + length * step, 0.0))
            shrink = 0.3
            if trial is not None and trial.norm <= most:
                if trial.norm <= 0.5 * lowest:
                    return trial, length
                change, estimate = descent(point, trial)
                if change <= 1e-2 * min(estimate, 0.0):
                    return trial, length
                if estimate < 0:
                    shrink = float(np.clip(-estimate / (2 * (change - estimate)), 0.2, 0.6))
                elif trial.norm <= (1 - 0.1 * length) * point.norm:
                    return trial, length  # values of time so unlike that the step climbs the potential
            length *= shrink
        return None, 0.0

    def _count(self, point: Point) -> None:
        if self.iterations >= self.options.max_iter:
            raise _OutOfBudget("iteration limit")
        if time.monotonic() > self.deadline:
            raise _OutOfBudget("time limit")
        self.iterations += 1
        if self.settings.log:
            sharpest = point.stage.scale.max()
            print(
                f"newton {self.iterations:4d}  scale {sharpest:9.3g}  residual {point.residual:.3e}",
                file=sys.stderr,
            )
