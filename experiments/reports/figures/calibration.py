"""The figures of a calibration."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from parkpermit.experiments.reports.figures.captioned import new_figure
from parkpermit.experiments.reports.plots.style import BLUE, COLUMN, GREY, LIGHT_GREY, PAGE, RED, literal

_TITLES = {
    "flow": "Flow on a link",
    "present": "Cars present",
    "occupancy": "Occupancy",
    "search_minutes": "Search minutes",
    "share": "Mode share",
    "permit_price": "Permit price",
}
_FAR = 3  # errors


def fit_figure(fit: pd.DataFrame) -> Figure:
    caption = (
        "Fitted against observed. A bar is two errors to either side of an observation, and the line is a "
        f"perfect fit. Grey crosses are the model before the fit; a square misses by more than {_FAR} errors."
    )
    measures = list(fit["measure"].unique())
    columns = 2 if len(measures) == 4 else min(len(measures), 3)
    rows = math.ceil(len(measures) / columns)
    width = min(PAGE, 2.9 * columns + 0.3)
    figure = new_figure(caption, width, rows * (width / columns))
    for place, measure in enumerate(measures, 1):
        ax, part = figure.add_subplot(rows, columns, place), fit[fit["measure"] == measure]
        ax.plot(part["value"], part["model_at_start"], "x", color=LIGHT_GREY, markeredgewidth=0.7)
        far = part["miss"].abs() > _FAR
        for some, marker, colour in ((part[~far], "o", BLUE), (part[far], "s", RED)):
            ax.errorbar(
                some["value"], some["model"], xerr=2 * some["error"], fmt=marker, color=colour, lw=0.6, ms=2.8
            )
        limits = [*ax.get_xlim(), *ax.get_ylim()]
        ends = min(limits) - 0.03 * np.ptp(limits), max(limits) + 0.03 * np.ptp(limits)
        ax.plot(ends, ends, color=GREY, linewidth=0.6, zorder=0)
        ax.set(
            xlim=ends,
            ylim=ends,
            aspect="equal",
            xlabel="Observed",
            ylabel="Model",
            title=_TITLES.get(measure, literal(measure.replace("_", " ").capitalize())),
        )
        ax.locator_params(nbins=5)
    return figure


def misses_figure(worst: pd.DataFrame) -> Figure:
    caption = "The worst misses. With true errors, 19 in 20 of all the misses lie between the dotted lines."
    figure = new_figure(caption, 1.6 * COLUMN, 0.7 + 0.17 * len(worst))
    ax, places = figure.subplots(), np.arange(len(worst))
    ax.barh(places, worst["miss"], 0.65, color=np.where(worst["miss"].abs() > _FAR, RED, BLUE))
    ax.set_yticks(places, [literal(name, 60) for name in worst["observation"]])
    for at, look in ((-1.96, ":"), (0, "-"), (1.96, ":")):
        ax.axvline(at, color=GREY, linestyle=look, linewidth=0.7)
    ax.set(xlabel="Model less observed, in errors", ylim=(len(worst) - 0.4, -0.6))
    return figure
