"""Units of length and speed, and distances between coordinates."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parkpermit.errors import InputError, suggest

METRES = {"metre": 1.0, "km": 1000.0, "foot": 0.3048, "mile": 1609.344}
METRES_A_MINUTE = {"km/h": 1000 / 60, "mph": METRES["mile"] / 60, "m/s": 60.0}
WALKING_KMH = 4.8
_SPELLINGS = {
    "metre": ("m", "meter", "meters", "metres"),
    "km": ("kilometer", "kilometers", "kilometre", "kilometres"),
    "foot": ("ft", "feet"),
    "mile": ("mi", "miles"),
    "km/h": ("kph", "kmh", "kmph", "km/hr", "km per hour", "kilometers per hour", "kilometres per hour"),
    "mph": ("mi/h", "mi/hr", "miles per hour"),
    "m/s": ("mps",),
    "degree": ("degrees", "lonlat"),
    "minute": ("min", "minutes"),
    "hour": ("h", "hours"),
    "second": ("s", "seconds"),
}
_EQUATOR_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3  # WGS 84


def unit_named(text: str, known: list[str], place: str) -> str:
    word = text.strip().lower()
    for unit in known:
        if word == unit or word in _SPELLINGS.get(unit, ()):
            return unit
    raise InputError(f"{place}: the unit '{text}' is not known; {suggest(word, known)}")


def could_be_degrees(x: ArrayLike, y: ArrayLike) -> bool:
    return bool(np.isfinite(x).any() and not (np.abs(x) > 180).any() and not (np.abs(y) > 90).any())


def positions(x: ArrayLike, y: ArrayLike, unit: str) -> NDArray[np.float64]:
    """Points in space, in metres. Within a city the straight line between two is their distance."""
    if unit != "degree":
        return np.column_stack([x, y, np.zeros(np.shape(x))]) * METRES[unit]
    longitude, latitude = np.radians(np.asarray(x)), np.radians(np.asarray(y))
    radius = _EQUATOR_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    across = radius * np.cos(latitude)
    height = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.column_stack([across * np.cos(longitude), across * np.sin(longitude), height])


def distances(starts: NDArray[np.float64], ends: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.linalg.norm(ends - starts, axis=-1)


def fits_straight_line(winding: float) -> bool:
    """Whether the median link can be so many times as long as the line between its ends."""
    return 0.75 <= winding <= 1.5


def median_ratio(above: ArrayLike, below: ArrayLike) -> float:
    """The median quotient where both are positive; NaN if that is nowhere."""
    top, bottom = np.asarray(above, dtype=float), np.asarray(below, dtype=float)
    usable = (top > 0) & (bottom > 0)
    return float(np.median(top[usable] / bottom[usable])) if usable.any() else np.nan
