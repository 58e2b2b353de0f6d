"""From the best trial to a calibration: its tables, and what a reader must be warned of."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from parkpermit.errors import some_of
from parkpermit.experiments.calibration.free_keys import FreeKey
from parkpermit.experiments.calibration.inference import Information
from parkpermit.experiments.calibration.misfit import Misfit
from parkpermit.experiments.calibration.result import Calibration
from parkpermit.models.arrays import Floats

_UNLIKELY = 1e-3  # a chi-square so large that true errors would give it less often than this
_HARD_TO_TELL_APART = 0.99
_MOST_OF_A_KIND = 5  # notices
_Z95 = 1.96
_PLATEAU = (
    "The fit may be on a plateau, as where a share is flat at 0: start from elsewhere, with --set or a "
    "range, and compare chi-square."
)


def conclude(misfit: Misfit, at_start: Floats, budget: int, heard: Sequence[str]) -> Calibration:
    best, free = misfit.best, misfit.free
    information = Information.of(misfit.jacobian(best), misfit.size(best))
    values = misfit.values_at(best.coordinates)
    names = pd.Index([key.name for key in free], name="key")
    slopes = np.array([key.slope(at) for key, at in zip(free, best.coordinates, strict=True)])
    covariance = pd.DataFrame(information.covariance() * np.outer(slopes, slopes), names, names.rename(None))
    reach = _Z95 * np.sqrt(np.diag(information.covariance()))
    estimates = pd.DataFrame(
        {
            "key": names,
            "value": np.array(list(values.values()), float),
            "std_error": np.sqrt(np.diag(covariance)),
            "lower95": _values(free, best.coordinates - reach),
            "upper95": _values(free, best.coordinates + reach),
            "start": [float(key.start) for key in free],
            "low": [key.low if np.isfinite(key.low) else np.nan for key in free],
            "high": [key.high if np.isfinite(key.high) else np.nan for key in free],
            "at_bound": [{key.low: "low", key.high: "high"}.get(values[key.name], "") for key in free],
        }
    )
    fit = misfit.observations.frame.assign(
        model=best.modelled, miss=best.misses, model_at_start=at_start, observation=misfit.observations.names
    )
    freedom = len(fit) - information.rank
    confounded = [names[members].tolist() for members in information.confounded()]
    unfinished = _why_unfinished(misfit, estimates, freedom, budget)
    fitted = misfit.scenario.with_settings(values)
    notices = [
        *fitted.notices,
        *heard,
        *unfinished,
        *misfit.notices,
        *_on_identification(names[information.inert].tolist(), confounded, covariance),
        *_the_first(list(_on_estimates(misfit, estimates))),
        *_on_fit(best.chi_square, freedom),
        *(notice for result in best.results.values() for notice in result.equilibrium.problem.notices),
    ]
    return Calibration(
        scenario=fitted,
        original=misfit.scenario,
        estimates=estimates,
        covariance=covariance,
        fit=fit,
        history=pd.DataFrame(misfit.history),
        results=best.results,
        degrees_of_freedom=freedom,
        confounded=confounded,
        converged=not unfinished,
        notices=tuple(dict.fromkeys(notices)),
    )


def _values(free: Sequence[FreeKey], coordinates: Floats) -> list[float]:
    pairs = zip(free, coordinates, strict=True)
    return [np.nan if np.isnan(at) else float(key.value(at)) for key, at in pairs]


def _why_unfinished(misfit: Misfit, estimates: pd.DataFrame, freedom: int, budget: int) -> list[str]:
    """The method's own word is not taken: at a minimum, the keys that can move promise no real gain."""
    best = misfit.best
    jacobian = misfit.jacobian(best)
    downhill = np.where(jacobian.T @ best.misses > 0, "low", "high")
    movable = (estimates["at_bound"].to_numpy() != downhill) & [key.key.smooth for key in misfit.free]
    gain = Information.of(jacobian[:, movable], misfit.size(best)).gain(best.misses) if movable.any() else 0
    noise = max(best.chi_square / max(freedom, 1), 1.0) if freedom else 1.0
    rounded = not all(key.key.smooth for key in misfit.free)  # their slopes cannot vouch for a minimum
    if len(misfit.history) >= budget and (rounded or gain > 1e-3 * noise):
        return [f"The fit was still improving after {budget} trials, so it is no minimum; raise the budget."]
    if gain <= 0.5 * noise:
        return []
    stopped = f"The fit stopped where the slopes promise a chi-square lower by {gain:,.3g}"
    if reasons := [row["reason"] for row in misfit.history[-10:] if row["reason"]]:
        return [f"{stopped}, for the trials beyond it had no result. {reasons[-1]}"]
    return [f"{stopped}, at a kink or a jump of the model. Start from other values, and compare chi-square."]


def _on_identification(inert: list[str], sets: list[list[str]], covariance: pd.DataFrame) -> Iterator[str]:
    if inert:
        yield (
            f"No observation responds to {some_of(inert)} at the fitted values, so there is no estimate and "
            f"no standard error. {_PLATEAU} If nothing responds there either, leave the key out, or add "
            "counts that depend on it."
        )
    for names in sets:
        yield (
            f"The observations cannot tell apart {some_of(names, 20)}: other values fit as well, so their "
            "standard errors are blank. Fix one of them, or add counts that separate them."
        )
    errors = np.sqrt(np.diag(covariance))
    correlation = np.triu(covariance.to_numpy() / np.outer(errors, errors), 1)
    pairs = np.argwhere(np.abs(correlation) > _HARD_TO_TELL_APART)
    for one, other in pairs[:_MOST_OF_A_KIND]:
        yield (
            f"The estimates of {covariance.index[one]} and {covariance.index[other]} have a correlation of "
            f"{correlation[one, other]:.4f}: the observations fix a mixture of the two far better than "
            "either."
        )
    if more := len(pairs[_MOST_OF_A_KIND:]):
        yield f"{more:,} more pairs of estimates are as closely correlated; see covariance.csv."


def _on_estimates(misfit: Misfit, estimates: pd.DataFrame) -> Iterator[str]:
    for key, row in zip(misfit.free, estimates.to_dict("records"), strict=True):
        if row["at_bound"]:
            side = "lower" if row["at_bound"] == "low" else "upper"
            yield (
                f"{key.name} sits on its {side} bound, {row['value']:g}. The observations may favour a value "
                "beyond it, so its standard error gives no interval."
            )
        elif key.key.positive and row["std_error"] > 0.5 * row["value"]:
            yield (
                f"{key.name} is hardly fixed: its standard error is {row['std_error']:.3g}, on an estimate "
                f"of {row['value']:.3g}. An error so large is only a rough guide. {_PLATEAU}"
            )


def _the_first(notices: list[str]) -> Iterator[str]:
    yield from notices[:_MOST_OF_A_KIND]
    if more := len(notices[_MOST_OF_A_KIND:]):
        yield f"{more:,} more keys sit on a bound or are hardly fixed; see estimates.csv."


def _on_fit(chi_square: float, freedom: int) -> Iterator[str]:
    if freedom and chdtrc(freedom, chi_square) < _UNLIKELY:
        yield (
            f"Chi-square is {chi_square:,.1f} on {freedom:,} degrees of freedom, more than the given errors "
            "explain. Either the model misses something, or this is a local minimum, or the errors, and with "
            f"them the standard errors, should be {np.sqrt(chi_square / freedom):,.1f} times as large."
        )
