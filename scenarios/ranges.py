"""Keys with ranges, `KEY=LOW:HIGH`, as `--free` and `--vary` take them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from parkpermit.errors import InputError
from parkpermit.scenarios import keys
from parkpermit.scenarios.dotted import split_assignment
from parkpermit.scenarios.reading.log import InputLog, quoted
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.setting_types import parse_number

Ranges = str | Iterable[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Range:
    """An end that was not given is the key's natural one, which may be infinite."""

    key: keys.Key
    low: float
    high: float


def read_ranges(scenario: Scenario, given: Ranges | None, log: InputLog, *, need_ends: bool) -> list[Range]:
    """Those that are well formed, with `each` spelt out. What is wrong with the others goes into `log`."""
    ranges: dict[str, Range] = {}
    pairs = _pairs(given)
    written = [name for name, _ in pairs]
    for number, (name, ends) in enumerate(pairs):
        with log.gathering():
            if name in written[:number]:
                raise InputError(f"{name}: it is given twice; keep one")
            for key in keys.expand_each(scenario, name):
                if key == name or key not in written:  # a key's own range goes before that of `each`
                    if key in ranges:
                        raise InputError(f"{name}: another range covers {key} too; keep one")
                    ranges[key] = _range(keys.describe(scenario, key), ends, need_ends)
    log.notices += [
        f"{name} gives one value to cells that differ now; to keep their proportions, use {name}.factor."
        for name, each in ranges.items()
        if not each.key.uniform and keys.is_cell_key(name)
    ]
    log.notices += keys.compounding(scenario, ranges)
    return list(ranges.values())


def _pairs(given: Ranges | None) -> list[tuple[str, object]]:
    if isinstance(given, Mapping):
        return [(str(name).strip(), ends) for name, ends in given.items()]
    texts = [given] if isinstance(given, str) or not isinstance(given, Iterable | None) else given or ()
    return [split_assignment(str(text)) for text in texts]


def _range(key: keys.Key, given: Any, need_ends: bool) -> Range:
    ends: Any = (None, None) if given is None else given.split(":") if isinstance(given, str) else given
    ends = list(ends) if isinstance(ends, Iterable) else []
    if len(ends) != 2:
        raise InputError(f"{key.name}: {quoted(given)} is no range; write {key.name}=LOW:HIGH")
    low, high = _end(key, ends[0], key.low), _end(key, ends[1], key.high)
    if need_ends and (any(map(_is_open, ends)) or math.isinf(high - low)):
        raise InputError(f"{key.name}: it needs a range with both ends; write {key.name}=LOW:HIGH")
    if low > high:
        raise InputError(f"{key.name}: the range {low:g}:{high:g} is reversed; write {high:g}:{low:g}")
    if low == high:
        raise InputError(
            f"{key.name}: the range {low:g}:{high:g} holds one value; widen it, or fix the key with --set"
        )
    return Range(key, low, high)


def _is_open(end: object) -> bool:
    return end is None or str(end).strip() in ("", "inf", "-inf")


def _end(key: keys.Key, given: object, natural: float) -> float:
    if _is_open(given):
        return natural
    kind = "count" if key.whole else "amount" if key.low == 0 else "number"
    return float(parse_number(key.name, given, kind))
