"""A figure with its caption, and its files."""

import re
import warnings
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parkpermit import storage
from parkpermit.experiments.reports.plots.style import COLUMN, literal, styled
from parkpermit.notices import announce

_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


class CaptionedFigure(Figure):
    """Made without pyplot, so that it needs no screen and no closing."""

    caption = ""

    def _repr_png_(self) -> bytes:
        return picture(self, "png", dpi=130)


def new_figure(caption: str, width: float = COLUMN, height: float = 2.8) -> CaptionedFigure:
    figure = CaptionedFigure((width, height))
    figure.caption = caption
    return figure


@styled()
def picture(figure: Figure, form: str, dpi: int = 300) -> bytes:
    file = BytesIO()
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        figure.savefig(
            file, format=form, dpi=dpi, metadata=_UNDATED[form], bbox_inches="tight", pad_inches=0.03
        )
    if form != "svg" and any(re.match(r"Glyph .* missing", str(warning.message)) for warning in heard):
        announce(["No installed font has all the characters of a name in a figure; install Noto Sans CJK."])
    return file.getvalue()


def save_figure(figure: Figure, path: str | PathLike[str]) -> None:
    """Writes `path`.pdf and `path`.png: both, or neither.

    Args:
        figure: Any Matplotlib figure.
        path: The name of both files, without a suffix.
    """
    with storage.staged_folder(Path(path).parent) as staging:
        for form in ("pdf", "png"):
            (staging / f"{Path(path).name}.{form}").write_bytes(picture(figure, form))


def lettered(axes: Any, titles: list[str]) -> list[Axes]:
    """Titles the panels (a), (b) and so on, if there are several."""
    panels = list(np.ravel(axes))
    for number, (ax, title) in enumerate(zip(panels, titles, strict=True)):
        letter = f"({chr(ord('a') + number)}) " if len(panels) > 1 else ""
        ax.set_title(letter + literal(title, 44))
    return panels
