"""A DataFrame as a LaTeX table."""

import re
import textwrap
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from parkpermit import storage
from parkpermit.experiments.reports.tabular import (
    MISSING,
    NUMBER,
    Digits,
    as_text,
    headings_of,
    numeric_columns,
    on_one_line,
)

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


def escape_latex(text: str) -> str:
    def other_script(found: re.Match[str]) -> str:
        points = " ".join(f"U+{ord(character):04X}" for character in found[0])
        return rf"\unicodetext{{{found[0]}}}{{{points}}}"

    escaped = "".join(_LATEX.get(character, character) for character in text)
    return _BEYOND_LATIN.sub(other_script, re.sub(r"([-',])(?=\1)", r"\1{}", escaped))  # no ligatures


def _cell(text: str, written: Callable[[str], str]) -> str:
    if text == MISSING:
        return "--"
    return "$-$" + escape_latex(text[1:]) if text[:1] == "-" and NUMBER.fullmatch(text) else written(text)


def _heading(name: str, numeric: bool, written: Callable[[str], str]) -> str:
    """A heading of several words is stacked, so that a column of numbers stays narrow."""
    lines = textwrap.wrap(name, 11, break_long_words=False, break_on_hyphens=False)
    if not numeric or len(lines) < 2 or written(name) != escape_latex(name):
        return written(name)
    return r"\begin{tabular}[b]{@{}r@{}}" + r"\\".join(map(escape_latex, lines)) + r"\end{tabular}"


def _spanning_rows(headings: list[tuple[str, ...]], written: Callable[[str], str]) -> Iterator[str]:
    """A row for each level but the last, in which neighbours of one name share a cell and a rule."""
    for depth in range(1, len(headings[0])):
        cells, rules, first = [], [], 1
        for levels, columns in groupby(heading[:depth] for heading in headings):
            width = len(list(columns))
            cells.append(rf"\multicolumn{{{width}}}{{c}}{{{written(levels[-1])}}}")
            if levels[-1]:
                rules.append(rf"\cmidrule(lr){{{first}-{first + width - 1}}}")
            first += width
        yield " & ".join(cells) + r" \\ " + "".join(rules)


def _lowered(levels: tuple[str, ...]) -> tuple[str, ...]:
    """A name with nothing under it, as that of the index, goes in the last row of the header."""
    return (*levels[1:], levels[0]) if not any(levels[1:]) else levels


def to_latex(
    frame: pd.DataFrame,
    comment: str = "",
    *,
    digits: Digits = None,
    symbols: Mapping[str, str] | None = None,
    escape: bool = True,
) -> str:
    """A booktabs table to `\\input`; a longtable if it would not fit on a page.

    Args:
        frame: The table. Several levels of columns, as in a pivot table, become spanning headers.
        comment: Words for the top of the file.
        digits: The decimals of real numbers: in all columns, or by a column's name at any level.
            By default a column shows five digits of its largest value.
        symbols: LaTeX to write in place of a heading or a cell, as `{"permit_price": "$p^*$"}`.
        escape: Whether all other text stays text. If not, it is taken for LaTeX.
    """
    text = as_text(frame, digits)
    headings = [_lowered(levels) for levels in headings_of(frame)]
    symbols = {on_one_line(name): symbol for name, symbol in (symbols or {}).items()}

    def written(words: str) -> str:
        return symbols.get(words, escape_latex(words) if escape else words)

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
            *_spanning_rows(headings, written),
            line([_heading(h[-1], right, written) for h, right in zip(headings, numeric, strict=True)]),
            r"\midrule\endhead" if long else r"\midrule",
            *(line([_cell(cell, written) for cell in row]) for row in text.itertuples(index=False)),
            r"\bottomrule",
            rf"\end{{{environment}}}",
        ]
    )
    packages = "booktabs,longtable" if long else "booktabs"
    comments = [*textwrap.wrap(on_one_line(comment), 100), rf"Needs \usepackage{{{packages}}}."]
    macros = _UNICODE_MACRO if r"\unicodetext{" in body else ""
    return "".join(f"% {c}\n" for c in comments) + macros + body + "\n"


def write_latex(frame: pd.DataFrame, path: str | PathLike[str], comment: str = "", **options: Any) -> None:
    """Writes what `to_latex` gives.

    Args:
        frame: The table.
        path: The file to write.
        comment: Words for the top of the file.
        **options: `digits`, `symbols` and `escape`, as for `to_latex`.
    """
    storage.write_text(Path(path), to_latex(frame, comment, **options))
