"""The figures of a district and of its equilibria."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from parkpermit.experiments.measures import LOT_NAMES
from parkpermit.experiments.reports import plots
from parkpermit.experiments.reports.figures.captioned import CaptionedFigure, lettered, new_figure
from parkpermit.experiments.reports.geography import geography_of
from parkpermit.experiments.reports.periods import (
    chosen_period,
    has_day,
    occupancy_of_kinds,
    prices_by_period,
)
from parkpermit.experiments.reports.plots import day, maps
from parkpermit.experiments.reports.plots.sheet import height_of
from parkpermit.experiments.reports.plots.style import COLUMN, PAGE, styled
from parkpermit.scenarios import Scenario

if TYPE_CHECKING:
    from parkpermit.solvers import Result


@styled()
def district_figure(scenario: Scenario, *, whole: bool = False) -> CaptionedFigure:
    """The network with its lots and places.

    Args:
        scenario: The scenario to draw.
        whole: Show the whole network, and not only the study area.
    """
    geography = geography_of(scenario)
    height = height_of(geography.whole if whole else geography.study_area, PAGE)
    figure = new_figure(f"The network of {scenario.settings.name}.", PAGE, height + 0.5)
    plots.district_map(scenario, figure.subplots(), whole=whole)
    return figure


def maps_and_day(results: Mapping[str, "Result"], period: str | None) -> dict[str, CaptionedFigure]:
    """The figures with which a report of equilibria begins."""
    drawn, scenario = {"network": maps_figure(results, period)}, next(iter(results.values())).scenario
    if has_day(scenario) and len(day.fullest_first(results.values())):
        drawn |= {"day": day_figure(results), "occupancy": occupancy_figure(results)}
    return drawn


@styled()
def maps_figure(results: Mapping[str, "Result"], period: str | None = None) -> CaptionedFigure:
    """One map for each result, on the same colour scales and in the same period."""
    scenario = next(iter(results.values())).scenario
    geography, shown = geography_of(scenario), None
    caption = "Congestion and parking"
    if has_day(scenario):
        shown = scenario.day.names[chosen_period(results.values(), period)]
        caption += f" in the period '{shown}'" + ", when most cars are parked" * (period is None)
    caption += (
        ". Each direction of a road is drawn on its right, wider where more cars use it. A larger lot has "
        "more spaces."
        + " The most congested streets are named, with their volume over capacity."
        * any(geography.streets)
    )
    titles = [title + (f", {shown}" if shown else "") for title in results]
    if len(results) == 1:
        figure = new_figure(caption, PAGE, height_of(geography.study_area, 0.88 * PAGE) + 0.6)
        panels = lettered(figure.subplots(), titles)
    else:
        rows, height = -(-len(results) // 2), height_of(geography.study_area, COLUMN) + 0.25
        heights = [height] * rows + [0.9] * (len(results) % 2 == 0)  # else the last cell holds the key
        figure = new_figure(caption, PAGE, sum(heights))
        grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
        panels = lettered([figure.add_subplot(grid[at]) for at in range(len(results))], titles)
    for ax, result in zip(panels, results.values(), strict=True):
        plots.network_map(result, ax, key=len(results) == 1, period=shown)
    if len(results) > 1:
        maps.shared_key(
            figure.add_subplot(grid[-1, len(results) % 2 :]), panels[0], wide=len(results) % 2 == 0
        )
    return figure


@styled()
def occupancy_figure(results: Mapping[str, "Result"]) -> CaptionedFigure:
    """Each lot over the periods, for each result."""
    scenario = next(iter(results.values())).scenario
    caption = "The occupancy of each lot over the day. Hatched: closed. Lots with no limit are left out."
    height = float(np.clip(1.4 + 0.16 * len(scenario.lots), 2.0, 5.5))
    figure = new_figure(caption, COLUMN if len(results) == 1 else PAGE, height)
    panels = lettered(figure.subplots(1, len(results), sharey=True), list(results))
    order = day.fullest_first(results.values())
    for ax, result in zip(panels, results.values(), strict=True):
        plots.occupancy_by_period(result, ax, key=ax is panels[-1], order=order)
    return figure


@styled()
def day_figure(results: Mapping[str, "Result"]) -> CaptionedFigure:
    """The occupancy of each kind of lot, and the markets' prices, over the periods."""
    kinds = list(
        dict.fromkeys(str(kind) for result in results.values() for kind in occupancy_of_kinds(result))
    )
    priced = any(prices_by_period(result) is not None for result in results.values())
    caption = (
        "The day: cars over spaces in each kind of lot" + ", and the price in each period's market" * priced
    )
    count = max(len(kinds) + priced, 1)
    rows, columns = -(-count // 2), min(count, 2)
    figure = new_figure(f"{caption}.", COLUMN * columns, 2.1 * rows + 0.3)
    titles = [f"{LOT_NAMES[kind]}s" for kind in kinds] + ["Prices"] * priced
    panels = lettered([figure.add_subplot(rows, columns, at + 1) for at in range(len(titles))], titles)
    for ax, kind in zip(panels, kinds, strict=False):
        day.kind_by_period(results, kind, ax)
    if priced:
        plots.price_by_period(results, panels[-1])
    if len(results) > 1 and kinds:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(results))
    return figure


@styled()
def lorenz_figure(results: "Result | Mapping[str, Result]") -> CaptionedFigure:
    caption = "Lorenz curves of internal people. The further a curve lies from equality, the less equal."
    figure = new_figure(caption, height=3.2)
    plots.lorenz_curves(results, figure.subplots())
    return figure


@styled()
def benefits_figure(results: Mapping[str, "Result"]) -> CaptionedFigure:
    caption = (
        "Who gains and who loses. A benefit is a person's cost with no sharing, less their cost under the "
        "policy. Surplus also counts shadow prices and the worth of a choice."
    )
    rows, columns = -(-len(results) // 2), min(len(results), 2)
    figure = new_figure(caption, COLUMN if len(results) == 1 else PAGE, 2.8 * rows)
    cells = np.ravel(figure.subplots(rows, columns))
    for spare in cells[len(results) :]:
        spare.remove()
    panels = lettered(cells[: len(results)], list(results))
    for ax in panels[1:]:
        ax.sharex(panels[0])
    for ax, result in zip(panels, results.values(), strict=True):
        plots.benefit_bars(result, ax)
    return figure
