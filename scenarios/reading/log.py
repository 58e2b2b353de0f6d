"""Collects what is wrong with an input, so that the user hears all of it at once."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from parkpermit.errors import InputError

SHOWN_OF_A_KIND = 10


@dataclass(frozen=True)
class Source:
    """Where a table's rows came from: a file's lines, or a DataFrame's labels."""

    name: str
    unit: str
    labels: pd.Index
    separator: str = ","
    marks: frozenset[str] = frozenset()  # the decimal marks that its numbers show
    headers: Mapping[str, str] = field(default_factory=dict)  # of the columns that it calls by another name

    def place(self, row: int) -> str:
        return f"{self.name} {self.unit} {self.labels[row]}"


@dataclass
class InputLog:
    errors: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def flag(self, source: Source, column: str, bad: ArrayLike, why: str | Callable[[int], str]) -> None:
        """One error for each of the first rows where `bad` holds, and a count of the rest."""
        rows, column = np.flatnonzero(bad), source.headers.get(column, column)
        for row in rows[:SHOWN_OF_A_KIND]:
            reason = why if isinstance(why, str) else why(int(row))
            self.errors.append(f"{source.place(row)}, column '{column}': {reason}")
        if len(rows) > SHOWN_OF_A_KIND:
            rest = len(rows) - SHOWN_OF_A_KIND
            self.errors.append(f"{source.name}, column '{column}': {rest:,} more with the same problem")

    def note_count(self, where: ArrayLike, message: str) -> None:
        """A notice with `{n}` for the number of rows that it concerns, if it concerns any."""
        if count := np.count_nonzero(where):
            self.notices.append(message.replace("{n}", f"{count:,}"))

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep the problems of a step that fails, and go on to the next step."""
        try:
            yield
        except InputError as error:
            self.errors.extend(error.problems)

    def raise_errors(self) -> None:
        if self.errors:
            raise InputError(self.errors)


def quoted(value: object) -> str:
    """A user's value for a message: short, and with control characters made visible."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
