"""A DataFrame as a LaTeX table."""

import re
import textwrap
from os import PathLike
from pathlib import Path

import pandas as pd

from parkpermit import storage
from parkpermit.experiments.reports.tabular import MISSING, NUMBER, as_text, numeric_columns, on_one_line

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


def _latex_cell(text: str) -> str:
    if text == MISSING:
        return "--"
    return (
        "$-$" + escape_latex(text[1:]) if text[:1] == "-" and NUMBER.fullmatch(text) else escape_latex(text)
    )


def _latex_heading(name: str, numeric: bool) -> str:
    """A heading of several words is stacked, so that a column of numbers stays narrow."""
    lines = textwrap.wrap(name, 11, break_long_words=False, break_on_hyphens=False)
    if not numeric or len(lines) < 2:
        return escape_latex(name)
    return r"\begin{tabular}[b]{@{}r@{}}" + r"\\".join(map(escape_latex, lines)) + r"\end{tabular}"


def to_latex(frame: pd.DataFrame, comment: str = "") -> str:
    """A booktabs table to `\\input`; a longtable if it would not fit on a page.

    Args:
        frame: The table. Its numbers are rounded, and whatever else a cell holds stays text.
        comment: Words for the top of the file.
    """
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
    comments = [*textwrap.wrap(on_one_line(comment), 100), needs]
    return "".join(f"% {c}\n" for c in comments) + _UNICODE_MACRO * (r"\unicodetext{" in body) + body + "\n"


def write_latex(frame: pd.DataFrame, path: str | PathLike[str], comment: str = "") -> None:
    """Writes what `to_latex` gives.

    Args:
        frame: The table.
        path: The file to write.
        comment: Words for the top of the file.
    """
    storage.write_text(Path(path), to_latex(frame, comment))
