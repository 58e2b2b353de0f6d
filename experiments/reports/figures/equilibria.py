"""The figures of a district and of its equilibria."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from parkpermit.experiments.reports import plots
from parkpermit.experiments.reports.contents import is_own_baseline
from parkpermit.experiments.reports.figures.captioned import CaptionedFigure, lettered, new_figure
from parkpermit.experiments.reports.geography import geography_of
from parkpermit.experiments.reports.names import baseline_name, kind_names
from parkpermit.experiments.reports.periods import (
    chosen_period,
    first_hour_fees,
    has_day,
    occupancy_of_kinds,
    prices_by_period,
)
from parkpermit.experiments.reports.plots import day, differences, maps
from parkpermit.experiments.reports.plots.sheet import height_of
from parkpermit.experiments.reports.plots.style import COLUMN, PAGE, styled
from parkpermit.scenarios import Scenario

if TYPE_CHECKING:
    from parkpermit.solvers import Result

_MOST_SIDE_BY_SIDE = 4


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
    drawn = {"network": maps_figure(results, period)}
    scenario = next(iter(results.values())).scenario
    rivals = {name: one for name, one in results.items() if not is_own_baseline(one) and one.baseline}
    if rivals:
        drawn["differences"] = difference_maps_figure(rivals)
    if not has_day(scenario):
        return drawn
    limited = len(day.fullest_first(results.values())) > 0
    if limited or any(prices_by_period(result).size for result in results.values()):
        drawn["day"] = day_figure(results)
    if limited:
        drawn["occupancy"] = occupancy_figure(results)
    shifts = any(group.shift_hours for group in scenario.settings.groups.values())
    if shifts or any(prices_by_period(result, queues=True).size for result in results.values()):
        drawn["arrivals"] = arrivals_figure(results)
    return drawn


@styled()
def maps_figure(results: Mapping[str, "Result"], period: str | None = None) -> CaptionedFigure:
    """One map for each result, on the same colour scales and in the same period."""
    scenario = next(iter(results.values())).scenario
    geography, shown = geography_of(scenario), None
    caption = "Congestion and parking"
    if has_day(scenario):
        shown = scenario.day.names[chosen_period(results.values(), period)]
        caption += f" in the period '{shown}'"
        if period is None:
            caption += ", when most cars are parked"
    caption += (
        ". Each direction of a road is drawn on its right, wider where more cars use it. A larger lot has "
        "more spaces."
    )
    if any(geography.streets):
        caption += " The most congested streets are named, with their volume over capacity."
    titles = [title + (f", {shown}" if shown else "") for title in results]
    figure, panels, key = _map_panels(caption, scenario, titles, key_height=0.9)
    for ax, result in zip(panels, results.values(), strict=True):
        plots.network_map(result, ax, key=key is None, period=shown)
    if key is not None:
        maps.shared_key(key, panels[0], wide=len(results) % 2 == 0)
    return figure


def _map_panels(
    caption: str, scenario: Scenario, titles: list[str], key_height: float
) -> tuple[CaptionedFigure, list[Axes], Axes | None]:
    """A figure, its maps two abreast, and axes for their shared key if they are several."""
    area, count = geography_of(scenario).study_area, len(titles)
    if count == 1:
        figure = new_figure(caption, PAGE, height_of(area, 0.88 * PAGE) + 0.6)
        return figure, lettered(figure.subplots(), titles), None
    heights = [height_of(area, COLUMN) + 0.25] * -(-count // 2)
    if count % 2 == 0:  # else the last cell holds the key
        heights.append(key_height)
    figure = new_figure(caption, PAGE, sum(heights))
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    panels = lettered([figure.add_subplot(grid[at]) for at in range(count)], titles)
    return figure, panels, figure.add_subplot(grid[-1, count % 2 :])


@styled()
def difference_maps_figure(results: Mapping[str, "Result"]) -> CaptionedFigure:
    """One map for each result that has a baseline, on the same scale."""
    first = next(iter(results.values()))
    roads, lots = np.max([differences.largest_changes(result) for result in results.values()], axis=0)
    caption = (
        f"Differences from “{baseline_name(first)}”, in all the day's cars on each road and at each lot. The "
        f"widest line is a change of {roads:,.1f} cars, and the largest mark one of {lots:,.1f}. A change of "
        "under a fiftieth of those is grey."
    )
    figure, panels, key = _map_panels(caption, first.scenario, list(results), key_height=0.25)
    for ax, result in zip(panels, results.values(), strict=True):
        plots.difference_map(result, ax, key=key is None, largest=(roads, lots))
    if key is not None:
        key.set_axis_off()
        key.legend(*panels[0].get_legend_handles_labels(), loc="center", ncols=2)
    return figure


def has_fees_to_map(result: "Result") -> bool:
    """One fee for all that charge needs no map."""
    fees = first_hour_fees(result)
    return len(np.unique(fees[np.isfinite(fees) & (fees != 0)])) > 1


@styled()
def fees_figure(result: "Result", period: str | None = None) -> CaptionedFigure:
    scenario, shown = result.scenario, None
    if has_day(scenario):
        shown = scenario.day.names[chosen_period([result], period)]
    what = (
        "The optimum's price at each lot"
        if result.policy == "optimum"
        else "Each lot's fee with one hour's fee"
    )
    caption = f"{what}, without permits and rules. A larger lot has more spaces."
    figure, (ax,), _ = _map_panels(caption, scenario, [f"Fees, {shown}" if shown else "Fees"], 0)
    plots.fee_map(result, ax, period=shown)
    return figure


def _side_by_side(caption: str, titles: list[str], height: float) -> tuple[CaptionedFigure, list[Axes]]:
    """Panels that share their vertical axis, in as many rows as they need."""
    columns = min(len(titles), _MOST_SIDE_BY_SIDE)
    rows = -(-len(titles) // columns)
    figure = new_figure(caption, COLUMN if columns == 1 else PAGE, rows * height)
    cells = np.ravel(figure.subplots(rows, columns, sharey=True))
    for spare in cells[len(titles) :]:
        spare.remove()
    return figure, lettered(cells[: len(titles)], titles)


@styled()
def arrivals_figure(results: Mapping[str, "Result"]) -> CaptionedFigure:
    """For each result a column: arrivals, then queues and prices where there are any."""
    caption = (
        "Arrivals, queues and prices over the day. The dashed line is when those who travel wish to arrive."
    )
    lower_rows = [
        queues for queues in (True, False) if any(prices_by_period(r, queues).size for r in results.values())
    ]
    rows, count = 1 + len(lower_rows), len(results)
    figure = new_figure(caption, 1.4 * COLUMN if count == 1 else max(PAGE, 1.8 * count), 0.7 + 1.8 * rows)
    grid = figure.subplots(rows, count, squeeze=False)
    for column, result in enumerate(results.values()):
        plots.arrivals_by_mode(result, grid[0, column], key=False)
        for row, queues in enumerate(lower_rows, 1):
            plots.price_by_period(result, grid[row, column], queues=queues)
    for row in grid:
        drawn = [ax for ax in row if ax.axison]
        limits = max((ax.get_ylim() for ax in drawn), key=lambda ends: ends[1])
        for ax in drawn:
            ax.set(ylim=limits, ylabel=ax.get_ylabel() if ax is drawn[0] else "")
    lettered(grid[0], list(results))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


@styled()
def occupancy_figure(results: Mapping[str, "Result"]) -> CaptionedFigure:
    """Each lot over the periods, for each result."""
    scenario = next(iter(results.values())).scenario
    caption = "The occupancy of each lot over the day. Hatched: closed. Lots with no limit are left out."
    height = float(np.clip(1.4 + 0.16 * len(scenario.lots), 2.0, 5.5))
    figure, panels = _side_by_side(caption, list(results), height)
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
    priced = any(prices_by_period(result).size for result in results.values())
    caption = "The day: cars over spaces in each kind of lot"
    names = kind_names(next(iter(results.values())).scenario)
    titles = [f"{names[kind]}s" for kind in kinds]
    if priced:
        caption += ", and the price in each period's market"
        titles.append("Prices")
    count = max(len(titles), 1)
    rows, columns = -(-count // 2), min(count, 2)
    figure = new_figure(f"{caption}.", COLUMN * columns, 2.1 * rows + 0.3)
    panels = lettered([figure.add_subplot(rows, columns, at + 1) for at in range(len(titles))], titles)
    for ax, kind in zip(panels, kinds, strict=False):
        day.kind_by_period(results, kind, ax)
    if priced:
        plots.price_by_period(results, panels[-1])
    if len(results) > 1 and kinds:
        figure.legend(
            *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=_MOST_SIDE_BY_SIDE
        )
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
        "Who gains and who loses. A benefit is a person's cost at the baseline, less their cost under the "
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
