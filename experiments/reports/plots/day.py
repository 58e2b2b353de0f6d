"""The day: occupancy and prices over the periods."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from parkpermit.experiments.reports import palette
from parkpermit.experiments.reports.names import kind_names, lot_labels, mode_name
from parkpermit.experiments.reports.periods import (
    arrivals_by_period,
    occupancy_of_kinds,
    prices_by_period,
    wished_arrivals,
)
from parkpermit.experiments.reports.plots import style
from parkpermit.experiments.reports.plots.maps import colour_bar, colours_of
from parkpermit.experiments.reports.plots.style import literal, styled
from parkpermit.scenarios import Scenario
from parkpermit.solvers.quantities import by_period

if TYPE_CHECKING:
    from parkpermit.solvers import Result

_MOST_LOTS_NAMED, _MOST_PERIODS_NAMED, _MOST_LINES = 30, 12, 6
_MODE_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.SKY, style.RED, style.PURPLE, style.LIGHT_GREY)


class _Line(NamedTuple):
    label: str
    values: np.ndarray
    look: dict[str, Any]


def fullest_first(results: Iterable["Result"]) -> np.ndarray:
    """The numbers of the lots that have a limit: by kind, and within it by occupancy over all the results."""
    listed = list(results)
    occupancy = np.concatenate([by_period(result, "occupancy") for result in listed])
    kinds = [
        list(kind_names(listed[0].scenario)).index(kind) for kind in listed[0].scenario.column("lots", "kind")
    ]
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
    names, kinds = lot_labels(scenario).to_numpy()[order], scenario.column("lots", "kind")[order]
    firsts = np.flatnonzero(np.append(True, kinds[1:] != kinds[:-1]))
    ax.hlines(firsts[1:], edges[0], edges[-1], color=style.ORANGE, linewidth=0.9)
    if len(order) <= _MOST_LOTS_NAMED:
        ax.set_yticks(np.arange(len(order)) + 0.5, [literal(name, 20) for name in names])
    else:
        counts = np.diff([*firsts, len(order)])
        words = [
            f"{literal(kind_names(scenario)[kinds[at]])}s ({count})"
            for at, count in zip(firsts, counts, strict=True)
        ]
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
            _steps(ax, _Line(literal(label), table[kind].to_numpy(), style.series(number)), edges)
    ax.set(ylabel="Occupancy", ylim=(-0.02, 1.04))
    ax.yaxis.set_major_formatter(PercentFormatter(1))


@styled()
def price_by_period(
    results: "Result | Mapping[str, Result]", ax: Axes | None = None, *, queues: bool = False
) -> Axes:
    """The price of each limit in each period: of a permit, a shared space or a rule of your own.

    Args:
        results: One equilibrium, or several by their labels.
        ax: Where to draw. By default a new figure.
        queues: Draw the queues, in minutes, in place of the prices in money.
    """
    ax = style.axes_or_new(ax)
    named = results if isinstance(results, Mapping) else {"": results}
    tables = {label: prices_by_period(result, queues) for label, result in named.items()}
    names = [name for table in tables.values() for name in table]
    if not names:
        return style.explain(ax, "No queue." if queues else "No limit is priced period by period.")
    scenario = next(iter(named.values())).scenario
    edges = _periods_axis(ax, scenario)
    lines = []
    for number, (label, table) in enumerate(tables.items()):
        for rank, (limit, prices) in enumerate(table.items()):
            # Beside other results, a line has its result's colour.
            look = style.series(number + rank) | (
                {"color": style.series(number)["color"]} if len(named) > 1 else {}
            )
            name = f"{limit}: {label}" if names.count(limit) > 1 else str(limit)
            lines.append(_Line(literal(name, 44), prices.to_numpy(), look))
    highest = sorted(lines, key=lambda line: -np.nanmax(line.values))[:_MOST_LINES]
    for line in highest:
        _steps(ax, line, edges)
    top = max(ax.get_ylim()[1], 0.01)
    label = "Queue (minutes)" if queues else style.in_money("Price", scenario)
    ax.set(ylabel=label, ylim=(-0.02 * top, top / (0.95 - 0.11 * len(highest))))  # room for the legend
    style.tidy_y_axis(ax)
    cut = f"The {len(highest)} highest of {len(lines)}" if len(highest) < len(lines) else None
    ax.legend(loc="upper left", title=cut, borderaxespad=0.2)
    return ax


@styled()
def arrivals_by_mode(result: "Result", ax: Axes | None = None, *, key: bool = True) -> Axes:
    """People who arrive in each period, per hour and by mode, and a line for when they wish to arrive.

    Args:
        result: The equilibrium to draw.
        ax: Where to draw. By default a new figure.
        key: Whether to add the legend.
    """
    ax, scenario = style.axes_or_new(ax), result.scenario
    edges = _periods_axis(ax, scenario)
    hours = scenario.day.hours
    arrivals = arrivals_by_period(result)
    offered = {mode for group in scenario.settings.groups.values() for mode in group.modes}
    modes = [mode for mode in scenario.settings.travel_modes if mode in offered]
    below = np.zeros(len(hours))
    for number, (mode, people) in enumerate(arrivals.reindex(columns=modes, fill_value=0.0).items()):
        above = below + people.to_numpy() / hours
        colour = _MODE_COLOURS[number % len(_MODE_COLOURS)]
        ax.stairs(above, edges, baseline=below, fill=True, color=colour, label=literal(mode_name(str(mode))))
        below = above
    wished = wished_arrivals(result).to_numpy() / hours
    ax.stairs(wished, edges, baseline=None, color="black", linestyle="--", linewidth=1, label="As wished")
    # Where all wish for one short period, its peak would flatten the rest.
    top = min(max(wished.max(), below.max()), 2.5 * below.max()) or 1.0
    ax.set(ylabel="People who arrive, per hour", ylim=(0, 1.05 * top))
    style.tidy_y_axis(ax)
    if key:
        ax.legend()
    return ax


def _steps(ax: Axes, line: _Line, edges: np.ndarray) -> None:
    ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(line.values, 2), label=line.label, **line.look)


def _periods_axis(ax: Axes, scenario: Scenario) -> np.ndarray:
    """Names the periods along the x axis, and gives the hours at which they begin and end."""
    names, edges = scenario.day.names, np.append(0, np.cumsum(scenario.day.hours))
    every = -(-len(names) // _MOST_PERIODS_NAMED)
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(((edges[:-1] + edges[1:]) / 2)[::every], [literal(n, 14) for n in names[::every]], **slant)
    ax.set_xticks(edges[::every], minor=True)
    ax.tick_params(axis="x", which="major", length=0)
    ax.set_xlim(edges[0], edges[-1])
    return edges
