"""The one reader of tables: delimited text or .xlsx, as people save them, into cells of text."""

import csv
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from parkpermit.scenarios import limits
from parkpermit.scenarios.cells import NumberCell, clean_name, unescape
from parkpermit.scenarios.errors import InputError, some_of
from parkpermit.scenarios.notices import announce
from parkpermit.scenarios.problems import Problems, Source, quoted
from parkpermit.scenarios.text import check_file, read_text

SUFFIXES = (".csv", ".xlsx")
_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50
_BATCH = 20_000

Row = tuple[int, list[str]]


def find_table(folder: Path, stem: str) -> Path | None:
    """The folder's STEM.csv or STEM.xlsx, in any letter case."""
    found = find_files(folder, [stem + suffix for suffix in SUFFIXES])
    if len(found) > 1:
        raise InputError(f"{folder} holds both {found[0].name} and {found[1].name}; keep only the one to use")
    return found[0] if found else None


def find_files(folder: Path, names: Collection[str]) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.name.lower() in names)
    except OSError as error:
        raise InputError(f"{folder} cannot be read as a folder ({error.strerror}); check the path") from None


def header_key(name: object) -> str:
    """A column's name without its case and padding: ` Search Minutes` is `search_minutes`."""
    return re.sub(r"[\s\-]+", "_", clean_name(str(name)).lower())


def read_table(
    path: str | Path, known: Collection[str] = (), notices: list[str] | None = None
) -> pd.DataFrame:
    """A table as trimmed text, indexed by line number, without its blank rows.

    The header is the first line that has the most `known` names, or else the most cells. `attrs` keeps the
    file's name and separator, which `columns.parse_table` needs to name places and to read numbers.
    """
    path = Path(path)
    heard: list[str] = [] if notices is None else notices
    if _is_workbook(path):
        separator, rows = "", _sheet_rows(path, known, heard)
    else:
        separator, rows = _text_rows(path, known, heard)
    top = list(islice(rows, _HEADER_WITHIN))
    scores = [_header_score(cells, known) for _, cells in top]
    start = scores.index(max(scores)) if top else 0
    header = [unescape(cell.strip()) for cell in top[start][1]] if top else []
    limits.refuse_above(len(header), limits.COLUMNS, "columns", path.name)
    most = min(limits.ROWS.get(path.stem.lower(), limits.MOST_ROWS), limits.CELLS // max(len(header), 1))
    frame = _gather(chain(top[start + 1 :], rows), header, path.name, most, heard)
    frame.attrs = {"file": path.name, "separator": separator}
    if notices is None:
        announce(heard)
    return frame


def _header_score(cells: list[str], known: Collection[str]) -> tuple[int, int]:
    named = [cell for cell in cells[: limits.COLUMNS] if cell.strip()]
    matches = len({header_key(cell) for cell in named}.intersection(known))
    return matches, 0 if matches else min(len(named), 2 if not known else limits.COLUMNS)


def _is_workbook(path: Path) -> bool:
    """By content, so that a workbook renamed to .csv, or text renamed to .xlsx, still reads."""
    try:
        check_file(path, limits.FILE_BYTES)
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check its permissions") from None
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(
            f"{path.name} is an old or password-protected workbook; save it as plain .xlsx or CSV"
        )
    return start == b"PK\x03\x04"


def _text_rows(path: Path, known: Collection[str], notices: list[str]) -> tuple[str, Iterator[Row]]:
    text = read_text(path, notices)
    most_lines = limits.ROWS.get(path.stem.lower(), limits.MOST_ROWS) + _HEADER_WITHIN
    if text.count("\n") > most_lines:
        limits.refuse_above(most_lines, most_lines - _HEADER_WITHIN, "rows", path.name)
    top = [line[:10_000] for line in islice(_lines(text, path.name), 1000) if line.strip()][:_HEADER_WITHIN]

    def fit(separator: str) -> tuple[tuple[int, int], int]:
        split = [[cell.strip().strip('"') for cell in line.split(separator)] for line in top]
        best = max((_header_score(cells, known) for cells in split), default=(0, 0))
        return best, sum(len(cells) > 1 for cells in split)

    declared = re.match(r'"?sep=(.)"?\s*\n', text, re.IGNORECASE)
    separator = declared[1] if declared and declared[1] in _SEPARATORS else max(_SEPARATORS, key=fit)
    return separator, _split(text, separator, path.name)


def _lines(text: str, name: str) -> Iterator[str]:
    """Line by line, without a second copy of the text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        limits.refuse_above(end - start - 2**20, 2**20, "characters in a line", name)
        yield from (line + "\n" for line in text[start:end].removesuffix("\n").split("\n"))
        start = end


def _split(text: str, separator: str, name: str) -> Iterator[Row]:
    reader = csv.reader(_lines(text, name), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rows below it, which would otherwise vanish without a word.
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{name} line {line}: a quote (") is not closed, or a cell is too long; close or remove the quote'
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    below = [part for cell in cells for part in cell.split("\n")[1:]]
    return any(part.count(separator) >= max(len(cells) - 2, 2) for part in below)


def _sheet_rows(path: Path, known: Collection[str], notices: list[str]) -> Iterator[Row]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.refuse_above(unpacked, limits.FILE_BYTES, "bytes when unpacked", path.name)
        with path.open("rb") as file, path.open("rb") as again:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which play no part here
                book = load_workbook(file, read_only=True, data_only=True)
                formulas = load_workbook(again, read_only=True)

            def cells_of(source: object, title: str, last: int | None = None) -> Iterable[tuple[object, ...]]:
                sheet = source[title]  # type: ignore[index]
                sheet.reset_dimensions()  # some writers state a wrong size
                return sheet.iter_rows(max_row=last, values_only=True)

            def fit(title: str) -> tuple[int, bool]:
                top = [[_cell_text(v) for v in row] for row in cells_of(book, title, _HEADER_WITHIN)]
                best = max((_header_score(cells, known) for cells in top), default=(0, 0))
                return best[0] or min(best[1], 1), header_key(title) == path.stem.lower()

            fits = {
                sheet.title: fit(sheet.title) for sheet in book.worksheets if sheet.sheet_state == "visible"
            }
            title = max(fits, key=lambda title: (min(fits[title][0], 2), fits[title][1], fits[title][0]))
            if sum(score > 0 for score, _ in fits.values()) > 1:
                notices.append(f"{path.name} has several sheets; {quoted(title)} was read")
            pairs = zip(cells_of(book, title), cells_of(formulas, title), strict=True)
            calculated = _was_calculated(path)
            for line, (values, written) in enumerate(pairs, start=1):
                limits.refuse_above(line, 2**20, "rows", path.name)
                if not calculated and any(
                    v is None and w is not None for v, w in zip(values, written, strict=True)
                ):
                    raise InputError(
                        f"{path.name} row {line}: a formula has no saved value; "
                        "open the workbook in a spreadsheet program and save it"
                    )
                cells = [_cell_text(value) for value in values]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield line, cells
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in openpyxl in many ways
        raise InputError(
            f"{path.name} is not a readable workbook ({error}); save it again, or as CSV"
        ) from None


def _was_calculated(path: Path) -> bool:
    """A spreadsheet program stores each formula's value; a script's workbook asks for them on opening."""
    with zipfile.ZipFile(path) as archive:
        return b"fullCalcOnLoad" not in archive.read("xl/workbook.xml")


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return NumberCell.of(value)
    return "" if value is None else str(value)


def _gather(rows: Iterator[Row], header: list[str], name: str, most: int, notices: list[str]) -> pd.DataFrame:
    """Rows into columns, a batch at a time, with one copy of each distinct text."""
    width = len(header)
    blocks, numbers, long_rows = [np.empty((0, width), dtype=object)], [], []
    while batch := list(islice(rows, _BATCH)):
        for line, cells in batch:
            numbers.append(line)
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    long_rows.append(line)
                cells[:] = cells[:width] + [""] * (width - len(cells))
        limits.refuse_above(len(numbers), most, "rows", name)
        flat = np.array(list(chain.from_iterable(cells for _, cells in batch)), dtype=object)
        codes, texts = pd.factorize(flat)
        tidy = np.array([t if type(t) is NumberCell else unescape(t.strip()) for t in texts], dtype=object)
        blocks.append(tidy[codes].reshape(-1, width))
    table = np.concatenate(blocks)
    lines = np.array(numbers, dtype=np.int64)
    filled = table != ""
    keep = filled.any(axis=1)
    if width:
        # Rows that hold nothing but a remark, and the header again where two files were joined.
        alone = np.flatnonzero(filled[:, 0] & (filled.sum(axis=1) == 1)) if width > 1 else []
        keep[[row for row in alone if table[row, 0].startswith("#")]] = False
        keep &= ~(table == np.array(header, dtype=object)).all(axis=1)
    spilt = filled[:, [i for i in range(width) if not any(header[i:])]].any(axis=1) & keep
    if spilt.any() and not long_rows:
        notices.append(f"{name} line {lines[spilt][0]} has cells under no column name, which are not used")
    if long_rows:
        problems = Problems()
        problems.flag(
            Source(name, "line", pd.Index(long_rows)),
            header[-1],
            np.ones(len(long_rows)),
            f"more cells follow, but the header has only {width} ({some_of(header)}); "
            "name the extra column, or put quotes round a value that holds the separator",
        )
        problems.raise_errors()
    named = [i for i in range(width) if header[i]]
    return pd.DataFrame(
        table[keep][:, named], index=lines[keep], columns=[header[i] for i in named], dtype=object
    )
