"""The paper's metamodel search (section 6), on either surface, and its perturbation step by itself."""

from collections.abc import Iterable
from itertools import cycle, islice

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.surrogate.domain import Domain, Points
from parkpermit.surrogate.methods.surfaces import Surface
from parkpermit.surrogate.requirements import UNMET

_UNIFORM, _PERTURBED = 200, 1800  # candidates for each batch
_SURFACE_WEIGHTS = (1.0, 0.95, 0.8, 1.0, 0.95, 0.5, 1.0, 0.95, 0.8, 0.3)  # w_R of (67), in turn


class Perturbation:
    """Perturbs the best point so far, and chooses blindly: the baseline that shows what a surface adds."""

    def __init__(self, space: Domain, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self._points: Points = np.empty((0, space.size), np.int64)
        self._losses: Floats = np.empty(0)

    def tell(self, points: Points, losses: Floats) -> None:
        self._points, self._losses = np.vstack([self._points, points]), np.append(self._losses, losses)

    def ask(self, count: int) -> Points:
        return np.vstack([self._untried(self._perturbed(10 * count)), self._points])[:count]

    def _perturbed(self, count: int) -> Points:
        return self._space.perturb(self._points[self._losses.argmin()], count, self._rng)

    def _untried(self, candidates: Points) -> Points:
        both = np.vstack([self._points, candidates]) + 0.0
        first = np.unique(both.view(f"V{both[0].nbytes}"), return_index=True)[1]  # whole lines at a time
        return candidates[np.sort(first[first >= len(self._points)]) - len(self._points)]


class Metamodel(Perturbation):
    """Steps 3 and 4: draw candidates, and pick those with the best blend of surface and distance."""

    def __init__(self, space: Domain, rng: np.random.Generator, surface: type[Surface]) -> None:
        super().__init__(space, rng)
        self._surface, self._weights = surface(space.size, rng), cycle(_SURFACE_WEIGHTS)

    def ask(self, count: int) -> Points:
        candidates = self._candidates()
        if len(candidates) <= count:
            return np.vstack([candidates, self._points])[:count]
        unit, known = self._space.to_unit(candidates), self._space.to_unit(self._points)
        losses = _standardised(self._losses)
        predicted = self._surface.fit(known, losses)(unit) if losses.any() else np.zeros(len(unit))
        return candidates[_pick(unit, predicted, known, islice(self._weights, count))]

    def _candidates(self) -> Points:
        space = self._space
        uniform = space.repair(space.from_unit(self._rng.random((_UNIFORM, space.size))))
        return self._untried(np.vstack([self._perturbed(_PERTURBED), uniform]))


def _pick(candidates: Floats, predicted: Floats, known: Floats, weights: Iterable[float]) -> list[int]:
    """For each weight, the candidate with the best blend of a low prediction and distance from the rest."""
    from sklearn.metrics import euclidean_distances

    surface, distance = _spread(predicted), euclidean_distances(candidates, known).min(axis=1)  # (65)
    chosen: list[int] = []
    for weight in weights:
        score = weight * surface + (1 - weight) * _spread(-distance)  # (66, 67)
        score[chosen] = np.inf
        chosen.append(int(score.argmin()))
        distance = np.minimum(distance, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return chosen


def _standardised(losses: Floats) -> Floats:
    """A point without a value counts as worse than any other. All zero, if the losses are all alike."""
    if (losses < UNMET).any():  # so does one that misses a requirement that others meet
        losses = np.where(losses < UNMET, losses, np.inf)
    finite = losses[np.isfinite(losses)]
    if not len(finite):
        return np.zeros(len(losses))
    spread = np.ptp(finite)
    if spread <= 1e-10 * np.abs(finite).max():
        losses = np.isinf(losses).astype(float)
    else:
        losses = np.minimum(losses, finite.max() + 0.1 * spread)
    return (losses - losses.mean()) / (losses.std() or 1.0)


def _spread(values: Floats) -> Floats:
    extent = np.ptp(values)
    return (values - values.min()) / extent if extent else np.ones(len(values))
