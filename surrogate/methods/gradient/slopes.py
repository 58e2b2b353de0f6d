"""The slopes in every key of a design, of the objective and of what is required."""

from collections.abc import Callable
from functools import partial

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result
from parkpermit.solvers.derivatives.gradient import Slopes, gradient
from parkpermit.solvers.derivatives.nudges import Nudge
from parkpermit.surrogate.designs.evaluation import DesignEvaluator
from parkpermit.surrogate.designs.probes import Reader
from parkpermit.surrogate.objectives import ObjectiveFunction

LOSS, WEIGHTS = "the loss", "the weights"  # no quantity has such a name
_STEP, _LEAST_SIZE = 1e-6, 0.01  # of a key's value, which counts as at least this share of its range


class DesignSlopes:
    """At one design. They are in the design's own terms, where factors multiply the scenario as given."""

    def __init__(
        self, evaluator: DesignEvaluator, point: Floats, scenario_at: Callable[[Floats], Scenario]
    ) -> None:
        self._evaluator, self._point, self._scenario_at = evaluator, point, scenario_at
        self._slopes: Slopes | None = None

    def readers(self, weigh: bool) -> dict[str, Reader]:
        """They share their work, so they must all be given the same result."""
        readers: dict[str, Reader] = {name: partial(self._of, name) for name in self._evaluator.required}
        readers[LOSS] = self._of_loss
        return readers | {WEIGHTS: self._payers} if weigh else readers

    def _of(self, quantity: str | ObjectiveFunction, result: Result) -> Floats:
        if self._slopes is None:
            box = self._evaluator.box
            design = box.named(self._point)
            steps = _STEP * np.maximum(np.abs(self._point), _LEAST_SIZE * box.width)
            nudges = [
                Nudge(key, design[key], step) for key, step in zip(box.keys, steps.tolist(), strict=True)
            ]
            scenario_at = self._scenario_at

            def changed(values: dict[str, float]) -> Scenario:
                return scenario_at(np.array(list((design | values).values())))

            self._slopes = Slopes(result.equilibrium, nudges, changed)
        return gradient(result, quantity, self._slopes).to_numpy()  # type: ignore[arg-type]

    def _of_loss(self, result: Result) -> Floats:
        objective = self._evaluator.objective
        return objective.sign * self._of(objective.quantity or objective.function, result)

    def _payers(self, result: Result) -> Floats:
        """How many pay each price, which sets its curvature; zero if no key is a price.

        It is the slope of everybody's logsum (Roy's identity), or at a full lot that of the revenue.
        """
        revenue = self._of("revenue", result)
        if not revenue.any():
            return revenue
        return np.maximum(np.abs(revenue), np.abs(self._of("social_cost", result) + revenue))
