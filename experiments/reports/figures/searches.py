"""The figures of searches: their course, the best allocation, the designs tried, and the frontier."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from parkpermit.experiments.reports.contents import equity_label
from parkpermit.experiments.reports.figures.captioned import CaptionedFigure, new_figure
from parkpermit.experiments.reports.names import family_of
from parkpermit.experiments.reports.plots import search_history, style
from parkpermit.experiments.reports.plots.style import in_money, literal, styled
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.permits import internal_rows

if TYPE_CHECKING:
    from parkpermit.surrogate import DesignResult, SearchResult

_MOST_FAMILIES = 6


@styled()
def history_figure(best: "SearchResult | DesignResult", label: str, tried: str) -> CaptionedFigure:
    """`label` is the objective in words, and `tried` is `allocation` or `design`."""
    figure = new_figure(f"The best value found so far, and the value of each {tried} tried.")
    search_history({best.method: best.history}, figure.subplots(), objective=label)
    return figure


@styled()
def holders_figure(scenario: Scenario) -> CaptionedFigure:
    figure = new_figure(
        "The share of people who hold a permit: each internal demand row, and its group's mean."
    )
    ax, rows = figure.subplots(), scenario.demand.assign(permits=scenario.permits)
    rows = rows[internal_rows(rows, scenario.settings)]
    groups = list(rows[rows["users"] > 0].groupby("group", sort=False))
    figure.set_figheight(min(1.0 + 0.45 * len(groups), 9))
    for place, (_, group) in enumerate(groups):
        ax.barh(place, group["permits"].sum() / group["users"].sum(), 0.7, color=style.SKY)
        spread = np.linspace(-0.3, 0.3, len(group) + 2)[1:-1]
        ax.plot(group["permits"] / group["users"], place + spread, "o", color="black", markersize=2)
    ax.set_yticks(range(len(groups)), [literal(name, 20) for name, _ in groups])
    ax.set(xlabel="People who hold a permit", xlim=(-0.03, 1.03), ylim=(len(groups) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


@styled()
def designs_figure(best: "DesignResult", label: str) -> CaptionedFigure:

    keys = list(best.design)
    columns = min(len(keys), 3)
    rows = -(-len(keys) // columns)
    caption = "Every design tried, against each key."
    if columns > 1:
        caption += " The other keys differ from dot to dot."
    figure = new_figure(caption, style.PAGE if columns > 1 else style.COLUMN, 0.5 + 2.3 * rows)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for ax, key in zip(panels.ravel(), keys, strict=False):
        _against_key(ax, best, key)
    for ax in panels.ravel()[len(keys) :]:
        ax.set_axis_off()
    for ax in panels[:, 0]:
        ax.set_ylabel(style.literal(label, 48))
        style.tidy_y_axis(ax)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2 * columns)
    return figure


@styled()
def keys_figure(design: pd.DataFrame) -> CaptionedFigure:
    """For a design of many keys. Its table has `Key`, `Best found` and `As given`."""
    families = sorted(
        design.groupby(design["Key"].map(family_of), sort=False), key=lambda pair: -len(pair[1])
    )
    caption = "The best value of each key, from the lowest to the highest, beside its value as given."
    if len(families) > _MOST_FAMILIES:
        families = families[:_MOST_FAMILIES]
        caption += f" These are the {_MOST_FAMILIES} largest families of keys."
    columns = min(len(families), 2)
    rows = -(-len(families) // columns)
    figure = new_figure(caption, style.COLUMN * columns, 0.4 + 2.3 * rows)
    for number, (family, keys) in enumerate(families, 1):
        ax, keys = figure.add_subplot(rows, columns, number), keys.sort_values("Best found")
        ranks = np.arange(1, len(keys) + 1)
        ax.plot(ranks, keys["As given"].astype(float), "_", color=style.GREY, label="As given")
        ax.plot(ranks, keys["Best found"], "o", color=style.RED, markersize=2, label="Best found")
        ax.set(xlabel="Keys, by their best value", ylabel=literal(family, 40))
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def _against_key(ax: Axes, best: "DesignResult", key: str) -> None:

    history = best.history
    met, lost = history[history["feasible"]], history[history["status"] != "ok"]
    missed = history.drop(met.index.union(lost.index))
    ax.plot(met[key], met["value"], "o", color=style.BLUE, markersize=2.5, label="Tried")
    if len(missed):
        look = {"color": style.GREY, "fillstyle": "none", "markeredgewidth": 0.5}
        ax.plot(missed[key], missed["value"], "o", label="Misses a requirement", **look)  # type: ignore[arg-type]
    if len(lost):
        along_axis = ax.get_xaxis_transform()
        ax.plot(lost[key], [0.02] * len(lost), "x", color="black", transform=along_axis, label="No value")
    ax.plot(best.design[key], best.value, "*", color=style.RED, markersize=9, label="Best found")
    ax.set_xlabel(style.literal(key, 40))


@styled()
def frontier_figure(frame: pd.DataFrame, scenario: Scenario | None = None) -> CaptionedFigure:
    """Equity against welfare, with a dot for each allocation on the frontier.

    Args:
        frame: What `frontier` returns.
        scenario: Gives the axes their measure and currency.
    """
    caption = "Equity against welfare. Each dot is an allocation that no other one found beats on both."
    figure = new_figure(caption)
    ax, points = figure.subplots(), frame.sort_values("equity")
    ax.step(points["equity"], points["welfare"], where="post", color=style.LIGHT_GREY, linewidth=0.8)
    ax.plot(points["equity"], points["welfare"], "o", color=style.BLUE)
    measure = literal(equity_label(scenario), 40) if scenario else "Inequity"
    ax.set(xlabel=f"{measure} (lower is fairer)", ylabel=in_money("Welfare", scenario))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    style.tidy_y_axis(ax)
    return figure
