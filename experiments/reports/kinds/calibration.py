"""Keys fitted to counts, as `calibrate` returns them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from parkpermit.experiments.calibration import Calibration
from parkpermit.experiments.reports import contents
from parkpermit.experiments.reports.tabular import MISSING, TitledTable
from parkpermit.experiments.reports.view import View, register_view
from parkpermit.solvers import Result
from parkpermit.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_KEYS, _MOST_KEYS_IN_A_MATRIX = 40, 12
_FIT_HEADINGS = ["Observation", "Observed", "Error", "Model", "Miss"]
_MISS = "A miss is the model's value less the observed one, over the error."


@register_view(Calibration)
class CalibrationView(View[Calibration]):
    def subtitle(self) -> str:
        keys, observations = len(self.found.estimates), len(self.found.fit)
        return f"{counted(keys, 'key')} fitted to {counted(observations, 'observation')}"

    def text(self) -> str:
        found = self.found
        text = (
            f"Chi-square went from {found.history['chi_square'].iloc[0]:,.1f} to {found.chi_square:,.1f} in "
            f"{counted(len(found.history), 'trial')}. A true model with true errors would leave about "
            f"{found.degrees_of_freedom:,}, the degrees of freedom."
        )
        return text if found.converged else f"{text} The fit is unfinished."

    def grounds(self) -> str:
        policy, result = next(iter(self.found.results.items()))
        return contents.on_elasticity(result.fee_elasticity, f"of the fitted model under '{policy}'")

    def tables(self) -> dict[str, TitledTable]:
        worst = self.found.worst_misses()
        return {
            "estimates": self._estimates(),
            "worst_misses": TitledTable("The worst misses", _as_words(worst), _MISS, exact=worst),
        }

    def _estimates(self) -> TitledTable:
        estimates = self.found.estimates
        rows = []
        for row in estimates.to_dict("records"):
            value, error = row["value"], row["std_error"]
            ends = row["lower95"], row["upper95"]
            interval = "not fixed" if np.isnan(error) else " to ".join(_digits(end, error) for end in ends)
            if row["at_bound"]:
                interval = "on a bound"
            shown = _digits(value, error), _digits(error, error), interval, f"{row['start']:,.4g}"
            rows.append((row["key"], *shown))
        frame = pd.DataFrame(rows, columns=["Key", "Estimate", "Standard error", "95% interval", "Start"])
        note = "Standard errors take the model and the observations' errors as true."
        if len(frame) > _MOST_KEYS:
            note += f" These are the first {_MOST_KEYS} of {len(frame):,} keys; tables/estimates.csv has all."
        return TitledTable("The estimates", frame.head(_MOST_KEYS), note, exact=estimates)

    def figures(self) -> dict[str, "Figure"]:
        from parkpermit.experiments.reports import figures

        return {
            "fitted_against_observed": figures.fit_figure(self.found.fit),
            "worst_misses": figures.misses_figure(self.found.worst_misses(15)),
        }

    def details(self) -> dict[str, TitledTable]:
        found = self.found
        spread = np.sqrt(np.diag(found.covariance))
        correlation = (found.covariance / np.outer(spread, spread)).round(3)
        squares = (found.fit["miss"] ** 2).groupby(found.fit["measure"], sort=False)
        by_measure = pd.DataFrame({"Observations": squares.size(), "Chi-square": squares.sum()})
        every = _as_words(found.worst_misses(len(found.fit)))
        return {
            "measures": TitledTable("Chi-square by measure", by_measure.rename_axis("Measure")),
            "correlation": _correlations(correlation),
            "fit": contents.first_rows("The observations, the worst miss first", every, _MISS),
            "history": contents.first_rows("The trials", found.history),
            "run": contents.run_table(next(iter(found.results.values())), "How the fitted model was solved"),
        }

    def mapped(self) -> Mapping[str, Result]:
        return {f"Fitted, under {policy}": result for policy, result in self.found.results.items()}


def _correlations(matrix: pd.DataFrame) -> TitledTable:
    if len(matrix) <= _MOST_KEYS_IN_A_MATRIX:
        return TitledTable("Correlations of the estimates", matrix)
    first, second = np.triu_indices(len(matrix), 1)
    keys, values = matrix.index, matrix.to_numpy()[first, second]
    pairs = pd.DataFrame({"Key": keys[first], "With": keys[second], "Correlation": values})
    strongest = pairs.sort_values("Correlation", key=np.abs, ascending=False)
    return contents.first_rows(
        "Correlations of the estimates, the strongest first", strongest, most=_MOST_KEYS
    )


def _digits(value: float, error: float) -> str:
    """To the second digit of the error."""
    if np.isnan(value):
        return MISSING
    if not 0 < error < 1e9 or abs(value) > 1e9:
        return f"{value:,.5g}"
    return f"{value:z,.{int(np.clip(1 - np.floor(np.log10(error)), 0, 10))}f}"


def _as_words(misses: pd.DataFrame) -> pd.DataFrame:
    """Shares stand beside flows, so each row has its own decimals."""
    rows = [
        (name, _digits(value, error), _digits(error, error), _digits(model, error), f"{miss:+z,.1f}")
        for name, value, error, model, miss in misses.itertuples(index=False)
    ]
    return pd.DataFrame(rows, columns=_FIT_HEADINGS)
