"""The files of a GTFS feed, in a zip or a folder. They are read in pieces, as a city's run to gigabytes."""

import codecs
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from parkpermit.errors import InputError
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.log import InputLog, Source, quoted

FILE_BYTES = 8 * 2**30  # unpacked
ROWS = 30_000_000  # that are kept of one file
_PIECE = 500_000
_NEEDED = ("stops.txt", "trips.txt", "stop_times.txt")
_CALENDARS = ("calendar.txt", "calendar_dates.txt")
# zipfile raises RuntimeError for a password or an unknown compression.
_UNREADABLE = (OSError, EOFError, RuntimeError, UnicodeError, zipfile.BadZipFile, zlib.error)
_TIME = re.compile(r"([0-9]{1,3}):([0-5]?[0-9])(?::([0-5]?[0-9]))?")

Entry = Path | zipfile.Path


class Feed:
    def __init__(self, name: str, files: dict[str, Entry]) -> None:
        self.name, self._files = name, files

    def pieces(
        self, file: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> Iterator[pd.DataFrame]:
        """The named columns as trimmed text, by line number. An absent file or optional column is blank."""
        columns = [*required, *optional]
        try:
            for piece in self._raw_pieces(file, columns):
                piece = piece.rename(columns=_key).set_axis(piece.index + 2)
                piece = piece.loc[:, ~piece.columns.duplicated()]
                if absent := [column for column in required if column not in piece]:
                    raise InputError(
                        f"{self.name}: {file} has no column {', '.join(absent)}; "
                        "its first line must name the columns, with commas between them"
                    )
                text = {c: each(piece[c], str.strip, object) if c in piece else "" for c in columns}
                piece = pd.DataFrame(text, piece.index, dtype=object)
                yield _named(piece[(piece.to_numpy() != "").any(axis=1)], file)
        except pd.errors.EmptyDataError:
            pass
        except (*_UNREADABLE, pd.errors.ParserError) as error:
            raise InputError(
                f"{self.name}: {file} cannot be read ({str(error).strip()}); download the feed again"
            ) from None
        yield _named(pd.DataFrame(columns=columns, dtype=object), file)

    def table(self, file: str, required: Sequence[str], optional: Sequence[str] = ()) -> pd.DataFrame:
        return joined(self.pieces(file, required, optional), file)

    def _raw_pieces(self, file: str, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        if file not in self._files:
            return
        entry = self._files[file]
        size = entry.stat().st_size if isinstance(entry, Path) else entry.root.getinfo(entry.at).file_size
        sizes.refuse_above(size, FILE_BYTES, "bytes", f"{self.name}: {file}")
        with entry.open("rb") as stream:
            start = stream.read(2**16)
        if not start.removeprefix(codecs.BOM_UTF8).strip():
            return
        with entry.open("rb") as stream:
            # Only ids and numbers are used, so a name in some other encoding does no harm.
            yield from pd.read_csv(
                stream,
                encoding="utf-16" if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig",
                encoding_errors="backslashreplace",
                usecols=lambda label: _key(label) in columns,
                dtype=object,
                na_filter=False,
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                chunksize=_PIECE,
            )


@contextmanager
def opened(path: Path) -> Iterator[Feed]:
    with ExitStack() as stack:
        if not path.exists():
            raise InputError(f"{path} does not exist; give --gtfs a feed's zip file or folder")
        try:
            root: Entry = path if path.is_dir() else zipfile.Path(stack.enter_context(zipfile.ZipFile(path)))
            found = list(_feeds_under(root, depth=3))
        except _UNREADABLE as error:
            raise InputError(
                f"{path} cannot be read as a zip file or a folder ({error}); "
                "check that it is a GTFS feed, and that its download finished"
            ) from None
        if len(found) > 1:
            raise InputError(f"{path} holds {len(found)} feeds; unpack it, and give the folder of one")
        files = found[0] if found else {}
        missing = [name for name in _NEEDED if name not in files]
        if not any(name in files for name in _CALENDARS):
            missing.append(" or ".join(_CALENDARS))
        if missing:
            raise InputError(
                f"{path} has no {', no '.join(missing)}; give the whole GTFS feed, as it was published"
            )
        yield Feed(path.name, files)


def _feeds_under(folder: Entry, depth: int) -> Iterator[dict[str, Entry]]:
    """People often zip the folder, and not the files in it."""
    entries: list[Entry] = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "__"))]
    files = {entry.name.lower(): entry for entry in entries if entry.is_file()}
    if any(name in files for name in _NEEDED):
        yield files
    elif depth:
        for entry in entries:
            if entry.is_dir():
                yield from _feeds_under(entry, depth - 1)


def _key(label: str) -> str:
    return label.strip().lower()


def _named(table: pd.DataFrame, file: str) -> pd.DataFrame:
    table.attrs["file"] = file
    return table


def joined(pieces: Iterator[pd.DataFrame], file: str) -> pd.DataFrame:
    kept, rows = [], 0
    for piece in pieces:
        kept.append(piece)
        sizes.refuse_above(rows := rows + len(piece), ROWS, "rows in use", file)
    return _named(pd.concat([piece for piece in kept if len(piece)] or kept[:1]), file)


def each(cells: pd.Series, convert: Callable[[str], object], dtype: type = float) -> NDArray:
    """Converts each distinct text once."""
    codes, texts = pd.factorize(cells.to_numpy())
    return np.array([convert(text) for text in texts], dtype=dtype)[codes]


def refuse(table: pd.DataFrame, column: str, bad: ArrayLike, why: str) -> None:
    log = InputLog()
    source = Source(table.attrs["file"], "line", table.index)
    log.flag(source, column, bad, lambda row: f"{quoted(table[column].iloc[row])} {why}")
    log.raise_errors()


def parsed(
    table: pd.DataFrame, column: str, convert: Callable[[str], float], what: str, blank: float | None = None
) -> NDArray[np.float64]:
    """A column's values. `convert` raises ValueError for text that is not `what`."""

    def attempt(text: str) -> float:
        try:
            return convert(text) if text or blank is None else blank
        except ValueError:
            return np.inf

    values = each(table[column], attempt)
    refuse(table, column, np.isinf(values), f"is not {what}; mend the feed")
    return values


def amounts(table: pd.DataFrame, column: str, blank: float | None = None) -> NDArray[np.float64]:
    return parsed(table, column, lambda text: within(text, 0, 2**31), "a number from 0 up", blank)


def seconds(table: pd.DataFrame, column: str, blank: float | None = None) -> NDArray[np.float64]:
    return parsed(table, column, _seconds, "a time such as 08:15:00", blank)


def within(text: str, low: float, high: float) -> float:
    if not low <= float(text) <= high:
        raise ValueError(text)
    return float(text)


def _seconds(text: str) -> float:
    if not (found := _TIME.fullmatch(text)):
        raise ValueError(text)
    return int(found[1]) * 3600 + int(found[2]) * 60 + int(found[3] or 0)
