"""The keys to vary and their ranges, checked against the scenario before anything is solved."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np

from parkpermit.errors import InputError
from parkpermit.models.arrays import Floats
from parkpermit.notices import unannounced
from parkpermit.scenarios import Scenario, keys
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.surrogate.designs.box import Box

Ranges = Mapping[str, tuple[float, float]] | Iterable[str]

_PERMIT_RULES = ("permits", "price_floor", "price_ceiling", "auctioned", "trade_cost")
_POLICY_THAT_READS = {
    **{f"policy.{name}": "permits" for name in _PERMIT_RULES},
    "policy.booking_fee": "booking",
    "policy.shared_spaces": "booking",
}


def box_of(scenario: Scenario, ranges: Ranges) -> Box:
    """Raises one `InputError` with everything that is wrong with the keys and their ends, each by itself."""
    log, found = InputLog(), dict[str, tuple[float, float, bool]]()
    given = [ranges] if isinstance(ranges, str) or not isinstance(ranges, Iterable) else ranges
    for item in given.items() if isinstance(given, Mapping) else given:
        with log.gathering():
            key, ends = item if isinstance(given, Mapping) else _parse(str(item))
            if key in found:
                raise InputError(f"{key} is varied twice; give it one range.")
            found[key] = _checked(scenario, str(key), ends)
    log.raise_errors()
    if not found:
        raise InputError("There is no key to vary; give at least one, as in policy.permits=100:300.")
    lower, upper, whole = map(np.array, zip(*found.values(), strict=True))
    return Box(tuple(found), lower, upper, whole)


def _parse(text: str) -> tuple[str, tuple[float, float]]:
    key, _, ends = text.rpartition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        key = ""
    if not key.strip():
        raise InputError(
            f"'{text}' is no key with a range; write KEY=LOW:HIGH, as in policy.permits=100:300."
        )
    return key.strip(), (low, high)


def _checked(scenario: Scenario, key: str, ends: object) -> tuple[float, float, bool]:
    whole = keys.describe(scenario, key).whole
    pair = list(ends) if isinstance(ends, tuple | list | np.ndarray) else []
    if len(pair) != 2 or not all(isinstance(end, Real) and math.isfinite(end) for end in pair):
        raise InputError(f"{key}: its range is {ends!r}; give two finite numbers, the low end and the high.")
    low, high = map(float, pair)
    if low > high:
        raise InputError(
            f"{key}: the range {low:.12g}:{high:.12g} is reversed; write {high:.12g}:{low:.12g}."
        )
    if low == high:
        raise InputError(f"{key}: the range holds one value; widen it, or use --set {key}={low:.12g}.")
    for end in (low, high):
        keys.check(scenario, key, int(end) if whole and end.is_integer() else end)
    return low, high, whole


def policy_for(scenario: Scenario, box: Box, allocates: bool) -> tuple[str, list[str]]:
    """The scenario's own policy, unless only another one reads the design; and what to say about it."""
    own = scenario.settings.policy.kind
    readers = {key: _POLICY_THAT_READS[key] for key in box.keys if key in _POLICY_THAT_READS}
    kinds = set(readers.values())
    kind = "permits" if allocates else kinds.pop() if len(kinds) == 1 else own
    unread = [
        f"{key} has no effect under the policy '{kind}'; search under '{reader}' by itself."
        for key, reader in readers.items()
        if reader != kind
    ]
    if unread:
        raise InputError(unread)
    return kind, [f"The search is under the policy '{kind}', not the scenario's own '{own}'."] * (kind != own)


def designed(scenario: Scenario, box: Box, point: Floats, kind: str) -> Scenario:
    """Raises `InputError` where the values do not go together, as with a floor above its ceiling."""
    with unannounced():
        return scenario.with_settings({"policy.kind": kind, **box.named(point)})


def require_possible_ends(scenario: Scenario, box: Box, kind: str) -> None:
    """Refuses an end that the scenario cannot take with the other keys low, high or in between."""
    others = box.from_unit(np.vstack([np.full((3, box.size), [[0.5], [0], [1]]), *_one_apart(box.size)]))
    problems = []
    for index, key in enumerate(box.keys):
        for end in (box.lower[index], box.upper[index]):
            points = box.repair(np.where(np.arange(box.size) == index, end, others))
            if reason := _why_none_holds(scenario, box, points, kind):
                problems.append((reason, f"{key} cannot reach {end:.12g}: {reason}"))
    if len(problems) == 2 * box.size:  # then the ranges are not to blame
        raise InputError(problems[0][0])
    if problems:
        raise InputError([message for _, message in problems])


def _one_apart(size: int) -> tuple[Floats, Floats]:
    return np.eye(size), 1 - np.eye(size)


def _why_none_holds(scenario: Scenario, box: Box, points: Floats, kind: str) -> str:
    reasons = []
    for point in points:
        try:
            designed(scenario, box, point, kind)
        except InputError as error:
            reasons.append(str(error))
        else:
            return ""
    return reasons[0]


def own_values(scenario: Scenario, box: Box) -> Floats:
    """The scenario's own design. A key that is not set, or whose cells differ, is NaN."""
    described = [keys.describe(scenario, key) for key in box.keys]
    return np.array([key.value if key.uniform else None for key in described], float)
