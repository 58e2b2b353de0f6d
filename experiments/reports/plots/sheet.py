"""The sheet that a map is drawn on: its frame, scale bar and credit, and how lines and marks go on it."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.font_manager import FontProperties
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from parkpermit.experiments.reports.geography import Geography
from parkpermit.experiments.reports.plots import style
from parkpermit.models.arrays import Flags, Floats

_MOST_LINES_AS_VECTORS = 4000
_GAP = np.full((1, 2), np.nan)


def height_of(area: Floats, width: float) -> float:
    """Inches, for a map of that width."""
    across, up = np.ptp(area, axis=0)
    return width * float(np.clip(up / max(across, 1e-12), 0.35, 1.0))


class Sheet:
    """Axes that show a scenario's study area, or the whole of it."""

    def __init__(self, geography: Geography, ax: Axes | None, whole: bool) -> None:
        self.geography = geography
        area = geography.whole if whole else geography.study_area
        self.zoomed = area is not geography.whole
        self.ax = style.axes_or_new(ax, style.PAGE, height_of(area, 0.8 * style.PAGE) + 0.7)
        size = np.ptp(area, axis=0)
        margin = np.maximum(0.05 * size.max(), (0.2 * size.max() - size) / 2) if size.any() else 1.0
        self.low, self.high = area[0] - margin, area[1] + margin
        self.ax.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]), aspect="equal")
        self.ax.set(xticks=[], yticks=[])
        self.ax.spines[:].set(visible=self.zoomed, color=style.LIGHT_GREY)
        self.in_view = self.shows_lines(geography.lines)
        inches = self.ax.bbox.width / self.ax.figure.dpi
        self.roominess = float(np.clip(inches / style.COLUMN, 1.0, 1.8))
        # Lines grow finer as they grow more.
        self.fineness = float(np.clip(18 * self.roominess / max(self.in_view.sum(), 1) ** 0.5, 0.2, 1.0))
        self.legends: list[Artist] = []  # what no name may cover
        self._scale_bar()
        if footnote := geography.footnote:
            backing = {"facecolor": "white", "linewidth": 0, "alpha": 0.85, "pad": 1}
            look: dict[str, Any] = {
                "color": "#444444",
                "size": 5.5,
                "ha": "right",
                "bbox": backing,
                "zorder": 6,
            }
            corner: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
            self.legends.append(
                self.ax.annotate(
                    style.literal(footnote, 90), (1, 0), (-2, 3), in_layout=False, **corner, **look
                )
            )

    def shows(self, points: Floats) -> Flags:
        return ((points >= self.low) & (points <= self.high)).all(axis=-1)

    def shows_lines(self, lines: list[Floats]) -> Flags:
        if not lines:
            return np.zeros(0, bool)
        points, starts = np.concatenate(lines), np.cumsum([0, *map(len, lines[:-1])])
        low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
        return ((high >= self.low) & (low <= self.high)).all(axis=1)

    def _scale_bar(self) -> None:
        if (metres := self.geography.positions.metres) is None:
            return
        most = 0.25 * (self.high - self.low)[0] * metres
        length = max(n for step in (1, 2, 5) if (n := step * 10 ** np.floor(np.log10(most))) <= most * 1.001)
        label = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
        bar = AnchoredSizeBar(
            self.ax.transData,
            length / metres,
            label,
            "lower left",
            pad=0.3,
            borderpad=0.3,
            size_vertical=0.004 / self.roominess * (self.high - self.low)[0],
            label_top=True,
            fontproperties=FontProperties(size=6.5),
        )
        bar.patch.set(linewidth=0, alpha=0.85)
        bar.set(zorder=6, in_layout=False)
        self.legends.append(self.ax.add_artist(bar))

    def links(self, links: np.ndarray, label: str = "", *, keep_right: bool = False, **look: Any) -> None:
        """Draws the links of those numbers. `keep_right` moves each aside, so that both directions show."""
        lines = [self.geography.lines[link] for link in links]
        self.lines(self.kept_right(lines) if keep_right else lines, label, capstyle="round", **look)

    def kept_right(self, lines: list[Floats]) -> list[Floats]:
        aside = 0.0045 * self.fineness / self.roominess ** (2 * self.zoomed) * (self.high - self.low).max()
        return [line + aside * _to_the_right(line) for line in lines]

    def lines(self, lines: list[Floats], label: str, colors: Any, linewidths: Any, **look: Any) -> None:
        """Lines that look alike become one path with gaps, which is many times quicker to write."""
        if not lines:
            return
        looks = np.empty((len(lines), 5))
        looks[:, :4], looks[:, 4] = to_rgba_array(colors), np.round(linewidths, 1)
        alike: dict[tuple[float, ...], list[Floats]] = {}
        for line, own in zip(lines, looks.tolist(), strict=True):
            alike.setdefault(tuple(own), []).extend([line, _GAP])
        drawn = LineCollection(
            [np.concatenate(parts[:-1]) for parts in alike.values()],
            colors=[own[:4] for own in alike],
            linewidths=[own[4] for own in alike],
            label=label,
            rasterized=len(lines) > _MOST_LINES_AS_VECTORS,
            **{"zorder": 1} | look,
        )
        self.ax.add_collection(drawn, autolim=False)

    def marks(self, points: Floats, label: str, marker: str, size: Any, colours: Any, **look: Any) -> None:
        usual: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.4, "zorder": 3, "facecolors": colours}
        self.ax.scatter(points[:, 0], points[:, 1], size, marker=marker, label=label, **usual | look)

    def transit(self, width: float) -> bool:
        """Says whether it drew any. In a town a ride is a time from door to door, and has no line to draw."""
        rides = np.flatnonzero(self.geography.scenario.links["mode"] == "transit")
        if self.zoomed or not len(rides):
            return False
        ends = np.array([self.geography.lines[link][[0, -1]] for link in rides])
        # Each stretch once: dashes drawn over one another would look solid.
        stretches = np.unique(np.sort(ends @ np.array([1, 1j]), axis=1), axis=0)
        lines = list(np.stack([stretches.real, stretches.imag], axis=-1))
        self.lines(lines, "Transit", colors=style.BLUE, linewidths=0.9 * width, linestyles="--")
        return True

    def legend(self) -> None:
        if self.ax.get_legend_handles_labels()[0]:
            columns = 6 if self.ax.bbox.width / self.ax.figure.dpi > 1.2 * style.COLUMN else 2
            self.ax.legend(
                loc="upper center",
                bbox_to_anchor=(0.5, 0),
                ncols=columns,
                columnspacing=1.0,
                handletextpad=0.3,
            )


def _to_the_right(line: Floats) -> Floats:
    """At each point of a line, the unit vector to its right."""
    along = np.gradient(line, axis=0) if len(line) > 2 else line[1:] - line[:1]
    return along[:, ::-1] * (1, -1) / np.maximum(np.hypot(*along.T), 1e-12)[:, None]
