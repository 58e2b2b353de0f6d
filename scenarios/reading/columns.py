"""Turns a table of text, or a user's DataFrame, into typed columns, noting every cell that does not fit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import chain
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.errors import InputError, some_of, suggest
from parkpermit.scenarios.reading import sizes
from parkpermit.scenarios.reading.cells import FLAGS, INFINITE, NAN, NumberCell, clean_name, number_readings
from parkpermit.scenarios.reading.files import header_key, read_table
from parkpermit.scenarios.reading.log import InputLog, Source, quoted


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal[
        "name",
        "choice",
        "flag",
        "number",
        "amount",
        "money",
        "signed_money",
        "positive",
        "scale",
        "count",
        "serial",
    ]
    required: bool = False
    blank: float = NAN
    choices: tuple[str, ...] = ()
    hint: str = ""
    aliases: tuple[str, ...] = ()
    mistaken: tuple[str, ...] = ()  # what people call it by mistake: asked about, and never read
    assumed: str = ""  # what a blank is taken for, where that is too bold to pass without a notice
    open: bool = False  # the settings may add to its choices, so they are checked with the settings

    @property
    def numeric(self) -> bool:
        return self.kind not in ("name", "choice", "flag")


@dataclass(frozen=True)
class Table:
    """Typed columns. A cell that was refused holds NaN or "", so that later checks can pass over it."""

    frame: pd.DataFrame
    source: Source
    typed: tuple[str, ...] = ()  # the columns that `parse_table` has checked
    _arrays: dict[str, NDArray] = field(default_factory=dict, init=False, repr=False, compare=False)
    _distinct: dict[str, tuple[NDArray, NDArray]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def label(self, name: str) -> str | None:
        """The header that a setting means by this name, whatever its case."""
        if name in self._arrays or name in self.frame.columns:
            return name
        return next((label for label in self.frame.columns if header_key(label) == header_key(name)), None)

    def numbers(self, name: str, log: InputLog) -> NDArray[np.float64]:
        """Any column as numbers of either sign. A blank is NaN."""
        if self.array(name).dtype == float and name in self.typed:
            return self.array(name)
        cells = _Numbers(self.frame[name], Column(name, "signed_money", hint="leave it blank"))
        return read_only(cells.values(set(self.source.marks), self.source.separator, self.source, log))

    def factorized(self, name: str) -> tuple[NDArray[np.intp], NDArray]:
        """Each row's place among a column's distinct texts, and those texts."""
        if name not in self._distinct:
            codes, texts = _distinct_texts(self.frame[name])
            self._distinct[name] = codes, np.array([clean_name(text) for text in texts], object)
        return self._distinct[name]

    def array(self, name: str) -> NDArray:
        """A column, read-only, taken out of the frame once."""
        if name not in self._arrays:
            self._arrays[name] = self.frame[name].to_numpy()
        return read_only(self._arrays[name])

    def with_column(self, name: str, values: NDArray) -> "Table":
        """A table that shares every other column with this one."""
        frame = self.frame.copy(deep=False)
        frame[name] = values
        table = Table(frame, self.source, self.typed)
        table._distinct.update({key: found for key, found in self._distinct.items() if key != name})
        table._arrays.update({key: array for key, array in self._arrays.items() if key != name})
        return table

    def as_given(self) -> pd.DataFrame:
        """The frame with its place in its file, to be parsed again by other columns."""
        frame = self.frame.set_axis(self.source.labels)
        frame.attrs = {"separator": self.source.separator}
        if self.source.unit == "line" or not self.source.separator:
            frame.attrs["file"] = self.source.name
        return frame


def read_only(array: NDArray) -> NDArray:
    view = array.view()
    view.setflags(write=False)
    return view


def read_columns(path: str | Path, columns: Sequence[Column], log: InputLog) -> pd.DataFrame:
    """A file's cells as text, below the header that names these columns."""
    return read_table(path, [name for c in columns for name in (c.name, *c.aliases)], log.notices)


def parse_table(given: pd.DataFrame, columns: Sequence[Column], name: str, log: InputLog) -> Table:
    """The known columns in their order, then the others as given. Raises if the header cannot be used."""
    if not isinstance(given, pd.DataFrame):
        raise InputError(f"{name} must be a pandas DataFrame, not {type(given).__name__}")
    separator = given.attrs.get("separator", ",")
    unit = "line" if "file" in given.attrs and separator else "row"
    source = Source(given.attrs.get("file", name), unit, given.index, separator)
    sizes.refuse_above(len(given), sizes.ROWS.get(name, sizes.MOST_ROWS), "rows", source.name)
    found, others = _match_header(given, columns, source.name, log)
    headers = {name: str(cells.name) for name, cells in found.items() if header_key(cells.name) != name}
    source = replace(source, headers=headers)
    numbers = {c.name: _Numbers(found[c.name], c) for c in columns if c.numeric and c.name in found}
    marks = set().union(*(column.marks for column in numbers.values()))
    parsed: dict[str, object] = {}
    for column in columns:
        if column.name in numbers:
            parsed[column.name] = numbers[column.name].values(marks, separator, source, log)
        elif column.numeric:
            parsed[column.name] = np.full(len(given), float(column.blank))
        else:
            cells = found.get(column.name, pd.Series("", index=given.index, dtype=object))
            parsed[column.name] = _words(cells, column, source, log)
    frame = pd.DataFrame(parsed | others, index=pd.RangeIndex(len(given)))
    return Table(frame, replace(source, marks=frozenset(marks)), tuple(parsed))


def _match_header(
    given: pd.DataFrame, columns: Sequence[Column], name: str, log: InputLog
) -> tuple[dict[str, pd.Series], dict[str, object]]:
    present = {header_key(label) for label in given.columns}
    # Of a column's names, the first one present is taken.
    known = {next((n for n in (c.name, *c.aliases) if n in present), c.name): c.name for c in columns}
    found: dict[str, pd.Series] = {}
    others: dict[str, object] = {}
    errors = []
    for position, label in enumerate(given.columns):
        key, cells = header_key(label), given.iloc[:, position]
        if known.get(key) in found:
            errors.append(f"{name}: the column '{key}' appears twice; remove or rename one")
        elif key in known:
            found[known[key]] = cells
        else:
            label = str(label)
            while label in others:
                label += "_"
            carried = cells.map(_plain) if cells.dtype == object else cells
            others[label] = carried.reset_index(drop=True).copy()
    keys = {header_key(label): label for label in others}
    for column in columns:
        if column.name in found:
            continue
        near = get_close_matches(column.name, keys, n=1, cutoff=0.8)
        near += [key for key in keys if key.startswith((column.name + "_(", column.name + "_["))]
        near += [key for key in keys if {column.name, *column.mistaken} & set(re.findall("[a-z]+", key))]
        guess = if_meant(keys[near[0]]) if near else ""
        if column.required and len(given.columns):
            remedy = guess or f"add it to the header, which has: {some_of(map(quoted, given.columns))}"
            errors.append(f"{name}: the column '{column.name}' is missing; {remedy}")
        elif column.assumed and len(given):
            remedy = guess or "add the column"
            log.notices.append(f"{name} has no column '{column.name}', so {column.assumed}; {remedy}")
        elif near:
            log.notices.append(f"{name} has no column '{column.name}', so its default holds; {guess}")
    if errors:
        raise InputError(errors)
    return found, others


def if_meant(label: str) -> str:
    return f"if {quoted(label)} is meant, rename it"


def _plain(cell: object) -> object:
    return cell.strip() if isinstance(cell, NumberCell) else cell


def _distinct_texts(cells: pd.Series) -> tuple[NDArray[np.intp], list[str]]:
    """Each distinct cell once, as text, and which of them each row holds; so work is done per value."""
    try:
        codes, values = pd.factorize(cells)
    except TypeError:
        codes, values = pd.factorize(cells.map(str))
    texts = [value if isinstance(value, str) else _as_text(value) for value in values.tolist()]
    return codes, [*texts, ""]  # a missing value has the code -1


def _as_text(value: object) -> str:
    return NumberCell.of(float(value)) if isinstance(value, float | np.floating) else str(value)


def _words(cells: pd.Series, column: Column, source: Source, log: InputLog) -> NDArray:
    codes, texts = _distinct_texts(cells)
    words = np.array([clean_name(text) for text in texts], dtype=object)
    blank = words == ""
    if column.required:
        log.flag(source, column.name, blank[codes], "it is blank; fill it in, or remove the row")
    if column.kind == "name":
        return words[codes]
    words = np.array([word.lower() for word in words], dtype=object)
    choices = FLAGS if column.kind == "flag" else column.choices
    wrong = ~blank & np.array([word not in choices and not column.open for word in words])

    def why(row: int) -> str:
        remedy = "write true or false" if column.kind == "flag" else suggest(words[codes[row]], choices)
        return f"{quoted(texts[codes[row]])} is not known; {remedy}"

    log.flag(source, column.name, wrong[codes], why)
    if column.kind == "flag":
        return np.array([FLAGS.get(word, bool(column.blank)) for word in words])[codes]
    return np.where(wrong, "", words)[codes]


class _Numbers:
    """One numeric column. `1,200` and `1.200` have two readings; the file's other numbers choose."""

    def __init__(self, cells: pd.Series, column: Column) -> None:
        self.column = column
        if cells.dtype.kind in "iuf":
            self.point = self.comma = cells.to_numpy(dtype=float, na_value=NAN)
            self.codes, self.texts, self.blank = np.arange(len(cells)), None, np.isnan(self.point)
        else:
            self.codes, texts = _distinct_texts(cells)
            readings = (number_readings(text, column.kind.endswith("money")) for text in texts)
            self.point, self.comma = np.fromiter(chain.from_iterable(readings), float).reshape(-1, 2).T
            self.texts, self.blank = texts, np.array([not clean_name(text) for text in texts])
            if column.kind == "scale":
                infinite = [text.strip().lower() in INFINITE for text in texts]
                self.point, self.comma = (np.where(infinite, np.inf, one) for one in (self.point, self.comma))
        has_point, has_comma = ~np.isnan(self.point), ~np.isnan(self.comma)
        self.twofold = has_point & has_comma & (self.point != self.comma)
        only = {".": has_point & ~has_comma, ",": has_comma & ~has_point}
        self.marks = {mark for mark, cells_with in only.items() if cells_with.any()}

    def shown(self, row: int) -> str:
        code = self.codes[row]
        return quoted(self.texts[code].strip() if self.texts else f"{self.point[code]:g}")

    def values(self, marks: set[str], separator: str, source: Source, log: InputLog) -> NDArray:
        column, codes = self.column, self.codes
        values = np.where(np.isnan(self.point), self.comma, self.point)

        def flag(bad: NDArray[np.bool_], why: str) -> None:
            log.flag(source, column.name, bad[codes], lambda row: f"{self.shown(row)} {why}")
            values[bad] = NAN

        hint = f", or {column.hint}" if column.hint else ""
        flag(np.isnan(values) & ~self.blank, f"is not a number; write digits only, such as 12.5{hint}")
        if self.twofold.any():
            mark = self._decimal_mark(marks, separator)
            if mark is None:
                flag(
                    self.twofold,
                    "is ambiguous: its mark may set off decimals or thousands; write thousands with no mark "
                    "(1200), and decimals with more or fewer than three digits (1.2)",
                )
            else:
                values[self.twofold] = (self.point if mark == "." else self.comma)[self.twofold]
                grouped = self.twofold & (np.abs(values) >= 1000)
                if grouped.any():
                    row = int(np.argmax(grouped[codes]))
                    log.notices.append(
                        f"{source.place(row)}, column '{column.name}': {self.shown(row)} was read as "
                        f"{values[codes[row]]:.0f}, and others like it in the same way"
                    )
        largest = sizes.LARGEST_COUNT if column.kind == "count" else sizes.LARGEST_NUMBER
        sharp = (values == np.inf) & (column.kind == "scale")
        flag((np.abs(values) > largest) & ~sharp, f"is too large; give at most {largest:g}{hint}")
        if column.kind in ("positive", "scale"):
            flag(values < 1 / largest, f"must be above 0; correct it{hint}")
        elif column.kind not in ("number", "signed_money"):
            flag(values < 0, f"is negative; give 0 or more{hint}")
        if column.kind in ("count", "serial"):
            flag(np.abs(values - np.round(values)) > 1e-9, "is not a whole number; round it")
            values = np.round(values)
        if column.required:
            log.flag(source, column.name, self.blank[codes], "it is blank; give a number")
        if column.assumed and (blank := np.flatnonzero(self.blank[codes])).size:
            more = f" and in {blank.size - 1:,} more" if blank.size > 1 else ""
            log.notices.append(
                f"{source.place(blank[0])}: '{column.name}' is blank here{more}, "
                f"so {column.assumed}; fill it in"
            )
        return np.where(self.blank, column.blank, values)[codes] + 0.0  # adding turns -0.0 into 0.0

    def _decimal_mark(self, marks: set[str], separator: str) -> str | None:
        """The column's own numbers decide, then the file's; else the habit that goes with the separator."""
        if evidence := self.marks or marks:
            return next(iter(evidence)) if len(evidence) == 1 else None
        if separator == ",":
            return "."
        with_commas = np.abs(self.point[self.twofold]) >= 1000
        if self.column.kind == "count" and (with_commas.all() or not with_commas.any()):
            smaller = np.minimum(self.point, self.comma)[self.twofold]
            if (smaller != np.round(smaller)).any():  # a count has no decimals
                return "." if with_commas.all() else ","
        return "." if separator != ";" and not with_commas.any() else None
