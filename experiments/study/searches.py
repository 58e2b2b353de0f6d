"""Figure 3: the searches over replications."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from parkpermit.experiments.reports.contents import headings
from parkpermit.experiments.reports.figures import CaptionedFigure, lettered, new_figure
from parkpermit.experiments.reports.plots import style
from parkpermit.experiments.study.findings import METHOD_NAMES, SIGNS, Findings


@style.styled()
def searches_figure(findings: Findings, batch: Path) -> CaptionedFigure:
    """`batch` is the folder that holds the runs."""
    caption = (
        f"The searches over {findings.runs['seed'].nunique()} replications, for welfare (top) and equity "
        "(bottom). Lines are medians, and end where the search does; bands hold the middle half of the runs. "
        "Each dot is a run, and each bar a median."
    )
    figure = new_figure(caption, style.PAGE, 4.8)
    grid = figure.subplots(len(SIGNS), 3, width_ratios=(1.35, 1, 1))
    lettered(grid, ["Best so far", "Best at the end", "Time"] * len(SIGNS))
    for (course, ends, times), objective in zip(grid, SIGNS, strict=True):
        runs = findings.finished_runs[findings.finished_runs["objective"] == objective]
        for number, (method, folders) in enumerate(runs.groupby("method", sort=False)["folder"]):
            bests = [
                pd.read_csv(batch / folder / "history.csv", usecols=["best"])["best"] for folder in folders
            ]
            low, median, high = (
                pd.concat(bests, axis=1).ffill().quantile([0.25, 0.5, 0.75], axis=1).to_numpy()
            )
            solves, look = np.arange(1, len(median) + 1), style.series(number, marker=True)
            course.plot(solves, median, label=_name(method), markevery=[-1], **look)
            course.fill_between(solves, low, high, color=look["color"], alpha=0.15, linewidth=0)
        label = style.literal(headings(findings.scenario)[objective])
        course.set(xlabel="Equilibrium solves", ylabel=label)
        course.locator_params("x", integer=True)
        _dots(ends, findings.by_seed(objective), label)
        _dots(times, findings.by_seed(objective, "search_seconds"), "Seconds for one search")
        times.set_ylim(0, 1.05 * times.get_ylim()[1])
        for ax in (course, ends):
            style.tidy_y_axis(ax)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, handlelength=3
    )
    return figure


def _name(method: object) -> str:
    return style.literal(METHOD_NAMES.get(str(method), method))


def _dots(ax: Axes, by_seed: pd.DataFrame, label: str) -> None:
    spread = np.linspace(-0.3, 0.3, len(by_seed) + 2)[1:-1]
    for place, (_, values) in enumerate(by_seed.items()):
        ax.plot(
            place + spread, values, "o", color=style.series(place)["color"], markersize=2.5, alpha=0.7, mew=0
        )
        ax.hlines(values.median(), place - 0.38, place + 0.38, color="black", linewidth=0.7)
    ax.set_xticks(range(by_seed.shape[1]), [_name(method) for method in by_seed], rotation=25, ha="right")
    ax.set_ylabel(label)
