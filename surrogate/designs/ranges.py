"""The keys to vary and their ranges, checked against the scenario before anything is solved."""

import numpy as np

from parkpermit.errors import InputError
from parkpermit.models.arrays import Floats
from parkpermit.models.parking.policies import policy_of
from parkpermit.notices import unannounced
from parkpermit.scenarios import Scenario, keys
from parkpermit.scenarios.ranges import Ranges, read_ranges
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.surrogate.designs.box import Box


def box_of(scenario: Scenario, given: Ranges) -> tuple[Box, list[str]]:
    """With notices. Raises one `InputError` with all that is wrong with the keys and their ends."""
    log = InputLog()
    ranges = read_ranges(scenario, given, log, need_ends=True)
    for each in ranges:
        with log.gathering():  # a search may try the very ends, so a scale's range cannot begin at 0
            keys.check(scenario, each.key.name, each.low)
    log.raise_errors()
    if not ranges:
        raise InputError("There is no key to vary; give at least one, as in policy.permits=100:300.")
    box = Box(
        keys=tuple(each.key.name for each in ranges),
        lower=np.array([each.low for each in ranges]),
        upper=np.array([each.high for each in ranges]),
        whole=np.array([each.key.whole for each in ranges]),
        smooth=np.array([each.key.smooth for each in ranges]),
    )
    return box, log.notices


def policy_for(scenario: Scenario, box: Box, allocates: bool) -> tuple[str, list[str]]:
    """The scenario's own policy, unless only another one reads the design; and what to say about it."""
    own = scenario.settings.policy.kind
    readers = {key: reader for key in box.keys if (reader := keys.policy_that_reads(key, scenario))}
    kinds = set(readers.values())
    kind = kinds.pop() if len(kinds) == 1 else own
    if allocates and not policy_of(scenario, kind).has_holders:
        kind = "permits"
    unread = [
        f"{key} has no effect under the policy '{kind}'; search under '{reader}' by itself."
        for key, reader in readers.items()
        if reader != kind and kind not in (keys.policies_that_read(key, scenario) or ())
    ]
    if unread:
        raise InputError(unread)
    notice = f"The search is under the policy '{kind}', not the scenario's own '{own}'."
    return kind, [] if kind == own else [notice]


def is_of_the_allocation(key: str) -> bool:
    of_column = key.startswith("demand.") and key.removesuffix(".factor").endswith(".permits")
    return of_column or key == "policy.permits"


def designed(scenario: Scenario, box: Box, point: Floats, kind: str) -> Scenario:
    """Raises `InputError` where the values do not go together, as with a floor above its ceiling."""
    with unannounced():
        return scenario.with_settings({"policy.kind": kind, **box.named(point)})


def require_possible_ends(scenario: Scenario, box: Box, kind: str) -> None:
    """Refuses an end that the scenario cannot take with the other keys low, high or in between."""
    if not any(_why_none_holds(scenario, box, ends[None], kind) for ends in (box.lower, box.upper)):
        return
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
