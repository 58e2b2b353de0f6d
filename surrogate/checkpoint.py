"""Finished evaluations, kept in one JSON file.

A search is a function of its seed and of the values it is told. So it resumes by running again from the
start and finding its evaluations here, and no method has any state to save.
"""

import hashlib
import json
import math
from dataclasses import fields
from os import PathLike
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from parkpermit import storage
from parkpermit.errors import InputError
from parkpermit.execution.plugins import code_marks
from parkpermit.solvers.result import MODEL_REVISION
from parkpermit.surrogate.evaluation import OK, Evaluation, Evaluator

CHECKPOINT_FORMAT = 1
_ROUNDING = 1e-6  # relative: what another version or machine may differ by
_OPENING = '{"kind": "parkpermit search"'


class Checkpoint:
    def __init__(self, path: str | PathLike[str], evaluator: Evaluator) -> None:
        self.path, self.notices = Path(path), list[str]()
        functions = [evaluator.objective.function, evaluator.measure]
        functions += vars(evaluator.functions).values() if evaluator.functions else []
        foreign = [
            f for f in functions if f and not str(getattr(f, "__module__", "")).startswith("parkpermit.")
        ]
        self._key = _key_of(evaluator, foreign)
        self.evaluations = self._read()
        registered = code_marks(evaluator.scenario.settings.as_dict(), evaluator.identity)
        if (foreign or registered) and not _still_true(self.evaluations, evaluator):
            self.evaluations = self._discard("was made with functions that gave other values")
        self._lines = [_encode(evaluation) for evaluation in self.evaluations]
        self.save()  # a place that cannot be written should show before the work, not after

    def add(self, evaluation: Evaluation) -> None:
        self._lines.append(_encode(evaluation))

    def save(self) -> None:
        head = f'{_OPENING}, "format": {CHECKPOINT_FORMAT}, "key": "{self._key}", "evaluations": [\n'
        storage.write_text(self.path, head + ",\n".join(self._lines) + "\n]}\n")

    def _read(self) -> list[Evaluation]:
        try:
            text = self.path.read_text(encoding="utf-8", errors="replace")
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(
                f"The checkpoint {self.path} cannot be read ({error.strerror}); name a file."
            ) from None
        try:
            stored = json.loads(text)
            ours = stored["kind"] == "parkpermit search"
        except (ValueError, TypeError, KeyError):
            stored, ours = {}, _OPENING.startswith(text[: len(_OPENING)])
        if not ours:
            raise InputError(f"{self.path} is not a checkpoint, and would be overwritten; name another file.")
        if isinstance(stored.get("format"), int) and stored["format"] > CHECKPOINT_FORMAT:
            raise InputError(
                f"The checkpoint {self.path} has format {stored['format']}, and this version reads "
                f"{CHECKPOINT_FORMAT}; upgrade parkpermit, or name another file."
            )
        try:
            if stored["key"] != self._key:
                return self._discard("is of another scenario, objective or solver")
            return [_decode(entry) for entry in stored["evaluations"]]
        except (ValueError, TypeError, KeyError, AttributeError):
            return self._discard("is damaged")

    def _discard(self, why: str) -> list[Evaluation]:
        self.notices.append(f"The checkpoint {self.path} {why}, so the search starts afresh.")
        return []


def _key_of(evaluator: Evaluator, functions: list[Any]) -> str:
    """Everything that an evaluation depends on. The other options only choose among points."""
    settings = evaluator.settings
    parts = (
        MODEL_REVISION,
        evaluator.scenario.fingerprint,
        evaluator.identity,
        [(getattr(f, "__qualname__", ""), _code_of(getattr(f, "__code__", None))) for f in functions],
        (evaluator.formulation, settings.name, settings.tolerance, settings.time_limit),
        sorted(settings.options.items()),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _code_of(item: object) -> object:
    if isinstance(item, CodeType):
        return item.co_code, item.co_names, [_code_of(constant) for constant in item.co_consts]
    return sorted(map(repr, item)) if isinstance(item, frozenset) else item


def _still_true(evaluations: list[Evaluation], evaluator: Evaluator) -> bool:
    """A user's function can change through data that its code does not show, so three points are redone."""
    scored = sorted((each for each in evaluations if each.status == OK), key=lambda each: each.value)
    sample = [scored[index] for index in sorted({0, len(scored) // 2, len(scored) - 1})] if scored else []
    noise = _ROUNDING * max((abs(each.value) for each in sample), default=0.0)
    same = [abs(evaluator(each.point).value - each.value) <= noise for each in sample]
    return all(same) and bool(same or not evaluations)


def _encode(evaluation: Evaluation) -> str:
    stored_as = {"point": "permits" if evaluation.point.dtype.kind == "i" else "design"}
    given = {stored_as.get(name, name): x for name, x in vars(evaluation).items() if x is not None}
    return json.dumps(storage.plain(given), allow_nan=False)


def _decode(entry: dict[str, Any]) -> Evaluation:
    point = np.array(entry["design"], float) if "design" in entry else np.array(entry["permits"], np.int64)
    values: dict[str, Any] = {"point": point}
    for field in fields(Evaluation)[1:]:
        if field.type is str:
            values[field.name] = str(entry[field.name])
        elif field.type is float:
            values[field.name] = math.nan if entry[field.name] is None else float(entry[field.name])
        elif isinstance(quantities := entry.get(field.name), dict):
            values[field.name] = {name: math.nan if x is None else float(x) for name, x in quantities.items()}
        elif field.name in entry:
            values[field.name] = np.array(entry[field.name], float)
    return Evaluation(**values)
