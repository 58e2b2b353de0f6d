"""Hashes of a scenario. Stored batches and checkpoints are found by them, so they may not change."""

import hashlib
import json
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.scenarios.schema import TABLES_BY_FORMAT
from parkpermit.scenarios.settings import Settings


def scenario_digest(settings: Settings, tables: str, permits: NDArray[np.float64]) -> str:
    """Of the settings that a solve reads, the tables' digest and the `permits` column."""
    solved = {key: value for key, value in settings.as_dict().items() if key != "report"}
    text = json.dumps(solved, sort_keys=True) + tables
    return hashlib.sha256(text.encode() + _number_bytes(permits)).hexdigest()


def tables_digest(frames: Mapping[str, pd.DataFrame], version: int) -> str:
    """Of every column but `permits`, which a search changes many times over."""
    digest = hashlib.sha256()
    for table, columns in TABLES_BY_FORMAT[version].items():
        frame = frames[table].assign(permits=0.0) if table == "demand" else frames[table]
        numeric = {column.name for column in columns if column.numeric}
        for name in frame.columns:
            digest.update(json.dumps([name, len(frame)]).encode())
            digest.update(
                _number_bytes(frame[name].to_numpy()) if name in numeric else _text_bytes(frame[name])
            )
    return digest.hexdigest()


def _number_bytes(numbers: NDArray[np.float64]) -> bytes:
    """NaN has many bit patterns, so a blank is hashed as infinity, and an infinite scale as its negative."""
    return (
        np.select([np.isnan(numbers), np.isinf(numbers)], [np.inf, -np.inf], numbers).astype("<f8").tobytes()
    )


def _text_bytes(cells: pd.Series) -> bytes:
    """As a saved file spells the cells, so that a carried column of numbers survives saving and loading."""
    codes, distinct = pd.factorize(cells.map(str, na_action="ignore"))
    spelt = np.array([*(text.strip() for text in distinct), ""], dtype=object)
    return "\0".join(spelt[codes]).encode(errors="replace")
