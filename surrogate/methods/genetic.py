"""The genetic algorithm of the paper's section 7.1."""

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.surrogate.domain import Domain, Points

POPULATION, ELITE, CROSSOVER = 20, 2, 0.8
_MUTATION = 0.3  # the standard deviation, as a share of a row's range


class Genetic:
    """The elite live on. Of the children, 80% mix two parents row by row, and the rest are mutants of one."""

    def __init__(self, space: Domain, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self._points: Points = np.empty((0, space.size), np.int64)
        self._losses: Floats = np.empty(0)

    def tell(self, points: Points, losses: Floats) -> None:
        points = np.vstack([self._points[:ELITE], points])
        losses = np.append(self._losses[:ELITE], losses)
        order = np.argsort(losses, kind="stable")[:POPULATION]
        self._points, self._losses = points[order], losses[order]

    def ask(self, count: int) -> Floats:
        rng, count = self._rng, min(count, POPULATION - ELITE)
        fitness = 1 / np.sqrt(1 + np.arange(len(self._points)))  # by rank, so the losses' scale is no matter
        mothers, fathers = self._points[rng.choice(len(fitness), (2, count), p=fitness / fitness.sum())]
        mixed = np.where(rng.random(mothers.shape) < 0.5, mothers, fathers)
        mutants = mothers + _MUTATION * self._space.width * rng.standard_normal(mothers.shape)
        return np.where(np.arange(count)[:, None] < round(CROSSOVER * count), mixed, mutants)
