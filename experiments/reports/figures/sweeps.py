"""The figures of sweeps."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from parkpermit.experiments.reports.contents import headings
from parkpermit.experiments.reports.figures.captioned import CaptionedFigure, lettered, new_figure
from parkpermit.experiments.reports.plots import style
from parkpermit.experiments.reports.plots.style import COLUMN, PAGE, in_money, literal, styled
from parkpermit.experiments.reports.steps import (
    comparable_quantities,
    prices_by_step,
    quantities_by_step,
    share_a_baseline,
)
from parkpermit.scenarios.permits import internal_rows

if TYPE_CHECKING:
    from parkpermit.experiments.sweeps import Sweep

_MOST_GROUPS = 6


@styled()
def sweep_figure(sweeps: "Sweep | Mapping[str, Sweep]") -> CaptionedFigure:
    """Prices, welfare, revenue, equity and search along one sweep, or along several over the same values.

    Where the steps have different baselines it shows levels, and no gains.

    Args:
        sweeps: What `sweep` returns, or several of them by their labels.
    """
    named = sweeps if isinstance(sweeps, Mapping) else {"": sweeps}
    first = next(iter(named.values()))
    titles = headings(first.scenario, first.key)
    comparable = share_a_baseline(named.values())
    names = comparable_quantities(first.scenario, comparable)
    tables = {label: quantities_by_step(one, names).join(prices_by_step(one)) for label, one in named.items()}
    names = list(dict.fromkeys(str(name) for table in tables.values() for name in table))
    tables = {label: table.reindex(columns=names) for label, table in tables.items()}
    shown = [name for name in names if any(table[name].notna().any() for table in tables.values())]
    caption = f"Results at each value of {first.key}."
    if not comparable:
        caption += " These are levels and not gains, for the steps have different baselines."
    if first.objective:
        caption += " The allocation is optimised again at each step."
    if any(table[shown].isna().any(axis=None) for table in tables.values()):
        caption += " A gap is a step with no value."
    columns = {4: 2, 7: 4, 8: 4}.get(len(shown), min(len(shown), 3))
    rows = -(-len(shown) // columns)
    figure = new_figure(caption, min(PAGE, COLUMN * columns), 2.3 * rows)
    panels = lettered(
        [figure.add_subplot(rows, columns, at + 1) for at in range(len(shown))], [""] * len(shown)
    )
    for ax, name in zip(panels, shown, strict=True):
        places, joined = _steps_axis(ax, first)
        order = np.argsort(places, kind="stable")
        for number, (label, table) in enumerate(tables.items()):
            look: dict[str, Any] = style.series(number, marker=len(places) <= 40 or not joined) | (
                {} if joined else {"linestyle": ""}
            )
            values = table[name].to_numpy(float)[order]
            ax.plot(
                places[order], values, label=literal(label), fillstyle="none" if number else "full", **look
            )
        ax.set_ylabel(style.folded(titles.get(name, name), 26))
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
    numbers = all(type(value) in (int, float) and np.isfinite(value) for value in sweep.values)
    places = np.array(sweep.values, float) if numbers else np.arange(len(sweep.values))
    if numbers:
        ax.xaxis.set_major_locator(
            MaxNLocator("auto", integer=all(type(value) is int for value in sweep.values))
        )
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
        order, demand = np.argsort(places, kind="stable"), sweep.scenario.demand
        rows = demand[internal_rows(demand, sweep.scenario.settings)]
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
