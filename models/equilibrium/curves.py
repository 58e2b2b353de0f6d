"""Curves: minutes that grow with a load. Each owns its value, its slope, its integral and its pole.

A curve holds arrays, with one entry for each delay that it serves. `at` gives one of them in plain numbers,
and a curve with a closed form then takes a Pyomo expression as its load too.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints

Log = Callable[[Any], Any]  # NumPy's logarithm, or Pyomo's


@dataclass(frozen=True, eq=False)
class Curve:
    size: Floats  # the load that counts as full

    def minutes(self, load: Any) -> Any:
        raise NotImplementedError

    def slope(self, load: Any) -> Any:
        raise NotImplementedError

    def integral(self, load: Any, log: Log = np.log) -> Any:
        """Of `minutes`, from 0 to the load. Only where `closed_form` holds."""
        raise NotImplementedError

    @property
    def closed_form(self) -> Flags:
        """Whether an algebraic model can state the curve exactly, with smooth derivatives at 0."""
        return np.ones(np.shape(self.size), bool)

    @property
    def pole(self) -> Floats:
        """The load at which the minutes have no end; infinite where there is none."""
        return np.full(np.shape(self.size), np.inf)

    def minutes_at(self, effective: Floats) -> Floats:
        """At an effective load: see `Delays`."""
        return self.minutes(self._load(effective))

    def slope_at(self, effective: Floats) -> Floats:
        return self.slope(self._load(effective))

    def take(self, chosen: Ints) -> Self:
        return replace(self, **{part.name: _taken(getattr(self, part.name), chosen) for part in fields(self)})

    def at(self, position: int) -> Self:
        arrays = (part.name for part in fields(self) if isinstance(getattr(self, part.name), np.ndarray))
        return replace(self, **{name: getattr(self, name)[position].item() for name in arrays})

    @cached_property
    def _has_pole(self) -> bool:
        return bool(np.isfinite(self.pole).any())

    def _load(self, effective: Floats) -> Floats:
        return effective / (1 + effective / self.pole) if self._has_pole else effective


def _taken(value: Any, chosen: Ints) -> Any:
    if isinstance(value, tuple):
        return type(value)(*(_taken(part, chosen) for part in value))
    return value[chosen] if isinstance(value, np.ndarray) else value


@dataclass(frozen=True, eq=False)
class Power(Curve):
    """least + rise * (load / size) ** power, as the Bureau of Public Roads has it."""

    least: Floats
    rise: Floats
    power: Floats

    def minutes(self, load: Any) -> Any:
        return self.least + self.rise * (load / self.size) ** self.power

    def slope(self, load: Any) -> Any:
        return self.rise * self.power * (load / self.size) ** (self.power - 1) / self.size

    def integral(self, load: Any, log: Log = np.log) -> Any:
        area = self.size / (self.power + 1) * (load / self.size) ** (self.power + 1)
        return self.least * load + self.rise * area

    @property
    def closed_form(self) -> Flags:
        return np.asarray(self.power % 1 == 0)


@dataclass(frozen=True, eq=False)
class Hyperbola(Curve):
    """least + rise * load / (full - load): Davidson's road, Axhausen's search, and the scan for a space."""

    least: Floats
    rise: Floats
    full: Floats

    def minutes(self, load: Any) -> Any:
        return self.least + self.rise * load / (self.full - load)

    def slope(self, load: Any) -> Any:
        return self.rise * self.full / (self.full - load) ** 2

    def integral(self, load: Any, log: Log = np.log) -> Any:
        return (self.least - self.rise) * load - self.rise * self.full * log(1 - load / self.full)

    @cached_property
    def pole(self) -> Floats:
        return np.where(self.rise > 0, self.full, np.inf)

    # The time is linear in the effective load, which keeps its accuracy however near the pole that is.
    def minutes_at(self, effective: Floats) -> Floats:
        return self.least + self.rise * effective / self.full

    def slope_at(self, effective: Floats) -> Floats:
        return self.rise / self.full * (1 + effective / self.full) ** 2


@dataclass(frozen=True, eq=False)
class Conical(Curve):
    """Spiess's  least * (2 + sqrt(r^2 + beta^2) - r - beta),  with the room r = alpha * (1 - load / size)."""

    least: Floats
    alpha: float

    @property
    def beta(self) -> float:
        return (2 * self.alpha - 1) / (2 * self.alpha - 2)

    def minutes(self, load: Any) -> Any:
        room, root = self._room(load)
        return self.least * (2 + root - room - self.beta)

    def slope(self, load: Any) -> Any:
        room, root = self._room(load)
        return self.least * self.alpha / self.size * (1 - room / root)

    def integral(self, load: Any, log: Log = np.log) -> Any:
        def area(room: Any, root: Any) -> Any:
            return (room * root + self.beta**2 * log(room + root) - room**2) / 2

        curved = (area(*self._room(0.0)) - area(*self._room(load))) * self.size / self.alpha
        return self.least * ((2 - self.beta) * load + curved)

    def _room(self, load: Any) -> tuple[Any, Any]:
        room = self.alpha * (1 - load / self.size)
        return room, (room**2 + self.beta**2) ** 0.5


@dataclass(frozen=True, eq=False)
class Function(Curve):
    """Any function of the loads and of `data`. Without a `derivative`, its slope is taken by differences."""

    function: Callable[[Floats, Any], Floats]
    derivative: Callable[[Floats, Any], Floats] | None
    data: tuple
    known_pole: Floats

    def minutes(self, load: Floats) -> Floats:
        return self.function(load, self.data)

    def slope(self, load: Floats) -> Floats:
        if self.derivative:
            return self.derivative(load, self.data)
        step = 1e-5 * np.minimum(load, np.maximum(self.known_pole - load, 1e-9 * load))
        return (self.minutes(load + step) - self.minutes(load - step)) / (2 * step)

    @property
    def closed_form(self) -> Flags:
        return np.zeros(np.shape(self.size), bool)

    @property
    def pole(self) -> Floats:
        return self.known_pole
