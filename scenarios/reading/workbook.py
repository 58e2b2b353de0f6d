"""The rows of an .xlsx workbook's table, as text."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import repeat
from pathlib import Path
from typing import Any

from parkpermit.errors import InputError
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.cells import NumberCell
from parkpermit.scenarios.reading.log import quoted

_SHEET_ROWS = 2**20
_TOP = 50


def sheet_rows(
    path: Path, fit: Callable[[list[str]], int], notices: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Numbered rows of the visible sheet whose header has the best `fit`."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            sizes.refuse_above(unpacked, sizes.FILE_BYTES, "bytes when unpacked", path.name)
            # A spreadsheet program stores each formula's value; a script's workbook asks for them on opening.
            calculated = b"fullCalcOnLoad" not in archive.read("xl/workbook.xml")
        with ExitStack() as files:
            book = _open(path, files, values=True)
            title = _best_sheet(book, path, fit, notices)
            formulas = repeat(()) if calculated else _cells(_open(path, files, values=False)[title])
            rows = _filled_down(_cells(book[title]), _merged(path, book[title]))
            for line, (values, written) in enumerate(zip(rows, formulas, strict=False), start=1):
                sizes.refuse_above(line, _SHEET_ROWS, "rows", path.name)
                if any(
                    value is None and text is not None for value, text in zip(values, written, strict=False)
                ):
                    raise InputError(
                        f"{path.name} row {line}: a formula has no saved value; "
                        "open the workbook in a spreadsheet program and save it"
                    )
                if cells := _texts(values):
                    yield line, cells
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in openpyxl in many ways
        raise InputError(
            f"{path.name} is not a readable workbook ({error}); save it again, or as CSV"
        ) from None


def _open(path: Path, files: ExitStack, values: bool) -> Any:
    from openpyxl import load_workbook

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which play no part here
        return load_workbook(files.enter_context(path.open("rb")), read_only=True, data_only=values)


def _best_sheet(book: Any, path: Path, fit: Callable[[list[str]], int], notices: list[str]) -> str:
    fits = {
        sheet.title: max((fit(_texts(row)) for row in _cells(sheet, _TOP)), default=0)
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    }
    title = max(
        fits, key=lambda name: (min(fits[name], 2), name.strip().lower() == path.stem.lower(), fits[name])
    )
    if sum(score > 0 for score in fits.values()) > 1:
        notices.append(f"{path.name} has several sheets; {quoted(title)} was read")
    return title


def _cells(sheet: Any, last: int | None = None) -> Iterator[tuple[object, ...]]:
    sheet.reset_dimensions()  # some writers state a wrong size
    return sheet.iter_rows(max_row=last, values_only=True)


def _merged(path: Path, sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """By first row, the first column and last row of each merged range. A read-only sheet lists none."""
    from openpyxl.utils import range_boundaries

    with zipfile.ZipFile(path) as archive:
        xml = archive.read(sheet._worksheet_path)
    ranges: dict[int, list[tuple[int, int]]] = {}
    for name in re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", xml):
        column, first, _, last = range_boundaries(name.decode())
        ranges.setdefault(first, []).append((column - 1, last))
    return ranges


def _filled_down(
    rows: Iterator[tuple[object, ...]], merged: dict[int, list[tuple[int, int]]]
) -> Iterator[tuple[object, ...]]:
    """A cell merged over several rows shows its value in each, and stores it in the first."""
    carried: list[tuple[int, int, object]] = []
    for line, row in enumerate(rows, start=1):
        carried = [each for each in carried if each[1] >= line]
        values = list(row)
        for column, _, value in carried:
            values += [None] * (column + 1 - len(values))
            values[column] = value
        carried += [(column, last, row[column]) for column, last in merged.get(line, ()) if column < len(row)]
        yield tuple(values)


def _texts(values: tuple[object, ...]) -> list[str]:
    cells = [NumberCell.of(v) if isinstance(v, float) else "" if v is None else str(v) for v in values]
    while cells and not cells[-1]:
        cells.pop()
    return cells
