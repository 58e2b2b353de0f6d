"""The one reader of tables: delimited text or .xlsx, as people save them, into cells of text."""

import csv
import re
from array import array
from collections.abc import Collection, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.errors import InputError, some_of
from parkpermit.notices import announce
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.cells import NumberCell, clean_name
from parkpermit.scenarios.reading.encodings import first_bytes, read_text
from parkpermit.scenarios.reading.workbook import sheet_rows
from parkpermit.text import unescape

SUFFIXES = (".csv", ".xlsx")
_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50
_BATCH = 500  # rows: more would outlive the garbage collector's young generation, and slow it
_END = "\x04"  # a last line of our own, which only an unclosed quote can swallow
_COMMENTS = ("#", "```")
_SPLIT_NUMBER = re.compile(r"(^|,)[0-9]+,[0-9]+(\.[0-9]+)?,")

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

    The header is the line with the most `known` names, or else the first with several cells.
    `attrs` keeps the file's name and separator, by which `parse_table` names places and reads numbers.
    """
    path = Path(path)
    heard: list[str] = [] if notices is None else notices
    most = sizes.ROWS.get(path.stem.lower(), sizes.MOST_ROWS)
    if _is_workbook(path):
        separator = ""
        rows = sheet_rows(path, lambda cells: max(_header_score(cells, known)[0], any(cells)), heard)
    else:
        separator, rows = _text_rows(path, known, most, heard)
    top = list(islice(rows, _HEADER_WITHIN))
    scores = [_header_score(cells, known) for _, cells in top]
    start = scores.index(max(scores)) if top else 0
    for line, cells in top[:start]:
        if scores[start][0] and _looks_like_data(cells, scores[start][0]):
            raise InputError(
                f"{path.name} line {line} is a row of data above the header; move the header to the top"
            )
    header = [unescape(cell.strip()) for cell in top[start][1]] if top else []
    sizes.refuse_above(len(header), sizes.COLUMNS, "columns", path.name)
    most = min(most, sizes.CELLS // max(len(header), 1))
    table, lines = _gather(chain(top[start + 1 :], rows), len(header), path.name, most, separator)
    frame = _as_frame(table, lines, header, path.name, heard)
    frame.attrs = {"file": path.name, "separator": separator}
    if notices is None:
        announce(heard)
    return frame


def _header_score(cells: list[str], known: Collection[str]) -> tuple[int, int]:
    named = [cell for cell in cells[: sizes.COLUMNS] if cell.strip()]
    matches = len({header_key(cell) for cell in named}.intersection(known))
    return matches, 0 if matches else min(len(named), 2)


def _looks_like_data(cells: list[str], known_columns: int) -> bool:
    """Sorting in a spreadsheet can sink the header, and the rows above it must not pass for a title."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    has_number = any(re.fullmatch(r"-?[0-9]+([.,][0-9]+)?", cell) for cell in filled)
    return has_number and len(filled) >= max(min(known_columns, 4), 3) and not filled[0].startswith(_COMMENTS)


def _is_workbook(path: Path) -> bool:
    """By content, so that a workbook renamed to .csv, or text renamed to .xlsx, still reads."""
    start = first_bytes(path)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(
            f"{path.name} is an old or password-protected workbook; save it as plain .xlsx or CSV"
        )
    return start == b"PK\x03\x04"


def _text_rows(
    path: Path, known: Collection[str], most: int, notices: list[str]
) -> tuple[str, Iterator[Row]]:
    text = read_text(path, notices, most_rows=most)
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
        sizes.refuse_above(end - start - 2**20, 2**20, "characters in a line", name)
        yield from (line + "\n" for line in text[start:end].removesuffix("\n").split("\n"))
        start = end


def _split(text: str, separator: str, name: str) -> Iterator[Row]:
    reader = csv.reader(chain(_lines(text, name), [_END]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rows below it, which would otherwise vanish without a word.
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error
            if any(cells) and cells != [_END]:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{name} line {line}: a quote (") is not closed, or a cell is too long; close or remove the quote'
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    below = [part for cell in cells for part in cell.split("\n")[1:]]
    return any(part == _END or part.count(separator) >= max(len(cells) - 2, 2) for part in below)


def _gather(rows: Iterator[Row], width: int, name: str, most: int, separator: str) -> tuple[NDArray, NDArray]:
    """The cells and line numbers of the rows, read a batch at a time with one copy of each distinct text."""
    blocks, numbers = [np.empty((0, width), dtype=object)], array("q")
    too_long, maybe_split, padded = [], [], 0
    while batch := list(islice(rows, _BATCH)):
        for line, cells in batch:
            numbers.append(line)
            if len(cells) > width:
                padded += 1
                if "".join(cells[width:]).strip():
                    too_long.append(line)
                elif separator == "," and _SPLIT_NUMBER.search(",".join(cells)):
                    maybe_split.append(line)
            if len(cells) != width:
                cells[:] = cells[:width] + [""] * (width - len(cells))
        sizes.refuse_above(len(numbers), most, "rows", name)
        codes, texts = pd.factorize(
            np.array(list(chain.from_iterable(cells for _, cells in batch)), dtype=object)
        )
        tidy = np.array([t if type(t) is NumberCell else unescape(t.strip()) for t in texts], dtype=object)
        blocks.append(tidy[codes].reshape(-1, width))
    # An unquoted 1,200 moves the cells after it, and shows only as a blank too many in some of the rows.
    if suspects := sorted(too_long + (maybe_split if padded < len(numbers) else [])):
        raise InputError(
            f"{name} {'lines' if len(suspects) > 1 else 'line'} {some_of(suspects)}: "
            f"more cells than the header's {width}; name the extra column, remove the extra separator, "
            "or put quotes round a value that holds one, such as 1,200"
        )
    return np.concatenate(blocks), np.array(numbers, dtype=np.int64)


def _as_frame(
    table: NDArray, lines: NDArray, header: list[str], name: str, notices: list[str]
) -> pd.DataFrame:
    """Without blank rows, comments, the header again where two files were joined, and nameless columns."""
    filled = table != ""
    keep = filled.any(axis=1) & ~(table == np.array(header, dtype=object)).all(axis=1)
    if len(header) > 1:
        alone = np.flatnonzero(filled[:, 0] & (filled.sum(axis=1) == 1))
        keep[[row for row in alone if table[row, 0].startswith(_COMMENTS)]] = False
    spilt = filled[:, [i for i in range(len(header)) if not any(header[i:])]].any(axis=1) & keep
    if spilt.any():
        notices.append(f"{name} line {lines[spilt][0]} has cells under no column name, which are not used")
    named = [i for i, label in enumerate(header) if label]
    return pd.DataFrame(table[keep][:, named], lines[keep], [header[i] for i in named], dtype=object)
