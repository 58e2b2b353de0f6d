"""The files of a GTFS feed. They are read in pieces, as a city's run to gigabytes."""

import codecs
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from parkpermit.errors import InputError, some_of
from parkpermit.scenarios.importers.gtfs.quotes import MendedQuotes
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.log import InputLog, Source, quoted

FILE_BYTES = 8 * 2**30  # unpacked
ROWS = 30_000_000  # that are kept of one file
_PIECE = 500_000
# zipfile raises RuntimeError for a password or an unknown compression.
UNREADABLE = (OSError, EOFError, RuntimeError, UnicodeError, zipfile.BadZipFile, zlib.error)
_TIME = re.compile(r"([0-9]{1,3}):([0-5]?[0-9])(?::([0-5]?[0-9]))?")


@dataclass(frozen=True)
class Entry:
    size: int
    open: Callable[[], IO[bytes]]

    def check_size(self, name: str) -> None:
        sizes.refuse_above(self.size, FILE_BYTES, "bytes", name)


class Feed:
    def __init__(self, name: str, files: dict[str, Entry]) -> None:
        self.name, self._files = name, files
        self._passed_over: dict[str, list[object]] = {}

    def pass_over(self, what: str, ids: Iterable[object]) -> None:
        """Keep count of something that is not used, by the ids of its cases."""
        if distinct := list(dict.fromkeys(ids)):
            self._passed_over[what] = distinct

    def summary(self) -> list[str]:
        """One notice of all that was passed over, the largest first; or none."""
        kinds = sorted(self._passed_over.items(), key=lambda kind: -len(kind[1]))
        counts = [f"{len(ids):,} {what} ({some_of(ids, 3)})" for what, ids in kinds]
        return [f"{self.name}: passed over {'; '.join(counts)}"] if counts else []

    def header(self, file: str) -> set[str]:
        with self._text(file) as text:
            return {_key(label).strip('"') for label in text.readline().split(",")}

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
        yield _named(pd.DataFrame(columns=columns, dtype=object), file)

    def table(self, file: str, required: Sequence[str], optional: Sequence[str] = ()) -> pd.DataFrame:
        return joined(self.pieces(file, required, optional), file)

    def _raw_pieces(self, file: str, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        if file not in self._files:
            return
        with self._text(file) as text:
            if not text.read(2**16).strip():
                return
        with self._text(file) as text:
            rows = MendedQuotes(text)
            yield from pd.read_csv(
                rows,
                usecols=lambda label: _key(label) in columns,
                dtype=object,
                na_filter=False,
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                chunksize=_PIECE,
            )
        self.pass_over(f"stray quotation mark(s) in {file}", (f"line {line}" for line in rows.mended))

    @contextmanager
    def _text(self, file: str) -> Iterator[io.TextIOWrapper]:
        entry = self._files[file]
        entry.check_size(f"{self.name}: {file}")
        try:
            with entry.open() as stream:
                wide = stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            # Only ids and numbers are used, so a name in some other encoding does no harm.
            with io.TextIOWrapper(
                entry.open(), "utf-16" if wide else "utf-8-sig", "backslashreplace"
            ) as text:
                yield text
        except (*UNREADABLE, pd.errors.ParserError) as error:
            raise InputError(
                f"{self.name}: {file} cannot be read ({str(error).strip()}); download the feed again"
            ) from None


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
