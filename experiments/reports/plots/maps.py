"""The network with an equilibrium's congestion and occupancy on it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from parkpermit.experiments.reports import palette
from parkpermit.experiments.reports.geography import geography_of
from parkpermit.experiments.reports.names import kind_names, lot_labels
from parkpermit.experiments.reports.periods import chosen_period, in_period
from parkpermit.experiments.reports.plots import style
from parkpermit.experiments.reports.plots.labels import Labels
from parkpermit.experiments.reports.plots.sheet import Sheet
from parkpermit.experiments.reports.plots.style import literal, styled

if TYPE_CHECKING:
    from parkpermit.solvers.result import Result

_MOST_LOTS_NAMED, _MOST_DESTINATIONS_NAMED, _MOST_STREETS_NAMED = 12, 12, 6
_NO_OCCUPANCY: dict[str, Any] = {"colours": "white", "edgecolors": style.GREY, "hatch": "////////"}


@styled()
def network_map(
    result: "Result",
    ax: Axes | None = None,
    *,
    key: bool = True,
    period: str | None = None,
    whole: bool = False,
) -> Axes:
    """Roads by volume over capacity, as wide as their flow; lots by occupancy, as large as their spaces.

    Args:
        result: The equilibrium to draw.
        ax: Where to draw. By default a new figure.
        key: Whether to add the colour scales and the legend. A map without them also has fewer names.
        period: The period to show. By default, that in which most cars are parked.
        whole: Show the whole network, and not only the study area.
    """
    number, geography = chosen_period([result], period), geography_of(result.scenario)
    sheet, lots = Sheet(geography, ax, whole), in_period(result, "lots", number)
    roads = in_period(result, "links", number)[sheet.in_view].query("mode == 'road'")
    # Widths are by cars an hour against the day's most, so that periods can be compared.
    hours = result.scenario.day.hours
    flows = result.links["flow"].to_numpy().reshape(len(hours), -1)[:, roads.index]
    _roads(sheet, roads, (flows / hours[:, None]).max(initial=0) * hours[number])
    if geography.positions.schematic and len(roads):  # only its walks say where a destination belongs
        links = result.scenario.links
        walks = (links["mode"] != "road") & links["from"].isin(lots["lot"])
        sheet.links(
            np.flatnonzero(walks), "From a lot", colors="#DDDDDD", linewidths=0.5, linestyles=":", zorder=0
        )
    else:
        sheet.transit(sheet.fineness)
    draw_lots(sheet, lots, result.scenario.day.spaces[number], "occupancy", palette.LOTS)
    places = geography.positions.at(geography.destinations)
    if len(places):
        size = 70 * min(1.0, 8 / len(places)) ** 0.5
        sheet.marks(places, "Destination", "*", size, "#FFD92F", zorder=3.5)

    labels = Labels(sheet.ax, geography.positions.at(lots["lot"]), sheet.legends)
    if key or sheet.zoomed:
        _name_destinations(sheet, labels, 7 if key else 6.5)
    _overflow(sheet, labels, lots)
    _name_streets(sheet, labels, roads, _MOST_STREETS_NAMED if key else _MOST_STREETS_NAMED // 2)
    if key:
        for scale, bottom in ((palette.ROADS, 0.54), (palette.LOTS, 0.04))[: 1 + bool(len(lots))]:
            colour_bar(sheet.ax.inset_axes((1.02, bottom, 0.022, 0.42)), scale, "vertical")
        sheet.legend()
        if len(lots) <= _MOST_LOTS_NAMED:
            named = lots.loc[lots["kind"] != "overflow", "lot"]
            for name, point in zip(
                lot_labels(result.scenario)[named], geography.positions.at(named), strict=True
            ):
                labels.add(literal(name, 20), point)
    return sheet.ax


def _roads(sheet: Sheet, roads: pd.DataFrame, most_flow: float) -> None:
    free, limited = roads[roads["vc"].isna()], roads.dropna(subset="vc").sort_values("vc")
    thin = max(0.7 * sheet.fineness, 0.3)
    sheet.links(free.index.to_numpy(), keep_right=True, colors=style.LIGHT_GREY, linewidths=thin)
    widest = (1.2 + 1.2 * sheet.fineness) * sheet.roominess**sheet.zoomed
    widths = thin + widest * limited["flow"].to_numpy() / max(most_flow, 1e-9)
    rounded_vc = (limited["vc"].to_numpy() * 40).round() / 40  # few distinct looks
    colours = colours_of(palette.ROADS).to_rgba(rounded_vc)
    sheet.links(limited.index.to_numpy(), keep_right=True, colors=colours, linewidths=widths, zorder=2)


def draw_lots(
    sheet: Sheet, lots: pd.DataFrame, spaces: np.ndarray, column: str, scale: palette.Scale
) -> None:
    """Coloured by that column, and hatched where it has no value."""
    names = kind_names(sheet.geography.scenario)
    points = sheet.geography.positions.at(lots["lot"])
    own = sheet.geography.scenario.lots["spaces"]
    own = own.where(~(np.isfinite(spaces) & (spaces > 0)), spaces)
    usual = 26 * sheet.roominess**sheet.zoomed * min(1.0, 30 / max(sheet.shows(points).sum(), 1)) ** 0.45
    sizes = usual * ((own / own[own > 0].median()).fillna(1.0).to_numpy() ** 0.6).clip(0.35, 6)
    lots = lots.assign(size=sizes).sort_values("size", ascending=False)  # the small on top of the large
    for kind, marker in palette.lot_markers(sheet.geography.scenario).items():
        some = lots[lots["kind"] == kind]
        if len(blank := some[some[column].isna()]):
            sheet.marks(points[blank.index], "", marker, blank["size"], **_NO_OCCUPANCY)
        if len(some):
            filled = some.dropna(subset=column)
            colours = colours_of(scale).to_rgba(filled[column].to_numpy())
            sheet.marks(
                points[filled.index], "", marker, filled["size"] * (0.7 if marker == "D" else 1), colours
            )
            sheet.marks(np.empty((0, 2)), literal(names[kind]), marker, 22, "white")
    if lots.loc[lots["kind"] != "overflow", column].isna().any():
        blank_means = "Closed, or no limit" if scale is palette.LOTS else "Closed"
        sheet.marks(np.empty((0, 2)), blank_means, "o", 22, **_NO_OCCUPANCY)


def _overflow(sheet: Sheet, labels: Labels, lots: pd.DataFrame) -> None:
    """Cars that found no room nearer are the first thing that a planner asks about."""
    lots = lots[(lots["kind"] == "overflow") & (lots["present"] > 0.5)]
    points = sheet.geography.positions.at(lots["lot"])
    shown = sheet.shows(points)
    for point, cars in list(zip(points[shown], lots["present"][shown], strict=True))[:3]:
        labels.add(f"{cars:,.0f} cars", point, size=7)
    if beyond := lots["present"][~shown].sum():
        text = f"{beyond:,.0f} cars in overflow lots beyond this map"
        backing = {"facecolor": "white", "linewidth": 0, "alpha": 0.85, "pad": 1}
        sheet.ax.text(
            0.01, 0.99, text, size=6.5, va="top", bbox=backing, zorder=6, transform=sheet.ax.transAxes
        )


def _name_destinations(sheet: Sheet, labels: Labels, size: float) -> None:
    """The busiest first. Those that share a spot share a name."""
    names = sheet.geography.destinations
    places = sheet.geography.positions.at(names)
    spots = np.rint(200 * places / (sheet.high - sheet.low).max()) @ np.array([1, 1j])
    _, firsts, counts = np.unique(spots, return_index=True, return_counts=True)
    for first, count in sorted(zip(firsts, counts, strict=True))[:_MOST_DESTINATIONS_NAMED]:
        text = literal(names[first], 28) + (f" and {count - 1} more" if count > 1 else "")
        labels.add(text, places[first], weight="bold", size=size)


def _name_streets(sheet: Sheet, labels: Labels, roads: pd.DataFrame, most: int) -> None:
    """The most congested streets, each at its worst link in view."""
    geography = sheet.geography
    named = roads.assign(street=geography.streets_or_off[roads.index]).query("street != '' and vc >= 0.05")
    middles = {link: _middle(geography.lines[link]) for link in named.index}
    named = named.loc[[link for link, middle in middles.items() if sheet.shows(middle)]]
    worst = named.sort_values("vc", ascending=False).drop_duplicates("street").head(most)
    for link, street, vc in zip(worst.index, worst["street"], worst["vc"], strict=True):
        labels.add(f"{literal(street, 26)} {vc:.2f}", middles[link], style="italic", color="#8A1140", size=6)


def _middle(line: np.ndarray) -> np.ndarray:
    return (line[(len(line) - 1) // 2] + line[len(line) // 2]) / 2


def colours_of(scale: palette.Scale) -> ScalarMappable:
    return ScalarMappable(
        Normalize(scale.bottom, scale.top), LinearSegmentedColormap.from_list("", scale.colours)
    )


def colour_bar(cax: Axes, scale: palette.Scale, orientation: str) -> None:
    extend = "max" if scale is palette.ROADS else "neither"
    bar = cax.figure.colorbar(colours_of(scale), cax=cax, orientation=orientation, extend=extend)
    bar.set_label(scale.label, size=7)
    bar.outline.set_linewidth(0.4)


def shared_key(ax: Axes, like: Axes, wide: bool) -> None:
    """Fills `ax` with the key of several maps like that on the axes `like`."""
    ax.set_axis_off()
    places = [(0.08, 0.85, 0.36, 0.13), (0.56, 0.85, 0.36, 0.13)]
    places = places if wide else [(0.15, 0.9, 0.7, 0.045), (0.15, 0.57, 0.7, 0.045)]
    for scale, place in zip((palette.ROADS, palette.LOTS), places, strict=True):
        colour_bar(ax.inset_axes(place), scale, "horizontal")
    ax.legend(
        *like.get_legend_handles_labels(),
        loc="lower center",
        ncols=7 if wide else 3,
        borderaxespad=0,
        columnspacing=1.0,
        handletextpad=0.3,
    )
