"""The network as it is given, and with an equilibrium's congestion and occupancy on it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from parkpermit.experiments.reports.plots import style
from parkpermit.experiments.reports.plots.style import literal, styled
from parkpermit.experiments.reports.positions import Positions, positions_of
from parkpermit.models.arrays import Floats
from parkpermit.scenarios import Scenario

if TYPE_CHECKING:
    from parkpermit.solvers.result import Result

_LOTS = {
    "booked": ("Booked lot", "s", style.GREEN),
    "street": ("Street lot", "o", style.ORANGE),
    "garage": ("Garage", "D", style.RED),
    "overflow": ("Overflow lot", "X", style.GREY),
}
_LOAD_COLOURS = ListedColormap(colormaps["inferno_r"](np.linspace(0.07, 0.95, 256)))
_HIGHEST_LOAD = 1.2  # the same on every map, so that maps can be compared
_MOST_LABELS, _MOST_LOTS_NAMED = 45, 12
_MOST_LINKS_AS_VECTORS = 4000


@styled()
def network_map(result: "Result", ax: Axes | None = None, *, key: bool = True) -> Axes:
    """Roads by volume over capacity, as wide as their flow; lots by occupancy."""
    scenario, links, lots = result.scenario, result.links, result.lots
    positions = positions_of(scenario)
    roads = links[links["mode"] == "road"].sort_values("vc", na_position="first")
    if positions.schematic and len(roads):  # transit would float beside the roads, at no true place
        positions, links = positions.of_only(pd.concat([roads["from"], roads["to"], lots["lot"]])), roads
    view = _view(scenario, positions)
    ax, fineness = _frame(ax, positions, view), _fineness(positions.at(links["from"]), view)
    limited = roads["vc"].notna().to_numpy()
    segments = _keeping_right(_segments(positions, roads), view, fineness)
    share = roads["flow"].to_numpy() / max(roads["flow"].max(), 1e-9)
    widths = np.maximum(fineness * (0.8 + 2.0 * share), 0.45)
    _transit(ax, positions, links, fineness)
    free = {"colors": style.LIGHT_GREY, "linewidths": 0.7 * fineness}
    _lines(ax, segments[~limited], "Road with no capacity set", **free)
    loads = _load_scale().to_rgba(roads["vc"].to_numpy()[limited])
    _lines(ax, segments[limited], "", colors=loads, linewidths=widths[limited], zorder=2)

    size = 22 * min(1.0, 30 / max(len(lots), 1)) ** 0.6
    for kind, (label, marker, _) in _LOTS.items():
        if len(some := lots[lots["kind"] == kind]):
            colours = _load_scale().to_rgba(some["occupancy"].fillna(0).to_numpy())
            colours[some["occupancy"].isna().to_numpy()] = 1.0  # white: closed, or with no limit
            _marks(ax, positions.at(some["lot"]), "", marker, size, colours)
            _marks(ax, np.empty((0, 2)), label, marker, 22, "white")
    if len(overflow := lots[(lots["kind"] == "overflow") & (lots["parked"] > 0.5)]) <= 3:
        for point, cars in zip(positions.at(overflow["lot"]), overflow["parked"], strict=True):
            side = "right" if point[0] > view[:, 0].mean() else "left"
            ax.annotate(f"{cars:,.0f} cars", point, (0, 5), textcoords="offset points", ha=side, fontsize=7)
    if key:
        load_key([ax])
        _legend(ax)
        if len(lots) <= _MOST_LOTS_NAMED:
            named = lots.loc[lots["kind"] != "overflow", "lot"]
            _name_points(ax, [literal(name, 16) for name in named], positions.at(named))
    return ax


def load_key(beside: list[Axes], **placing: Any) -> None:
    usual: dict[str, Any] = {"shrink": 0.7, "label": "Volume / capacity of roads,\noccupancy of lots"}
    bar = beside[0].figure.colorbar(_load_scale(), ax=beside, extend="max", **usual | placing)
    bar.outline.set_linewidth(0.4)


@styled()
def district_map(scenario: Scenario, ax: Axes | None = None) -> Axes:
    """Roads, transit, lots, origins and destinations, named where they are few."""
    links, lots, demand, positions = scenario.links, scenario.lots, scenario.demand, positions_of(scenario)
    view = _view(scenario, positions)
    ax, fineness = _frame(ax, positions, view), _fineness(positions.at(links["from"]), view)
    walks = {"colors": "#D0D0D0", "linewidths": 0.5 * fineness, "zorder": 0}
    _lines(ax, _segments(positions, links[links["mode"] == "walk"]), "Walk", **walks)
    roads = {"colors": "#888888", "linewidths": max(fineness, 0.25)}
    _lines(ax, _segments(positions, links[links["mode"] == "road"]), "Road", **roads)
    _transit(ax, positions, links, 1.5 * fineness)

    if len(rides := links[links["mode"] == "transit"]):
        x, y = positions.at(pd.concat([rides["from"], rides["to"]]).drop_duplicates()).T
        ax.scatter(x, y, 14 * fineness, "white", edgecolors=style.BLUE, label="Stop", zorder=2)

    internal = demand["group"].map({name: group.internal for name, group in scenario.settings.groups.items()})
    sites = demand.loc[internal.astype(bool), "destination"]
    others = demand.loc[~demand["destination"].isin(sites), "destination"]
    kinds = [(lots.loc[lots["kind"] == kind, "lot"], *look) for kind, look in _LOTS.items()]
    kinds += [
        (demand["origin"].drop_duplicates(), "Origin", "^", "black"),
        (sites.drop_duplicates(), "Destination of internal people", "*", style.BLUE),
        (others.drop_duplicates(), "Other destination", "*", "white"),
    ]
    named = pd.concat([names for names, *_ in kinds]).drop_duplicates()
    size = 30 * min(1.0, _MOST_LABELS / max(len(named), 1)) ** 0.7
    for names, label, marker, colour in kinds:
        if len(names):
            _marks(ax, positions.at(names), label, marker, size * (2.6 if marker == "*" else 1), colour)
    _legend(ax)
    if len(named) <= _MOST_LABELS:
        _name_points(ax, [literal(name, 16) for name in named], positions.at(named))
    return ax


def map_height(scenario: Scenario, width: float) -> float:
    """Inches, for a map of that width."""
    return _height(_view(scenario, positions_of(scenario)), width)


def _view(scenario: Scenario, positions: Positions) -> Floats:
    """The two corners of what is shown: everything, or the lots' surroundings if those would be a speck."""
    whole = np.array([positions.points.min(axis=0), positions.points.max(axis=0)])
    near = scenario.lots.query("kind != 'overflow'")["lot"]
    if positions.schematic or len(near) < 2:
        return whole
    points, extent = positions.at(near), np.ptp(whole, axis=0).max()
    spread = np.ptp(points, axis=0).max()
    if not 0 < spread < 0.1 * extent:
        return whole
    return (points.min(axis=0) + points.max(axis=0)) / 2 + spread * np.array([[-2, -1.4], [2, 1.4]])


def _fineness(link_starts: Floats, view: Floats) -> float:
    shown = ((link_starts >= view[0]) & (link_starts <= view[1])).all(axis=1).sum()
    return min(1.0, 18 / max(shown, 1) ** 0.5)


def _height(view: Floats, width: float) -> float:
    across, up = np.ptp(view, axis=0)
    return width * float(np.clip(up / max(across, 1e-12), 0.35, 1.0))


def _load_scale() -> ScalarMappable:
    return ScalarMappable(Normalize(0, _HIGHEST_LOAD), _LOAD_COLOURS)


def _frame(ax: Axes | None, positions: Positions, view: Floats) -> Axes:
    ax = style.axes_or_new(ax, style.PAGE, _height(view, 0.8 * style.PAGE) + 0.7)
    low, high = view
    margin = np.maximum(0.05 * (high - low).max(), (0.2 * (high - low).max() - (high - low)) / 2)
    ax.set(xlim=(low[0] - margin[0], high[0] + margin[0]), ylim=(low[1] - margin[1], high[1] + margin[1]))
    ax.set_aspect("equal")
    ax.set_axis_off()
    if positions.schematic:
        ax.text(0, 0, "Schematic: no coordinates given", color=style.GREY, size=6.5, transform=ax.transAxes)
    return ax


def _segments(positions: Positions, links: pd.DataFrame) -> Floats:
    return np.stack([positions.at(links["from"]), positions.at(links["to"])], axis=1)


def _keeping_right(segments: Floats, view: Floats, fineness: float) -> Floats:
    """Moves each link to its right, so that both directions of a street show."""
    along = segments[:, 1] - segments[:, 0]
    right = along[:, ::-1] * (1, -1) / np.maximum(np.hypot(*along.T), 1e-12)[:, None]
    return segments + (0.005 * fineness * np.ptp(view, axis=0).max() * right)[:, None]


def _transit(ax: Axes, positions: Positions, links: pd.DataFrame, width: float) -> None:
    """Each stretch once: dashes drawn over one another would look solid."""
    segments = _segments(positions, links[links["mode"] == "transit"])
    stretches = np.unique(np.sort(segments @ np.array([1, 1j]), axis=1), axis=0)
    segments = np.stack([stretches.real, stretches.imag], axis=-1)
    _lines(ax, segments, "Transit", colors=style.BLUE, linewidths=0.9 * width, linestyles="--")


def _lines(ax: Axes, segments: Floats, label: str, **look: Any) -> None:
    if len(segments):
        many = len(segments) > _MOST_LINKS_AS_VECTORS
        lines = LineCollection(list(segments), label=label, rasterized=many, **{"zorder": 1} | look)
        ax.add_collection(lines, autolim=False)


def _marks(ax: Axes, points: Floats, label: str, marker: str, size: float, colours: Any) -> None:
    x, y = points.T
    ax.scatter(
        x, y, size, marker=marker, facecolors=colours, edgecolors="black", lw=0.4, label=label, zorder=3
    )


def _legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        columns = 5 if ax.bbox.width / ax.figure.dpi > 1.2 * style.COLUMN else 2
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, columnspacing=1.2)


@contextmanager
def _whatever_the_font() -> Iterator[None]:
    """Saving the figure says in words if characters are missing."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@_whatever_the_font()
def _name_points(ax: Axes, names: list[str], points: Floats) -> None:
    """Puts each name on the side of its point where it covers least."""
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    figure.draw_without_rendering()
    pixels, point = ax.transData.transform(points), figure.dpi / 72
    taken = [Bbox([pixel - 3.5 * point, pixel + 3.5 * point]) for pixel in pixels]
    sides = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)])
    backing = {"boxstyle": "round,pad=0.08", "facecolor": "white", "linewidth": 0, "alpha": 0.8}
    for name, at, pixel in zip(names, points, pixels, strict=True):
        if not ax.bbox.contains(*pixel):
            continue
        look: dict[str, Any] = {"ha": "center", "va": "center", "size": 6.5, "bbox": backing}
        label = ax.annotate(name, at, (0, 0), textcoords="offset points", in_layout=False, **look)
        half = np.array(label.get_window_extent().size) / 2
        offsets = sides * (half + 5 * point)
        boxes = [Bbox([pixel + offset - half, pixel + offset + half]) for offset in offsets]
        best = int(np.argmin([box.count_overlaps(taken) for box in boxes]))
        label.set_position(tuple(offsets[best] / point))
        taken.append(boxes[best])
