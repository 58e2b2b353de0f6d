"""Finished evaluations, kept in one JSON file.

A search is a function of its seed and of the values it is told. So it resumes by running again from the
start and finding its evaluations here, and no method has any state to save.
"""

import hashlib
import json
import math
from os import PathLike
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from parkpermit import storage
from parkpermit.errors import InputError
from parkpermit.execution.plugins import code_marks
from parkpermit.solvers.result import revision_for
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


def is_of_a_black_box(path: str | PathLike[str] | None) -> bool:
    """Whether the file holds several designs and no probe. What is wrong with it shows later."""
    try:
        entries = json.loads(Path(path).read_text("utf-8"))["evaluations"] if path else []
        return len(entries) > 1 and all("design" in entry for entry in entries)
    except (OSError, ValueError, TypeError, KeyError):
        return False


def _key_of(evaluator: Evaluator, functions: list[Any]) -> str:
    """Everything that an evaluation depends on. The other options only choose among points."""
    settings = evaluator.settings
    parts = (
        revision_for(evaluator.scenario.settings.policy.kind, evaluator.baseline_policy),
        evaluator.scenario.fingerprint,
        evaluator.identity,
        [(getattr(f, "__qualname__", ""), _code_of(getattr(f, "__code__", None))) for f in functions],
        (evaluator.formulation, settings.name, settings.tolerance, settings.time_limit),
        sorted(settings.options.items()),
        *([evaluator.against.fingerprint] if evaluator.against else []),
        *([settings.gap] if settings.gap != type(settings).gap else []),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _code_of(item: object) -> object:
    if isinstance(item, CodeType):
        return item.co_code, item.co_names, [_code_of(constant) for constant in item.co_consts]
    return sorted(map(repr, item)) if isinstance(item, frozenset) else item


def _still_true(evaluations: list[Evaluation], evaluator: Evaluator) -> bool:
    """A user's function can change through data that its code does not show, so three points are redone."""
    evaluations = [each for each in evaluations if not each.is_probe]
    scored = sorted((each for each in evaluations if each.status == OK), key=lambda each: each.value)
    sample = [scored[index] for index in sorted({0, len(scored) // 2, len(scored) - 1})] if scored else []
    noise = _ROUNDING * max((abs(each.value) for each in sample), default=0.0)
    same = [abs(evaluator(each.point).value - each.value) <= noise for each in sample]
    return all(same) and bool(same or not evaluations)


def _encode(evaluation: Evaluation) -> str:
    given = {name: value for name, value in vars(evaluation).items() if value is not None}
    kind = "probe" if evaluation.is_probe else "permits" if evaluation.point.dtype.kind == "i" else "design"
    return json.dumps(storage.plain({kind: given.pop("point"), **given}), allow_nan=False)


def _decode(entry: dict[str, Any]) -> Evaluation:
    """JSON holds a NaN as null."""

    def number(stored: float | None) -> float:
        return math.nan if stored is None else float(stored)

    point = entry["permits"] if "permits" in entry else entry["probe" if "probe" in entry else "design"]
    arrays = ("cost", "equity_feedback", "welfare_feedback")
    values: dict[str, Any] = {name: np.array(entry[name], float) for name in arrays if name in entry}
    values |= {name: number(entry[name]) for name in ("value", "equity", "welfare", "permit_price")}
    if "quantities" in entry:
        values["quantities"] = {name: number(stored) for name, stored in entry["quantities"].items()}
    if "probe" in entry:
        values["smoothing"] = float(entry["smoothing"])
        values["readings"] = {name: np.array(stored, float) for name, stored in entry["readings"].items()}
    return Evaluation(
        np.array(point, np.int64 if "permits" in entry else float),
        str(entry["status"]),
        str(entry["reason"]),
        **values,
    )
