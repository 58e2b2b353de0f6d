"""Figures of sweeps, frontiers and allocations."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from parkpermit.experiments.reports.contents import equity_label
from parkpermit.experiments.reports.figure_files import CaptionedFigure, lettered, new_figure
from parkpermit.experiments.reports.plots import style
from parkpermit.experiments.reports.plots.style import COLUMN, PAGE, in_money, literal, styled
from parkpermit.scenarios import Scenario

if TYPE_CHECKING:
    from parkpermit.experiments.sweeps import Sweep

_MOST_GROUPS = 6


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
    """Prices, welfare, revenue and equity along one sweep, or along several over the same values.

    Args:
        sweeps: What `sweep` returns, or several of them by their labels.
    """
    named = sweeps if isinstance(sweeps, Mapping) else {"": sweeps}
    first = next(iter(named.values()))
    titles = {
        "equity": literal(equity_label(first.scenario, first.key), 40),
        "welfare": in_money("Welfare", first.scenario),
        "social_welfare": in_money("Social welfare", first.scenario),
        "social_welfare_free_rationing": in_money("Social welfare,\nfree rationing", first.scenario),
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
        f"Results at each value of {first.key}.{again}{gaps}",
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
    is_money = sweep.key.endswith(("fee", "fare", "cost", "price_floor", "price_ceiling", "value_of_time"))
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
        users = np.array(
            [failed if isinstance(s, Exception) else s.scenario.demand["users"] for s in sweep.steps]
        )
        sizes = rows[rows["users"] > 0].groupby("group", sort=False)["users"].sum()
        for number, group in enumerate(sizes.index[sizes.index.isin(sizes.nlargest(_MOST_GROUPS).index)]):
            own = rows.index[rows["group"] == group]
            shares = permits[:, own].sum(axis=1) / np.maximum(users[:, own].sum(axis=1), 1e-9)
            look: dict[str, Any] = style.series(number, marker=True) | ({} if joined else {"linestyle": ""})
            ax.plot(places[order], shares[order], label=literal(group), **look)
        ax.set_ylim(-0.04, 1.04)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    panels[0].set_ylabel("People who hold a permit")
    panels[0].legend()
    return figure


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
