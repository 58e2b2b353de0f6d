"""Anderson's method, for a fixed point that plain repetition reaches slowly."""

import numpy as np

from parkpermit.models.arrays import Floats

_MEMORY = 12


class Anderson:
    """What to try next: the mix of recent answers that best cancels their changes. No value goes below 0."""

    def __init__(self, asked: Floats | None = None) -> None:
        self._asked = asked
        self._history: list[tuple[Floats, Floats]] = []

    def next(self, answer: Floats) -> Floats:
        if self._asked is not None:
            self._history = [*self._history[-_MEMORY:], (answer, answer - self._asked)]
        if len(self._history) > 1:
            answers, changes = (np.diff(column, axis=0).T for column in zip(*self._history, strict=True))
            answer = answer - answers @ np.linalg.lstsq(changes, self._history[-1][1], rcond=1e-8)[0]
        self._asked = np.maximum(answer, 0.0)
        return self._asked
