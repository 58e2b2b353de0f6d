"""Names on a map. They are placed when the figure is drawn, for only then is their room known."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from parkpermit.models.arrays import Floats

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)])
_GAPS = (4.0, 11.0, 19.0, 28.0)  # points from a name to what it names
_BACKING = {"boxstyle": "round,pad=0.12", "facecolor": "white", "linewidth": 0, "alpha": 0.85}


class Labels(Artist):
    """Puts each name where it covers least. A name that was added earlier chooses first."""

    zorder = 4.0  # drawn just before its names

    def __init__(self, ax: Axes, marks: Floats, legends: Sequence[Artist]) -> None:
        super().__init__()
        self._ax, self._marks, self._legends = ax, marks, legends
        self._names: list[Annotation] = []
        self.set_in_layout(False)
        ax.add_artist(self)

    def add(self, text: str, point: Floats, **look: Any) -> None:
        """Names a point, if it is in view."""
        (left, right), (bottom, top) = self._ax.get_xlim(), self._ax.get_ylim()
        if left <= point[0] <= right and bottom <= point[1] <= top:
            leader = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 1}
            usual: dict[str, Any] = {
                "ha": "center",
                "va": "center",
                "size": 6.5,
                "bbox": _BACKING,
                "zorder": 5,
            }
            usual |= {"arrowprops": leader | {"color": look.get("color", "black")}, "in_layout": False}
            at = float(point[0]), float(point[1])
            self._names.append(
                self._ax.annotate(text, at, (0, 0), textcoords="offset points", **usual | look)
            )

    def draw(self, renderer: RendererBase) -> None:
        point, frame = np.asarray(renderer.points_to_pixels(1.0)).item(), self._ax.bbox
        marks = self._ax.transData.transform(self._marks)
        anchors = [self._ax.transData.transform(name.xy) for name in self._names]
        taken = [Bbox([anchor - 3.5 * point, anchor + 3.5 * point]) for anchor in anchors]
        taken += [legend.get_window_extent(renderer) for legend in self._legends]
        for name, anchor in zip(self._names, anchors, strict=True):
            half = np.array(Text.get_window_extent(name, renderer).size) / 2 + 0.5 * point
            offsets = np.vstack([_SIDES * (half + gap * point) for gap in _GAPS])
            boxes = [Bbox([anchor + offset - half, anchor + offset + half]) for offset in offsets]
            faults = [
                20 * box.count_overlaps(taken)
                + 15 * (not (frame.contains(*box.min) and frame.contains(*box.max)))
                + 2 * min(box.padded(2.5 * point).count_contains(marks), 6)
                + 1.5 * (number // len(_SIDES))
                for number, box in enumerate(boxes)
            ]
            best = int(np.argmin(faults))
            name.set_position(tuple(offsets[best] / point))
            taken.append(boxes[best])
