"""Whether a cell holds a condition's value, however a spreadsheet has spelt the two."""

import numpy as np
from numpy.typing import NDArray

from parkpermit.scenarios.day import period_named
from parkpermit.scenarios.reading.cells import FLAGS, number_readings
from parkpermit.scenarios.reading.columns import Table
from parkpermit.scenarios.rules import Value


def cells_among(table: Table, label: str, values: tuple[Value, ...]) -> NDArray[np.bool_]:
    """For each row, whether its cell in this column is one of the values."""
    cells = table.array(label)
    if cells.dtype.kind in "iuf":
        values = tuple(
            FLAGS.get(value.lower(), value) if isinstance(value, str) and not _as_numbers(value) else value
            for value in values
        )
        wanted = [number for value in values for number in _as_numbers(value)]
        blank_too = any(value is False or value == "" for value in values)
        return np.isin(cells, wanted) | (np.isnan(cells) & blank_too)
    codes, texts = table.factorized(label)
    found = np.zeros(len(texts), bool)
    for value in values:
        if label in ("period", "until") and label in table.typed:
            value = period_named(str(value), texts.tolist())
        found |= _texts_like(texts, value, names=label in table.typed)
    return found[codes]


def is_a_name(value: Value) -> bool:
    """Whether it is a text that is no number, no yes or no, and not blank."""
    return isinstance(value, str) and value.lower() not in ("", *FLAGS) and not _as_numbers(value)


def _as_numbers(value: Value) -> list[float]:
    if not isinstance(value, str):
        return [float(value)]
    return [number for number in number_readings(value) if not np.isnan(number)][:1]


def _texts_like(texts: NDArray, value: Value, names: bool) -> NDArray[np.bool_]:
    """Names of nodes, lots and groups are compared letter by letter: `01` and `1` may be two nodes."""
    if names:
        return texts == str(value)
    word = str(value).casefold()
    if isinstance(value, bool) or word in ("true", "false", "yes", "no"):
        return np.array([FLAGS.get(text.lower() or "false") is FLAGS[word] for text in texts])
    wanted = _as_numbers(value)
    return np.array(
        [text.casefold() == word or (bool(wanted) and _as_numbers(text) == wanted) for text in texts]
    )
