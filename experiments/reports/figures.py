"""Whole figures, with captions, for any kind of result; and their files."""

import re
import warnings
from collections.abc import Mapping
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from parkpermit import storage
from parkpermit.experiments.measures import LOT_NAMES
from parkpermit.experiments.reports import plots
from parkpermit.experiments.reports.contents import equity_label
from parkpermit.experiments.reports.geography import geography_of
from parkpermit.experiments.reports.periods import (
    chosen_period,
    has_day,
    occupancy_of_kinds,
    prices_by_period,
)
from parkpermit.experiments.reports.plots import day, maps, style
from parkpermit.experiments.reports.plots.sheet import height_of
from parkpermit.experiments.reports.plots.style import COLUMN, PAGE, in_money, literal, styled
from parkpermit.notices import announce
from parkpermit.scenarios import Scenario

if TYPE_CHECKING:
    from parkpermit.experiments.sweeps import Sweep
    from parkpermit.solvers import Result

_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
_MOST_GROUPS = 6


class CaptionedFigure(Figure):
    """Made without pyplot, so that it needs no screen and no closing."""

    caption = ""

    def _repr_png_(self) -> bytes:
        return picture(self, "png", dpi=130)


def new_figure(caption: str, width: float = COLUMN, height: float = 2.8) -> CaptionedFigure:
    figure = CaptionedFigure((width, height))
    figure.caption = caption
    return figure


@styled()
def picture(figure: Figure, form: str, dpi: int = 300) -> bytes:
    file = BytesIO()
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        figure.savefig(
            file, format=form, dpi=dpi, metadata=_UNDATED[form], bbox_inches="tight", pad_inches=0.03
        )
    if form != "svg" and any(re.match(r"Glyph .* missing", str(warning.message)) for warning in heard):
        announce(["No installed font has all the characters of a name in a figure; install Noto Sans CJK."])
    return file.getvalue()


def save_figure(figure: Figure, path: str | PathLike[str]) -> None:
    """Writes `path`.pdf and `path`.png: both, or neither."""
    with storage.staged_folder(Path(path).parent) as staging:
        for form in ("pdf", "png"):
            (staging / f"{Path(path).name}.{form}").write_bytes(picture(figure, form))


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
    kinds = list(dict.fromkeys(kind for result in results.values() for kind in occupancy_of_kinds(result)))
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


def lettered(axes: Any, titles: list[str]) -> list[Axes]:
    """Titles the panels (a), (b) and so on, if there are several."""
    panels = list(np.ravel(axes))
    for number, (ax, title) in enumerate(zip(panels, titles, strict=True)):
        ax.set_title(f"({chr(ord('a') + number)}) " * (len(panels) > 1) + literal(title, 44))
    return panels


@styled()
def lorenz_figure(results: "Result | Mapping[str, Result]") -> CaptionedFigure:
    caption = "Lorenz curves of internal people. The further a curve lies from the diagonal, the less equal."
    figure = new_figure(caption, height=3.2)
    plots.lorenz_curves(results, figure.subplots())
    return figure


@styled()
def benefits_figure(results: Mapping[str, "Result"]) -> CaptionedFigure:
    caption = "Who gains and who loses: each person's cost with no sharing, less their cost under the policy."
    figure = new_figure(caption, COLUMN if len(results) == 1 else PAGE)
    panels = lettered(figure.subplots(1, len(results), sharex=True), list(results))
    for ax, result in zip(panels, results.values(), strict=True):
        plots.benefit_bars(result, ax)
    return figure


@styled()
def holders_figure(scenario: Scenario) -> CaptionedFigure:
    figure = new_figure(
        "The share of people who hold a permit: each internal demand row, and its group's mean."
    )
    ax, rows = figure.subplots(), _internal(scenario.demand.assign(permits=scenario.permits), scenario)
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


def _internal(demand: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    return demand[
        demand["group"].isin([n for n, group in scenario.settings.groups.items() if group.internal])
    ]


@styled()
def sweep_figure(sweeps: "Sweep | Mapping[str, Sweep]") -> CaptionedFigure:
    """Prices, welfare, revenue and equity along one sweep, or along several over the same values."""
    named = sweeps if isinstance(sweeps, Mapping) else {"": sweeps}
    first = next(iter(named.values()))
    titles = {
        "equity": literal(equity_label(first.scenario, first.key), 40),
        "welfare": in_money("Welfare", first.scenario),
        "permit_price": in_money("Permit price", first.scenario),
        "booking_shadow_price": in_money("Shadow price of a\nshared space", first.scenario),
        "revenue": in_money("Revenue", first.scenario),
    }
    shown = [name for name in titles if any(one.table[name].notna().any() for one in named.values())]
    again = " The allocation is optimised again at each step." * bool(first.objective)
    gaps = " A gap is a step with no value." * any(
        one.table[shown].isna().any(axis=None) for one in named.values()
    )
    columns = min(len(shown), 3 if len(shown) != 4 else 2)
    rows = -(-len(shown) // columns)
    figure = new_figure(
        f"Results at each value of the setting {first.key}.{again}{gaps}",
        min(PAGE, COLUMN * columns),
        2.3 * rows,
    )
    panels = lettered(
        [figure.add_subplot(rows, columns, at + 1) for at in range(len(shown))], [""] * len(shown)
    )
    for ax, name in zip(panels, shown, strict=True):
        places, joined = _steps_axis(ax, first)
        order = np.argsort(places, kind="stable")
        for number, (label, one) in enumerate(named.items()):
            look: dict[str, Any] = style.series(number, marker=len(places) <= 40 or not joined) | (
                {} if joined else {"linestyle": ""}
            )
            values = one.table[name].to_numpy(float)[order]
            ax.plot(
                places[order], values, label=literal(label), fillstyle="none" if number else "full", **look
            )
        ax.set_ylabel(titles[name])
        style.tidy_y_axis(ax)
    if len(named) > 1:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(named))
    return figure


def _steps_axis(ax: Axes, sweep: "Sweep") -> tuple[np.ndarray, bool]:
    """Where each step lies along the x axis, and whether the steps are numbers."""
    label = {"policy.permits": "Permits issued", "policy.shared_spaces": "Shared spaces"}.get(sweep.key)
    is_money = sweep.key.endswith(("booking_fee", "value_of_time"))
    ax.set_xlabel(
        label or (in_money(literal(sweep.key), sweep.scenario) if is_money else literal(sweep.key, 44))
    )
    numbers = all(type(value) in (int, float) for value in sweep.values)
    places = np.array(sweep.values, float) if numbers else np.arange(len(sweep.values))
    if numbers:
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=all(type(value) is int for value in sweep.values)))
    else:
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(places) > 3 else {}
        ax.set_xticks(places, [literal(value, 16) for value in sweep.values], **slant)
        ax.set_xlim(-0.5, len(places) - 0.5)
    ax.update_datalim([(places.min(), 0), (places.max(), 0)], updatey=False)  # failed steps leave their room
    return places, numbers


@styled()
def allocations_figure(sweeps: "Sweep | Mapping[str, Sweep]") -> CaptionedFigure:
    """Each group's share of holders along re-optimised sweeps."""
    named = sweeps if isinstance(sweeps, Mapping) else {"": sweeps}
    caption = "Who holds the permits in the best allocation found at each step."
    figure = new_figure(caption, COLUMN if len(named) == 1 else PAGE, 2.6)
    panels = lettered(figure.subplots(1, len(named), sharey=True), list(named))
    for ax, sweep in zip(panels, named.values(), strict=True):
        places, joined = _steps_axis(ax, sweep)
        order, rows = np.argsort(places, kind="stable"), _internal(sweep.scenario.demand, sweep.scenario)
        failed = np.full(len(sweep.scenario.permits), np.nan)
        permits = np.array([failed if isinstance(s, Exception) else s.scenario.permits for s in sweep.steps])
        sizes = rows[rows["users"] > 0].groupby("group", sort=False)["users"].sum()
        for number, (group, users) in enumerate(
            sizes[sizes.index.isin(sizes.nlargest(_MOST_GROUPS).index)].items()
        ):
            shares = permits[:, rows.index[rows["group"] == group]].sum(axis=1) / users
            look: dict[str, Any] = style.series(number, marker=True) | ({} if joined else {"linestyle": ""})
            ax.plot(places[order], shares[order], label=literal(group), **look)
        ax.set_ylim(-0.04, 1.04)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    panels[0].set_ylabel("People who hold a permit")
    panels[0].legend()
    return figure


@styled()
def frontier_figure(frame: pd.DataFrame, scenario: Scenario | None = None) -> CaptionedFigure:
    """`frame` is what `frontier` returns; the scenario gives the axes their measure and currency."""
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
