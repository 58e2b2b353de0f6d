"""When a Pyomo model counts as solved: by the exact model of its scenario, or by its own terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pyomo.environ as pyo

from parkpermit.models.formulations import Kind, Model
from parkpermit.models.formulations.values import correct_at, solution_of
from parkpermit.models.parking.solution import Solution
from parkpermit.solvers.algebraic import optimality
from parkpermit.solvers.algebraic.backends.smoothing import active
from parkpermit.solvers.algebraic.changed import tolled_solution
from parkpermit.solvers.algebraic.optimality import Miss
from parkpermit.solvers.algebraic.rounds import Effort, loads_of
from parkpermit.solvers.check import measure
from parkpermit.solvers.settings import SolverSettings

_PENALTIES = [10.0**power for power in range(1, 7)]  # on complementarity, in units of the objective


class Criterion(Protocol):
    """The model that its methods take is the smooth one that the solver works on."""

    def objective_scales(self, model: Model, effort: Effort) -> Iterator[float]:
        """The factor that suits the objective to the solver's tolerances, for each try from one start."""

    def residual(self, model: Model) -> float:
        """What the correction rounds bring down."""

    def own_miss(self, model: Model) -> Miss:
        """The worst miss of what the model itself states."""


@dataclass(frozen=True)
class Exact:
    """The answer is the scenario's equilibrium, under the tolls of any constraints that the user added."""

    settings: SolverSettings
    added: Sequence[Any] = ()

    def objective_scales(self, model: Model, effort: Effort) -> Iterator[float]:
        yield 1 / model.layout.problem.resources.per_minute  # in minutes, which suits any currency

    def residual(self, model: Model) -> float:
        if model.formulation_kind is Kind.PROGRAM and model.component("dual") is not None and not model.dual:
            optimality.estimate_duals(model)
        found = measure(model.layout.problem, self.solution(model))
        if found is None:
            return np.inf
        gap_as_residual = (found.relative_gap or 0.0) / self.settings.gap * self.settings.tolerance
        return max(found.residual, gap_as_residual)

    def own_miss(self, model: Model) -> Miss:
        return optimality.infeasibility(model)

    def solution(self, model: Model) -> Solution:
        return tolled_solution(model, list(self.added)) if self.added else solution_of(model)


@dataclass(frozen=True)
class AsWritten:
    """The answer is feasible and optimal for the model as it stands, its costs corrected at its own loads."""

    gap: bool  # whether the objective is a duality gap, whose only minimum worth having is 0

    def objective_scales(self, model: Model, effort: Effort) -> Iterator[float]:
        """Another try follows if the objective's slopes have changed size, or the penalty was too small."""
        penalty, penalties = model.component("gap_penalty"), iter(_PENALTIES)
        weight, unit = next(penalties), self._unit(model)
        for _ in _PENALTIES:
            if penalty is not None:
                penalty.set_value(weight * unit)
            yield 1 / unit
            if not effort.last.finished:
                return
            before, unit = unit, self._unit(model)
            if (
                penalty is not None
                and optimality.complementarity_miss(model).size > 0.01 * effort.settings.tolerance
            ):
                weight = next(penalties, weight)
            elif unit == before:
                return

    def residual(self, model: Model) -> float:
        return self.own_miss(model).size

    def own_miss(self, model: Model) -> Miss:
        if not np.isfinite(loads := loads_of(model)).all():
            return Miss(np.inf, "a value for every flow")
        correct_at(model, loads)
        miss = optimality.infeasibility(model)
        if model.component("complementarity_gap") is not None:
            return miss
        if self.gap:
            gap = pyo.value(active(model, pyo.Objective)[0]) / self._unit(model)
            return max(miss, Miss(abs(gap), "a duality gap of 0"))
        if not model.dual:
            optimality.estimate_duals(model)
        return max(miss, optimality.suboptimality(model, self._unit(model)))

    def _unit(self, model: Model) -> float:
        if self.gap or model.component("complementarity_gap") is not None:
            return model.layout.problem.resources.per_minute
        own = model.component("own_objective")
        return optimality.objective_unit((active(model, pyo.Objective)[0] if own is None else own).expr)
