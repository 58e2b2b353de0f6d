"""The figures of an uncertainty analysis. Their tables have each `measure` in words."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from parkpermit.experiments.reports.figures.captioned import new_figure
from parkpermit.experiments.reports.plots.style import BLUE, GREY, LIGHT_GREY, PAGE, RED, folded, literal

_MOST_KEYS = 8
_FINEST = 1e-3  # of a value: a closer look would show the solver's rounding as a band


def bands_figure(bands: pd.DataFrame) -> Figure:
    return _intervals(bands, "Each policy's median, and the band that holds nine draws in ten.", zero=False)


def differences_figure(differences: pd.DataFrame) -> Figure:
    caption = (
        "One policy less another, draw by draw. A band clear of the line has one sign in 19 draws of 20."
    )
    return _intervals(differences, caption, zero=True)


def _intervals(table: pd.DataFrame, caption: str, zero: bool) -> Figure:
    measures = dict(list(table.groupby("measure", sort=False)))
    figure, panels = _panels(caption, list(map(str, measures)), 0.65 + 0.17 * table["policy"].nunique())
    for ax, part in zip(panels, measures.values(), strict=True):
        places = np.arange(len(part))
        ax.hlines(places, part["p05"], part["p95"], color=BLUE, linewidth=3, alpha=0.55)
        ax.plot(part["p50"], places, "o", color="black")
        ax.set_yticks(places, [literal(policy, 40) for policy in part["policy"]])
        ax.set_ylim(len(part) - 0.4, -0.6)
        if zero:
            ax.axvline(0, color=GREY, linewidth=0.7)
        middle, least_reach = np.mean(ax.get_xlim()), _FINEST * part["p50"].abs().max()
        if np.ptp(ax.get_xlim()) < 2 * least_reach:
            ax.set_xlim(middle - least_reach, middle + least_reach)
        ax.locator_params(axis="x", nbins=5)
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:z,.8g}"))
    return figure


def influence_figure(influence: pd.DataFrame) -> Figure:
    caption = (
        "The share of the variance that each key explains alone. Hatched: the measure falls as the key rises."
    )
    keys = influence.groupby("key")["share"].max().nlargest(_MOST_KEYS).index
    bands = dict(list(influence.groupby(["policy", "measure"], sort=False)))
    figure, panels = _panels(caption, [f"{m}: {p}" for p, m in bands], 0.7 + 0.15 * len(keys))
    for place, (ax, part) in enumerate(zip(panels, bands.values(), strict=True)):
        part = part.set_index("key").loc[keys]
        falls = part["rank_correlation"] < 0
        colours = np.where(falls, RED, BLUE)
        hatches = ["////" if fall else "" for fall in falls]
        ax.barh(range(len(keys)), part["share"], 0.7, color=colours, hatch=hatches, edgecolor="white", lw=0)
        ax.set_yticks(range(len(keys)), [literal(key, 42) if place % 2 == 0 else "" for key in keys])
        ax.set(xlim=(0, 1), ylim=(len(keys) - 0.4, -0.6))
        ax.xaxis.set_major_formatter(PercentFormatter(1, 0))
    return figure


def failures_figure(drawn: pd.DataFrame, failed: pd.Series) -> Figure:
    caption = "Where the failed draws lie. Failures that gather at one end of a key point to their cause."
    lost = drawn.index.isin(failed)
    ranks = drawn.rank(pct=True)
    keys = (ranks[lost].mean() - 0.5).abs().nlargest(_MOST_KEYS).index
    figure, panels = _panels(caption, list(keys), 0.95)
    for ax, key in zip(panels, keys, strict=True):
        for place, (values, colour) in enumerate(((drawn[key][lost], RED), (drawn[key][~lost], LIGHT_GREY))):
            ax.plot(values, np.full(len(values), place), "|", color=colour, markersize=9)
        ax.set_yticks([0, 1], ["failed", "solved"])
        ax.set_ylim(-0.6, 1.6)
    return figure


def _panels(caption: str, titles: list[str], height: float) -> tuple[Figure, Iterator[Axes]]:
    columns = min(len(titles), 2)
    rows = math.ceil(len(titles) / columns)
    figure = new_figure(caption, PAGE * columns / 2, rows * height)
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(titles))]
    for ax, title in zip(panels, titles, strict=True):
        ax.set_title(folded(title, 44))
    return figure, iter(panels)
