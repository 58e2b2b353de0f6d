"""The map of what differs from the baseline."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from parkpermit.experiments.reports.differences import lot_differences, road_differences
from parkpermit.experiments.reports.geography import Geography, geography_of
from parkpermit.experiments.reports.plots import style
from parkpermit.experiments.reports.plots.labels import Labels
from parkpermit.experiments.reports.plots.sheet import Sheet
from parkpermit.experiments.reports.plots.style import literal, styled
from parkpermit.models.arrays import Floats

if TYPE_CHECKING:
    from parkpermit.solvers import Result

_LEAST_CARS = 0.05
_LEAST_SHARE = 0.02  # of the largest change; a smaller one would only colour the whole town
_MOST_LOTS_NAMED = 6
_SIDES = ((1, "More cars", style.RED, "^"), (-1, "Fewer cars", style.BLUE, "v"))


def largest_changes(result: "Result") -> tuple[float, float]:
    """In cars: on any road, and at any lot."""
    assert result.baseline is not None
    roads, lots = (table(result, result.baseline)["change"] for table in (road_differences, lot_differences))
    return np.abs(roads.to_numpy()).max(initial=0.0), np.abs(lots.to_numpy()).max(initial=0.0)


@styled()
def difference_map(
    result: "Result", ax: Axes | None = None, *, key: bool = True, largest: tuple[float, float] | None = None
) -> Axes:
    """The day's cars on each road and at each lot, less the baseline's. Both are matched by name.

    Args:
        result: The equilibrium to draw.
        ax: Where to draw. By default a new figure.
        key: Whether to add the legend, and name more lots.
        largest: The changes that get the widest road and the largest mark, so that maps can share a scale.
    """
    if (baseline := result.baseline) is None:
        return style.explain(style.axes_or_new(ax), f"No differences: {result.undefined['welfare']}")
    ours, theirs = geography_of(result.scenario), geography_of(baseline.scenario)
    sheet, (widest, biggest) = Sheet(ours, ax, whole=False), largest or largest_changes(result)

    roads = road_differences(result, baseline).sort_values("change", key=np.abs)
    lines = [
        _moved(theirs.lines[int(before)], theirs, ours) if np.isnan(row) else ours.lines[int(row)]
        for row, before in zip(roads["row"], roads["row_before"], strict=True)
    ]
    if ours.positions.schematic or theirs.positions.schematic:
        lines = _between_known_nodes(roads, ours)
    _roads(sheet, lines, roads["change"].to_numpy(), widest)

    lots = lot_differences(result, baseline).sort_values("change", key=np.abs, ascending=False)
    points = _points(lots["lot"], ours, theirs)
    changed = _counts(lots["change"].to_numpy(), biggest)
    sheet.marks(points[~changed], "", "o", 4, "white", edgecolors=style.GREY)
    sizes = 10 + 70 * sheet.roominess**2 * lots["change"].abs().to_numpy() / max(biggest, _LEAST_CARS)
    for sign, label, colour, marker in _SIDES:
        side = changed & (np.sign(lots["change"].to_numpy()) == sign)
        sheet.marks(points[side], "", marker, sizes[side], colour)
        sheet.marks(np.empty((0, 2)), label, marker, 26, colour)

    labels = Labels(sheet.ax, points[changed], sheet.legends)
    named = changed & sheet.shows(points)
    most = _MOST_LOTS_NAMED if key else _MOST_LOTS_NAMED // 2
    for lot, point in list(zip(lots[named].itertuples(), points[named], strict=True))[:most]:
        fate = " (gone)" if pd.isna(lot.row) else " (new)" if pd.isna(lot.row_before) else ""
        labels.add(
            f"{literal(lot.label, 40 if key else 28)}{fate}: {lot.change:+,.{int(biggest < 10)}f}", point
        )
    if key:
        sheet.legend()
    return sheet.ax


def _roads(sheet: Sheet, lines: list[Floats], change: Floats, widest: float) -> None:
    thin, changed = max(0.7 * sheet.fineness, 0.3), _counts(change, widest)
    in_view = sheet.shows_lines(lines)
    widths = thin + 2.4 * sheet.roominess * np.abs(change) / max(widest, _LEAST_CARS)
    looks: list[tuple[Any, ...]] = [(~changed, "#D4D4D4", 0.5)]
    looks += [(changed & (np.sign(change) == sign), colour, 2) for sign, _, colour, _ in _SIDES]
    for chosen, colour, layer in looks:
        rows = np.flatnonzero(chosen & in_view)
        aside = sheet.kept_right([lines[row] for row in rows])
        sheet.lines(aside, "", colour, widths[rows], capstyle="round", zorder=layer)


def _counts(change: Floats, largest: float) -> np.ndarray:
    return np.abs(change) > max(_LEAST_CARS, _LEAST_SHARE * largest)


def _moved(points: Floats, theirs: Geography, ours: Geography) -> Floats:
    """From the baseline's plane to ours. A computed layout has no place on another."""
    if ours.positions.schematic or theirs.positions.schematic:
        return np.full_like(points, np.nan)
    here, there = (np.cos(np.radians(one.positions.latitude or 0.0)) for one in (ours, theirs))
    return points * (here / there, 1.0)


def _points(names: pd.Series, ours: Geography, theirs: Geography) -> Floats:
    known = names.isin(ours.positions.names).to_numpy()
    points = np.empty((len(names), 2))
    points[known] = ours.positions.at(names[known])
    points[~known] = _moved(theirs.positions.at(names[~known]), theirs, ours)
    return points


def _between_known_nodes(roads: pd.DataFrame, ours: Geography) -> list[Floats]:
    ends = [
        np.where(
            roads[end].isin(ours.positions.names).to_numpy()[:, None], ours.positions.at(roads[end]), np.nan
        )
        for end in ("from", "to")
    ]
    return list(np.stack(ends, axis=1))
