"""Units of length and speed, distances between coordinates, and lines."""

import re

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parkpermit.errors import InputError, suggest

METRES = {"metre": 1.0, "km": 1000.0, "foot": 0.3048, "mile": 1609.344}
METRES_A_MINUTE = {"km/h": 1000 / 60, "mph": METRES["mile"] / 60, "m/s": 60.0}
WALKING_KMH = 4.8
DETOUR = 1.3  # a walk's length over the straight line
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


def on_earth(lonlat: NDArray[np.float64]) -> NDArray[np.float64]:
    return positions(lonlat[:, 0], lonlat[:, 1], "degree")


def distances(starts: NDArray[np.float64], ends: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.linalg.norm(ends - starts, axis=-1)


def on_plane(lonlat: ArrayLike, centre: NDArray[np.float64]) -> NDArray[np.float64]:
    """Metres east and north of the centre, on the plane that touches the earth there."""
    longitude, latitude = np.radians(centre)
    east = [-np.sin(longitude), np.cos(longitude), 0.0]
    north = [-np.sin(latitude) * np.cos(longitude), -np.sin(latitude) * np.sin(longitude), np.cos(latitude)]
    points = on_earth(np.vstack([centre, lonlat]))
    return (points[1:] - points[0]) @ np.transpose([east, north])


def linestring(lonlat: NDArray[np.float64], decimals: int) -> str:
    """A line as well-known text, which GIS programs draw."""
    return f"LINESTRING ({', '.join(f'{x:.{decimals}f} {y:.{decimals}f}' for x, y in lonlat.tolist())})"


def parse_linestring(text: str) -> NDArray[np.float64]:
    """The longitudes and latitudes of a line in well-known text; none if the text is something else."""
    found = re.fullmatch(r"LINESTRING ?\((.*,.*)\)", text, re.IGNORECASE)
    try:
        points = np.array([pair.split() for pair in found[1].split(",")] if found else [], dtype=float)
    except ValueError:
        points = np.empty(0)
    usable = points.shape[1:] == (2,) and (np.abs(points) <= (180, 90)).all()
    return points if usable else np.empty((0, 2))


def fits_straight_line(winding: float) -> bool:
    """Whether the median link can be so many times as long as the line between its ends."""
    return 0.75 <= winding <= 1.5


def median_ratio(above: ArrayLike, below: ArrayLike) -> float:
    """The median quotient where both are positive; NaN if that is nowhere."""
    top, bottom = np.asarray(above, dtype=float), np.asarray(below, dtype=float)
    usable = (top > 0) & (bottom > 0)
    return float(np.median(top[usable] / bottom[usable])) if usable.any() else np.nan


def main_body(tails: NDArray[np.intp], heads: NDArray[np.intp], size: int) -> NDArray[np.bool_]:
    """The most nodes that can all be reached from each other; or every node, if no road leads back."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(tails)), (tails, heads)), shape=(size, size))
    component = connected_components(graph, connection="strong")[1]
    sizes = np.bincount(component)
    return (component == sizes.argmax()) | (sizes.max() == 1)
