"""A DataFrame for people: rounded, in the terminal or as LaTeX. Whatever a cell holds stays text."""

import math
import re
import textwrap
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from parkpermit import storage
from parkpermit.text import visible

__all__ = ["show", "to_latex", "write_latex"]

MISSING = "-"
_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?%?")
_ROWS_ON_A_PAGE = 45
_WIDEST_CELL = 48  # characters; a LaTeX column with a longer cell is folded

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",  # at the start of a row, these two would be read as options of the line break before it
    "*": "{*}",
}
# What pdfLaTeX cannot set with its default fonts.
_BEYOND_LATIN = re.compile(r"[^ -~À-ÏÑ-Ýß-ïñ-ýÿ£¥€°ĆćČčĚěĞğŁłŃńŐőŘřŚśŞşŠšŰűŹźŻżŽž]+")
_UNICODE_MACRO = r"""% Other scripts need XeLaTeX, LuaLaTeX or the CJK package; else they show as code points.
\providecommand{\unicodetext}[2]{\ifdefined\Umathchar#1\else\ifdefined\CJKfamily#1\else#2\fi\fi}%
"""


@dataclass(frozen=True, eq=False)
class Table:
    """A frame with what a reader needs beside it."""

    title: str
    frame: pd.DataFrame
    note: str = ""
    exact: pd.DataFrame | None = None  # the numbers, where `frame` holds them already rounded to text

    def show(self) -> None:
        show(self.frame, self.title, self.note)

    def for_csv(self) -> pd.DataFrame:
        return _with_index(self.frame if self.exact is None else self.exact)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The index becomes the first column, unless it only counts the rows."""
    if not any(frame.index.names) and frame.index.dtype.kind in "iu":
        return frame
    return frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    frame = _with_index(frame)
    cells = {at: _column_text(column) for at, (_, column) in enumerate(frame.items())}
    return pd.DataFrame(cells, dtype=object).set_axis([_on_one_line(name) for name in frame.columns], axis=1)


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
        return _on_one_line(value)

    return [text(value) for value in values]


def _on_one_line(value: object) -> str:
    return visible(str(value).replace("\n", " "))


def numeric_columns(text: pd.DataFrame) -> list[bool]:
    """Which columns of `as_text` hold numbers, and so align to the right."""
    return [all(cell == MISSING or _NUMBER.fullmatch(cell) for cell in cells) for _, cells in text.items()]


def show(frame: pd.DataFrame, title: str = "", note: str = "") -> None:
    """Prints to standard output. Words are folded to fit, and a number is never cut."""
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
        console.print(Text(_on_one_line(title), "bold"))
    Console(width=max(console.width, sum(widths) + gaps + 1)).print(grid)
    if note:
        console.print(Text(_on_one_line(note)))


def escape_latex(text: str) -> str:
    def other_script(found: re.Match[str]) -> str:
        points = " ".join(f"U+{ord(character):04X}" for character in found[0])
        return rf"\unicodetext{{{found[0]}}}{{{points}}}"

    escaped = "".join(_LATEX.get(character, character) for character in text)
    return _BEYOND_LATIN.sub(other_script, re.sub(r"([-',])(?=\1)", r"\1{}", escaped))  # no ligatures


def _latex_cell(text: str) -> str:
    if text == MISSING:
        return "--"
    return (
        "$-$" + escape_latex(text[1:]) if text[:1] == "-" and _NUMBER.fullmatch(text) else escape_latex(text)
    )


def _latex_heading(name: str, numeric: bool) -> str:
    """A heading of several words is stacked, so that a column of numbers stays narrow."""
    lines = textwrap.wrap(name, 11, break_long_words=False, break_on_hyphens=False)
    if not numeric or len(lines) < 2:
        return escape_latex(name)
    return r"\begin{tabular}[b]{@{}r@{}}" + r"\\".join(map(escape_latex, lines)) + r"\end{tabular}"


def to_latex(frame: pd.DataFrame, comment: str = "") -> str:
    """A booktabs table to `\\input`; a longtable if it would not fit on a page."""
    text = as_text(frame)
    numeric, long = numeric_columns(text), len(text) > _ROWS_ON_A_PAGE
    folded = [any(len(cell) > _WIDEST_CELL for cell in cells) for _, cells in text.items()]
    paragraph = rf"p{{{(0.5 if sum(folded) == 1 else 0.78 / max(sum(folded), 1)):.2f}\linewidth}}"
    layout = "".join(
        paragraph if fold else "r" if right else "l" for fold, right in zip(folded, numeric, strict=True)
    )
    environment = "longtable" if long else "tabular"

    def line(cells: list[str]) -> str:
        set_left = (rf"\raggedright {c}" if fold else c for c, fold in zip(cells, folded, strict=True))
        return " & ".join(set_left) + (r" \tabularnewline" if folded[-1] else r" \\")

    body = "\n".join(
        [
            rf"\begin{{{environment}}}{{{layout}}}",
            r"\toprule",
            line([_latex_heading(*column) for column in zip(text.columns, numeric, strict=True)]),
            r"\midrule" + r"\endhead" * long,
            *(line([_latex_cell(cell) for cell in row]) for row in text.itertuples(index=False)),
            r"\bottomrule",
            rf"\end{{{environment}}}",
        ]
    )
    needs = rf"Needs \usepackage{{booktabs{',longtable' * long}}}."
    comments = [*textwrap.wrap(_on_one_line(comment), 100), needs]
    return "".join(f"% {c}\n" for c in comments) + _UNICODE_MACRO * (r"\unicodetext{" in body) + body + "\n"


def write_latex(frame: pd.DataFrame, path: str | PathLike[str], comment: str = "") -> None:
    storage.write_text(Path(path), to_latex(frame, comment))
