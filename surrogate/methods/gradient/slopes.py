"""The slopes in every key, of the objective and of what is required."""

from functools import partial

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.solvers import Result
from parkpermit.surrogate.designs.probes import Prober, Reader
from parkpermit.surrogate.designs.search import DesignSearch

LOSS, WEIGHTS = "the loss", "the weights"  # no quantity has such a name


class Slopes:
    def __init__(self, search: DesignSearch, prober: Prober) -> None:
        self._search, self._prober, self._keys = search, prober, list(search.domain.keys)
        self.notices: list[str] = []

    def readers(self, point: Floats, smoothing: float, weigh: bool) -> dict[str, Reader]:
        readers: dict[str, Reader] = {
            name: partial(self._of, name) for name in self._search.evaluator.required
        }
        readers[LOSS] = self._of_loss
        return readers | {WEIGHTS: self._payers} if weigh else readers

    def _of(self, quantity: str, result: Result) -> Floats:
        return result.gradient(quantity, self._keys).to_numpy()

    def _of_loss(self, result: Result) -> Floats:
        objective = self._search.objective
        return objective.sign * self._of(objective.quantity or objective.function, result)

    def _payers(self, result: Result) -> Floats:
        """How many pay each price, which sets its curvature; zero if no key is a price.

        It is the slope of everybody's logsum (Roy's identity), or at a full lot that of the revenue.
        """
        revenue = self._of("revenue", result)
        if not revenue.any():
            return revenue
        return np.maximum(np.abs(revenue), np.abs(self._of("social_cost", result) + revenue))
