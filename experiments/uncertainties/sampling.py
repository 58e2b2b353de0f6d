"""The draws: scrambled Sobol points, so that asking for more keeps the earlier ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from parkpermit.errors import InputError
from parkpermit.experiments.uncertainties.estimates import Estimates
from parkpermit.models.arrays import Floats
from parkpermit.scenarios.ranges import Range

_MOST_POINTS = 2**20
NO_ESTIMATES = Estimates([], np.empty(0), np.empty((0, 0)), {})


@dataclass(frozen=True, eq=False)
class Distribution:
    """Independent uniform keys, and estimates that are jointly normal, cut off at their bounds.

    A key that must be positive is normal in its logarithm, as it was fitted.
    """

    uniform: Sequence[Range]
    estimates: Estimates

    @property
    def ranges(self) -> list[Range]:
        return [*self.uniform, *self.estimates.ranges]

    def centre(self) -> dict[str, float]:
        return self.records(self._frame(self._values(np.full((1, len(self.ranges)), 0.5))))[0]

    def draw(self, count: int, seed: int) -> pd.DataFrame:
        """A row for each draw, and a column for each key."""
        from scipy.stats import qmc

        sequence = qmc.Sobol(len(self.ranges), rng=seed)
        low, high = np.array([(each.low, each.high) for each in self.ranges]).T
        kept = np.empty((0, len(self.ranges)))
        while len(kept) < count:
            if sequence.num_generated >= _MOST_POINTS:
                raise InputError(
                    "Hardly any draw from the calibration falls within its bounds, for they are much "
                    "narrower than its standard errors; give those keys ranges with --vary"
                )
            values = self._values(sequence.random(max(sequence.num_generated, 64)))
            kept = np.vstack([kept, values[((values >= low) & (values <= high)).all(axis=1)]])
        return self._frame(kept[:count])

    def records(self, draws: pd.DataFrame) -> list[dict[str, float]]:
        """The draws as `Scenario.with_settings` takes them."""
        applied = self.estimates.applied
        rows = draws.to_dict("records")
        return [{str(k): v / applied[k] if k in applied else v for k, v in row.items()} for row in rows]

    def describe(self) -> pd.DataFrame:
        """How each key is drawn."""
        ranges, blank = self.ranges, [np.nan] * len(self.uniform)
        fitted = ["lognormal" if each.key.positive else "normal" for each in self.estimates.ranges]
        columns = {
            "key": [each.key.name for each in ranges],
            "distribution": ["uniform"] * len(self.uniform) + fitted,
            "low": [each.low for each in ranges],
            "high": [each.high for each in ranges],
            "estimate": [*blank, *self.estimates.values],
            "std_error": [*blank, *np.sqrt(np.diag(self.estimates.covariance))],
        }
        return pd.DataFrame(columns).replace([np.inf, -np.inf], np.nan)

    def _values(self, points: Floats) -> Floats:
        values, first = np.empty_like(points), len(self.uniform)
        for at, each in enumerate(self.uniform):
            if each.key.whole:
                values[:, at] = np.floor(each.low + points[:, at] * (each.high - each.low + 1))
            else:
                values[:, at] = each.low + points[:, at] * (each.high - each.low)
        shifts = ndtri(np.maximum(points[:, first:], 1e-12)) @ np.linalg.cholesky(self.estimates.covariance).T
        for at, (each, value) in enumerate(zip(self.estimates.ranges, self.estimates.values, strict=True)):
            with np.errstate(over="ignore"):
                drawn = value * np.exp(shifts[:, at] / value) if each.key.positive else value + shifts[:, at]
            values[:, first + at] = np.round(drawn) if each.key.whole else drawn
        return values

    def _frame(self, values: Floats) -> pd.DataFrame:
        frame = pd.DataFrame(values, columns=[each.key.name for each in self.ranges])
        return frame.astype({each.key.name: int for each in self.ranges if each.key.whole})
