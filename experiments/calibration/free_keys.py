"""The keys to fit, and the coordinates in which the fit moves them."""

import math
from dataclasses import dataclass

from parkpermit.errors import InputError
from parkpermit.scenarios import Scenario, keys
from parkpermit.scenarios.ranges import Range, Ranges, read_ranges
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.solvers.derivatives.nudges import Nudge

_NUDGE, _STEP = 1e-6, 0.01  # of a coordinate: for a derivative, and for a secant where there is none
_SECANT = 0.03  # of a key whose cells are rounded: the least change that shows through the rounding


@dataclass(frozen=True)
class FreeKey:
    """Its coordinate is 1 at the start, and gains 1 as the value grows by `unit`, or by a factor of e.

    So the fit's first steps are of a sensible size, and a positive key stays positive.
    """

    key: keys.Key
    start: float
    low: float
    high: float
    unit: float
    step: float  # of the coordinate, for a secant

    @property
    def name(self) -> str:
        return self.key.name

    def value(self, coordinate: float) -> float:
        if self.key.positive:
            value = self.start * math.exp(min(coordinate - 1, 100))
        else:
            value = self.start + self.unit * (coordinate - 1)
        low, high = self.bounds
        value = self.low if coordinate <= low else self.high if coordinate >= high else float(value)
        return round(value) if self.key.whole else value

    def coordinate(self, value: float) -> float:
        if self.key.positive:
            return 1 + math.log(value / self.start) if value else -math.inf
        return 1 + (value - self.start) / self.unit

    @property
    def bounds(self) -> tuple[float, float]:
        return self.coordinate(self.low), self.coordinate(self.high)

    def slope(self, coordinate: float) -> float:
        """Of the value in the coordinate."""
        return self.value(coordinate) if self.key.positive else self.unit

    def nudge(self, coordinate: float) -> Nudge:
        return Nudge(self.name, self.value(coordinate), _NUDGE * self.slope(coordinate))


def read_free_keys(scenario: Scenario, given: Ranges, log: InputLog) -> list[FreeKey]:
    """Those that can be fitted. What is wrong with the others goes into `log`."""
    free, errors = [], len(log.errors)
    for each in read_ranges(scenario, given, log, need_ends=False):
        with log.gathering():
            free.append(_free_key(scenario, each, _start(each, log)))
    if not free and len(log.errors) == errors:
        log.errors.append("no key is free; name at least one to fit, as in --free choice.mode_scale")
    return free


def _start(given: Range, log: InputLog) -> float:
    key, low, high = given.key, given.low, given.high
    if key.value is not None and low <= key.value <= high:
        return key.value
    if math.isfinite(high - low):
        start = math.sqrt(low * high) if key.positive and low else (low + high) / 2
    elif key.value is not None:
        start = min(max(key.value, low), high)
    else:
        raise InputError(
            f"{key.name}: it has no value to start from; set one, or give a range: {key.name}=LOW:HIGH"
        )
    start = round(start) if key.whole else start
    if key.value is not None:
        log.notices.append(f"{key.name} is {key.value:g}, outside its range, so the fit starts at {start:g}.")
    return start


def _free_key(scenario: Scenario, given: Range, start: float) -> FreeKey:
    key, unit = given.key, min(max(abs(start), 1.0), given.high - given.low)
    if key.smooth:
        step = _STEP
    elif key.whole:
        step = max(round(_SECANT * start), 1) / unit
    else:  # a factor, which must move a typical cell by at least 1
        cell = keys.describe(scenario, key.name.removesuffix(".factor")).value
        step = max(_SECANT, 1 / (cell or 1)) / unit
    return FreeKey(key, start, given.low, given.high, unit, step)
