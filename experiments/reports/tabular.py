"""A DataFrame for people: rounded to text, and shown in the terminal. Whatever a cell holds stays text."""

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import pandas as pd

from parkpermit.errors import InputError, suggest
from parkpermit.text import visible

MISSING = "-"
NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?%?")

Digits = int | Mapping[Hashable, int] | None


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


def headings_of(frame: pd.DataFrame) -> list[tuple[str, ...]]:
    """For each column of `as_text`, its name at each level of the frame's columns."""
    names = _with_index(frame).columns
    return [tuple(map(on_one_line, name if names.nlevels > 1 else [name])) for name in names]


def as_text(frame: pd.DataFrame, digits: Digits = None) -> pd.DataFrame:
    """`digits` are the decimals of all columns, or of those that it names at any level."""
    flat = _with_index(frame)
    decimals = _decimals(flat.columns, digits, len(flat.columns) - len(frame.columns))
    cells = {at: _column_text(column, decimals[at]) for at, (_, column) in enumerate(flat.items())}
    names = [", ".join(filter(None, levels)) for levels in headings_of(frame)]
    return pd.DataFrame(cells, dtype=object).set_axis(names, axis=1)


def _decimals(columns: pd.Index, digits: Digits, from_index: int) -> list[int | None]:
    asked = digits.values() if isinstance(digits, Mapping) else [] if digits is None else [digits]
    if not all(isinstance(count, int) and count >= 0 for count in asked):
        raise InputError(f"digits: {digits!r} is no count of decimals; give a whole number such as 2")
    if not isinstance(digits, Mapping):
        return [None if at < from_index else digits for at in range(len(columns))]
    aliases = [[name, *name] if columns.nlevels > 1 else [name] for name in columns]
    known = [alias for names in aliases for alias in names]
    for name in digits:
        if name not in known:
            raise InputError(f"digits: there is no column {name!r}; {suggest(str(name), map(str, known))}")
    return [next((digits[name] for name in names if name in digits), None) for names in aliases]


def _usual_form(values: list[object]) -> str:
    """One number of decimals for a column: five digits of its largest value, less common zeros."""
    floats = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    largest = max(map(abs, floats), default=0.0)
    most = min(max(4 - math.floor(math.log10(largest)), 0), 4) if largest else 0
    decimals = next(d for d in range(most + 1) if all(round(v, d) == round(v, most) for v in floats))
    return ".1e" if 0 < largest < 1e-3 else f"z,.{decimals}f"


def _column_text(column: pd.Series, decimals: int | None) -> list[str]:
    values = column.tolist()
    form = _usual_form(values) if decimals is None else f"z,.{decimals}f"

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
    return [
        all(cell in (MISSING, "") or NUMBER.fullmatch(cell) for cell in cells) for _, cells in text.items()
    ]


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

    text = as_text(frame)
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    console = Console(highlight=False)
    columns = [[str(name), *column] for name, column in text.items()]
    words = [[word for cell in column for word in cell.split()] for column in columns]
    least = [max(map(cells.cell_len, column), default=0) for column in words]
    unfolded = [
        max([fewest, *map(cells.cell_len, column[1:])]) for fewest, column in zip(least, columns, strict=True)
    ]
    widths = [max(map(cells.cell_len, column)) for column in columns]
    gaps = 2 * len(columns) - 2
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
