"""The day: occupancy and prices over the periods."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from parkpermit.experiments.measures import LOT_NAMES
from parkpermit.experiments.reports import palette
from parkpermit.experiments.reports.periods import occupancy_of_kinds, prices_by_period
from parkpermit.experiments.reports.plots import style
from parkpermit.experiments.reports.plots.maps import colour_bar, colours_of
from parkpermit.experiments.reports.plots.style import literal, styled
from parkpermit.scenarios import Scenario
from parkpermit.solvers.quantities import by_period

if TYPE_CHECKING:
    from parkpermit.solvers import Result

_MOST_LOTS_NAMED, _MOST_PERIODS_NAMED = 30, 12


def fullest_first(results: Iterable["Result"]) -> np.ndarray:
    """The numbers of the lots that have a limit: by kind, and within it by occupancy over all the results."""
    listed = list(results)
    occupancy = np.concatenate([by_period(result, "occupancy") for result in listed])
    kinds = [list(LOT_NAMES).index(kind) for kind in listed[0].scenario.column("lots", "kind")]
    order = np.lexsort((-np.nansum(occupancy, axis=0), kinds))
    return order[np.isfinite(occupancy).any(axis=0)[order]]


@styled()
def occupancy_by_period(
    result: "Result", ax: Axes | None = None, *, key: bool = True, order: np.ndarray | None = None
) -> Axes:
    """A row for each lot that has a limit, and a column for each period, as wide as its hours.

    Args:
        result: The equilibrium to draw.
        ax: Where to draw. By default a new figure.
        key: Whether to add the colour scale.
        order: The lots to show, by their rows in the table. By default each kind's fullest come first.
    """
    ax, scenario = style.axes_or_new(ax), result.scenario
    order = fullest_first([result]) if order is None else order
    if not len(order):
        return style.explain(ax, "No lot has a limit, so none has an occupancy.")
    edges, scale = _periods_axis(ax, scenario), colours_of(palette.LOTS)
    occupancy = np.ma.masked_invalid(by_period(result, "occupancy").T[order])
    ax.pcolormesh(
        edges,
        np.arange(len(order) + 1),
        occupancy,
        cmap=scale.cmap,
        vmin=0,
        vmax=palette.LOTS.top,
        rasterized=True,
    )
    ax.patch.set(hatch="//////", edgecolor=style.LIGHT_GREY)
    names, kinds = (scenario.column("lots", column)[order] for column in ("lot", "kind"))
    firsts = np.flatnonzero(np.append(True, kinds[1:] != kinds[:-1]))
    ax.hlines(firsts[1:], edges[0], edges[-1], color=style.ORANGE, linewidth=0.9)
    if len(order) <= _MOST_LOTS_NAMED:
        ax.set_yticks(np.arange(len(order)) + 0.5, [literal(name, 20) for name in names])
    else:
        counts = np.diff([*firsts, len(order)])
        words = [f"{LOT_NAMES[kinds[at]]}s ({count})" for at, count in zip(firsts, counts, strict=True)]
        ax.set_yticks(firsts + counts / 2, words)
    ax.set_ylim(len(order), 0)
    ax.tick_params(axis="y", length=0)
    if key:
        colour_bar(ax.inset_axes((1.04, 0.1, 0.05, 0.8)), palette.LOTS, "vertical")
    return ax


def kind_by_period(results: Mapping[str, "Result"], kind: str, ax: Axes) -> None:
    edges = _periods_axis(ax, next(iter(results.values())).scenario)
    for number, (label, result) in enumerate(results.items()):
        if kind in (table := occupancy_of_kinds(result)):
            _steps(ax, table[kind].to_numpy(), edges, literal(label), number)
    ax.set(ylabel="Occupancy", ylim=(-0.02, 1.04))
    ax.yaxis.set_major_formatter(PercentFormatter(1))


@styled()
def price_by_period(results: "Result | Mapping[str, Result]", ax: Axes | None = None) -> Axes:
    """The price of a permit, or the shadow price of a shared space, in each period.

    Args:
        results: One equilibrium, or several by their labels.
        ax: Where to draw. By default a new figure.
    """
    ax, named = style.axes_or_new(ax), results if isinstance(results, Mapping) else {"": results}
    prices = {label: prices_by_period(result) for label, result in named.items()}
    if all(price is None for price in prices.values()):
        return style.explain(ax, "There is no market in each period.")
    scenario = next(iter(named.values())).scenario
    edges = _periods_axis(ax, scenario)
    for number, (label, result) in enumerate(named.items()):
        if (price := prices[label]) is not None:
            what = "Permit" if result.policy == "permits" else "Shared space, shadow price"
            _steps(ax, price.to_numpy(), edges, what, number)
    top = max(ax.get_ylim()[1], 0.01)
    ax.set(ylabel=style.in_money("Price", scenario), ylim=(-0.02 * top, 1.35 * top))
    style.tidy_y_axis(ax)
    ax.legend(loc="upper left")
    return ax


def _steps(ax: Axes, values: np.ndarray, edges: np.ndarray, label: str, number: int) -> None:
    ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), label=label, **style.series(number))


def _periods_axis(ax: Axes, scenario: Scenario) -> np.ndarray:
    """Names the periods along the x axis, and gives the hours at which they begin and end."""
    names, edges = scenario.day.names, np.append(0, np.cumsum(scenario.day.hours))
    every = -(-len(names) // _MOST_PERIODS_NAMED)
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(((edges[:-1] + edges[1:]) / 2)[::every], [literal(n, 14) for n in names[::every]], **slant)
    ax.set_xticks(edges, minor=True)
    ax.tick_params(axis="x", which="major", length=0)
    ax.set_xlim(edges[0], edges[-1])
    return edges
