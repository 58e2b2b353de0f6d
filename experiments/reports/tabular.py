"""A DataFrame for people: rounded to text, and shown in the terminal. Whatever a cell holds stays text."""

import math
import re
from dataclasses import dataclass

import pandas as pd

from parkpermit.text import visible

MISSING = "-"
NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?%?")


@dataclass(frozen=True, eq=False)
class TitledTable:
    """A frame with what a reader needs beside it.

    Attributes:
        title: A line above it.
        frame: The table. Its index is shown unless it only counts the rows.
        note: A line below it.
        exact: The numbers, where `frame` holds them already rounded to text.
    """

    title: str
    frame: pd.DataFrame
    note: str = ""
    exact: pd.DataFrame | None = None

    def show(self) -> None:
        """Prints it."""
        show(self.frame, self.title, self.note)

    def for_csv(self) -> pd.DataFrame:
        """Every row, at full precision."""
        return _with_index(self.frame if self.exact is None else self.exact)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The index becomes the first column, unless it only counts the rows."""
    if not any(frame.index.names) and frame.index.dtype.kind in "iu":
        return frame
    return frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    frame = _with_index(frame)
    cells = {at: _column_text(column) for at, (_, column) in enumerate(frame.items())}
    return pd.DataFrame(cells, dtype=object).set_axis([on_one_line(name) for name in frame.columns], axis=1)


def _column_text(column: pd.Series) -> list[str]:
    """One number of decimals for the column: five digits of its largest value, less common zeros."""
    values = column.tolist()
    floats = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    largest = max(map(abs, floats), default=0.0)
    most = min(max(4 - math.floor(math.log10(largest)), 0), 4) if largest else 0
    decimals = next(d for d in range(most + 1) if all(round(v, d) == round(v, most) for v in floats))
    form = ".1e" if 0 < largest < 1e-3 else f"z,.{decimals}f"

    def text(value: object) -> str:
        if value is None or value is pd.NA or value != value:
            return MISSING
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, int | float):
            return format(value, "," if isinstance(value, int) else form)
        return on_one_line(value)

    return [text(value) for value in values]


def on_one_line(value: object) -> str:
    return visible(str(value).replace("\n", " "))


def numeric_columns(text: pd.DataFrame) -> list[bool]:
    """Which columns of `as_text` hold numbers, and so align to the right."""
    return [all(cell == MISSING or NUMBER.fullmatch(cell) for cell in cells) for _, cells in text.items()]


def show(frame: pd.DataFrame, title: str = "", note: str = "") -> None:
    """Prints to standard output. Words are folded to fit, and a number is never cut.

    Args:
        frame: The table. Its index is shown unless it only counts the rows.
        title: A line above it.
        note: A line below it.
    """
    from rich import box, cells
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    text, grid = (
        as_text(frame),
        Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)),
    )
    console = Console(highlight=False)
    columns = [[str(name), *column] for name, column in text.items()]
    words = [[word for cell in column for word in cell.split()] for column in columns]
    least = [max(map(cells.cell_len, column), default=0) for column in words]
    unfolded = [
        max([fewest, *map(cells.cell_len, column[1:])]) for fewest, column in zip(least, columns, strict=True)
    ]
    widths, gaps = [max(map(cells.cell_len, column)) for column in columns], 2 * len(columns) - 2
    for floor in (unfolded, least):  # headings are folded before cells are
        while sum(widths) + gaps > console.width and widths != floor:
            widths[max(enumerate(floor), key=lambda pair: widths[pair[0]] - pair[1])[0]] -= 1
    for name, width, numeric in zip(text.columns, widths, numeric_columns(text), strict=True):
        grid.add_column(Text(name), justify="right" if numeric else "left", width=width, overflow="fold")
    for row in text.itertuples(index=False):
        grid.add_row(*map(Text, row))
    if title:
        console.print(Text(on_one_line(title), "bold"))
    Console(width=max(console.width, sum(widths) + gaps + 1)).print(grid)
    if note:
        console.print(Text(on_one_line(note)))
