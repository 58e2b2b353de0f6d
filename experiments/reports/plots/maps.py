"""The network as it is given, and with an equilibrium's congestion and occupancy on it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize

from parkpermit.experiments.measures import LOT_NAMES
from parkpermit.experiments.reports import palette
from parkpermit.experiments.reports.geography import geography_of
from parkpermit.experiments.reports.periods import chosen_period, in_period
from parkpermit.experiments.reports.plots import style
from parkpermit.experiments.reports.plots.labels import Labels
from parkpermit.experiments.reports.plots.sheet import Sheet
from parkpermit.experiments.reports.plots.style import literal, styled
from parkpermit.scenarios import Scenario

if TYPE_CHECKING:
    from parkpermit.solvers.result import Result

_KIND_COLOURS = {"booked": style.GREEN, "street": style.ORANGE, "garage": style.RED, "overflow": style.GREY}
_MOST_LABELS, _MOST_LOTS_NAMED, _MOST_DESTINATIONS_NAMED, _MOST_STREETS_NAMED = 45, 12, 12, 6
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
    if not (geography.positions.schematic and len(roads)):
        _transit(sheet, sheet.fineness)
    _lots(sheet, lots, result.scenario.day.spaces[number])
    places = geography.positions.at(geography.destinations)
    if len(places):
        size = 70 * min(1.0, 8 / len(places)) ** 0.5
        sheet.marks(places, "Destination", "*", size, "#FFD92F", zorder=3.5)

    labels = Labels(sheet.ax, geography.positions.at(lots["lot"]), sheet.legends)
    if key or sheet.zoomed:
        for name, place in zip(geography.destinations[:_MOST_DESTINATIONS_NAMED], places, strict=False):
            labels.add(literal(name, 28), place, weight="bold", size=7 if key else 6.5)
    _overflow(sheet, labels, lots)
    _name_streets(sheet, labels, roads, _MOST_STREETS_NAMED if key else _MOST_STREETS_NAMED // 2)
    if key:
        for scale, bottom in ((palette.ROADS, 0.54), (palette.LOTS, 0.04))[: 1 + bool(len(lots))]:
            colour_bar(sheet.ax.inset_axes((1.02, bottom, 0.022, 0.42)), scale, "vertical")
        _legend(sheet.ax)
        if len(lots) <= _MOST_LOTS_NAMED:
            named = lots.loc[lots["kind"] != "overflow", "lot"]
            for name, point in zip(named, geography.positions.at(named), strict=True):
                labels.add(literal(name, 16), point)
    return sheet.ax


def _roads(sheet: Sheet, roads: pd.DataFrame, most_flow: float) -> None:
    free, limited = roads[roads["vc"].isna()], roads.dropna(subset="vc").sort_values("vc")
    thin = max(0.7 * sheet.fineness, 0.3)
    sheet.links(free.index.to_numpy(), keep_right=True, colors=style.LIGHT_GREY, linewidths=thin)
    widths = thin + (1.2 + 1.2 * sheet.fineness) * sheet.roominess**sheet.zoomed * limited[
        "flow"
    ].to_numpy() / max(most_flow, 1e-9)
    colours = colours_of(palette.ROADS).to_rgba(
        (limited["vc"].to_numpy() * 40).round() / 40
    )  # few distinct looks
    sheet.links(limited.index.to_numpy(), keep_right=True, colors=colours, linewidths=widths, zorder=2)


def _lots(sheet: Sheet, lots: pd.DataFrame, spaces: np.ndarray) -> None:
    points, own = sheet.geography.positions.at(lots["lot"]), sheet.geography.scenario.lots["spaces"]
    own = own.where(~(np.isfinite(spaces) & (spaces > 0)), spaces)
    usual = 26 * sheet.roominess**sheet.zoomed * min(1.0, 30 / max(sheet.shows(points).sum(), 1)) ** 0.45
    sizes = usual * ((own / own[own > 0].median()).fillna(1.0).to_numpy() ** 0.6).clip(0.35, 6)
    lots = lots.assign(size=sizes).sort_values("size", ascending=False)  # the small on top of the large
    for kind, marker in palette.LOT_MARKERS.items():
        some = lots[lots["kind"] == kind]
        if len(blank := some[some["occupancy"].isna()]):
            sheet.marks(points[blank.index], "", marker, blank["size"], **_NO_OCCUPANCY)
        if len(some):
            filled = some.dropna(subset="occupancy")
            colours = colours_of(palette.LOTS).to_rgba(filled["occupancy"].to_numpy())
            sheet.marks(
                points[filled.index], "", marker, filled["size"] * (0.7 if marker == "D" else 1), colours
            )
            sheet.marks(np.empty((0, 2)), LOT_NAMES[kind], marker, 22, "white")
    if lots.loc[lots["kind"] != "overflow", "occupancy"].isna().any():
        sheet.marks(np.empty((0, 2)), "Closed, or no limit", "o", 22, **_NO_OCCUPANCY)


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
    return ScalarMappable(Normalize(0, scale.top), LinearSegmentedColormap.from_list("", scale.colours))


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


@styled()
def district_map(scenario: Scenario, ax: Axes | None = None, *, whole: bool = False) -> Axes:
    """Roads, transit, lots, origins and destinations, named where they are few.

    Args:
        scenario: The scenario to draw.
        ax: Where to draw. By default a new figure.
        whole: Show the whole network, and not only the study area.
    """
    sheet = Sheet(geography_of(scenario), ax, whole)
    links, lots, demand, positions = scenario.links, scenario.lots, scenario.demand, sheet.geography.positions
    modes = links["mode"].where(sheet.in_view)
    if not sheet.zoomed:
        walks = {"colors": "#D0D0D0", "linewidths": 0.5 * sheet.fineness, "zorder": 0}
        sheet.links(np.flatnonzero(modes == "walk"), "Walk", **walks)
    sheet.links(
        np.flatnonzero(modes == "road"), "Road", colors="#888888", linewidths=max(sheet.fineness, 0.25)
    )
    if _transit(sheet, 1.5 * sheet.fineness):
        stops = positions.at(
            pd.concat([links[end][modes == "transit"] for end in ("from", "to")]).drop_duplicates()
        )
        sheet.marks(
            stops, "Stop", "o", 14 * sheet.fineness, "white", edgecolors=style.BLUE, linewidths=1, zorder=2
        )

    internal = demand["group"].map({name: group.internal for name, group in scenario.settings.groups.items()})
    sites = demand.loc[internal.astype(bool), "destination"]
    others = demand.loc[~demand["destination"].isin(sites), "destination"]
    kinds = [
        (sites, "Destination of internal people", "*", style.BLUE),
        (others, "Other destination", "*", "white"),
        (demand["origin"], "Origin", "^", "black"),
    ]
    for kind, marker in palette.LOT_MARKERS.items():
        kinds.append((lots.loc[lots["kind"] == kind, "lot"], LOT_NAMES[kind], marker, _KIND_COLOURS[kind]))
    kinds = [(names[sheet.shows(positions.at(names))].drop_duplicates(), *look) for names, *look in kinds]
    named = pd.concat([names for names, *_ in kinds]).drop_duplicates()
    size = 30 * min(1.0, _MOST_LABELS / max(len(named), 1)) ** 0.7
    for names, label, marker, colour in kinds:
        if len(names):
            star = marker == "*"
            own = 78 * min(1.0, _MOST_LABELS / len(names)) ** 0.7 if star else size
            sheet.marks(positions.at(names), label, marker, own, colour, zorder=3.5 if star else 3)
    _legend(sheet.ax)
    labels = Labels(sheet.ax, positions.at(named), sheet.legends)
    if len(named) > _MOST_LABELS:
        named = sheet.geography.destinations[:_MOST_DESTINATIONS_NAMED]
    for name, point in zip(named, positions.at(named), strict=True):
        labels.add(literal(name, 24), point)
    return sheet.ax


def _transit(sheet: Sheet, width: float) -> bool:
    """Says whether it drew any. In a town a ride is a time from door to door, and has no line to draw."""
    rides = np.flatnonzero(sheet.geography.scenario.links["mode"] == "transit")
    if sheet.zoomed or not len(rides):
        return False
    ends = np.array([sheet.geography.lines[link][[0, -1]] for link in rides])
    # Each stretch once: dashes drawn over one another would look solid.
    stretches = np.unique(np.sort(ends @ np.array([1, 1j]), axis=1), axis=0)
    lines = list(np.stack([stretches.real, stretches.imag], axis=-1))
    sheet.lines(lines, "Transit", colors=style.BLUE, linewidths=0.9 * width, linestyles="--")
    return True


def _legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        columns = 6 if ax.bbox.width / ax.figure.dpi > 1.2 * style.COLUMN else 2
        ax.legend(
            loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, columnspacing=1.0, handletextpad=0.3
        )
