"""The time on a congested road (21), and that of the search in a public lot (24, 25, or direct), by name."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc

from parkpermit.errors import InputError, suggest
from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.curves import Conical, Curve, Function, Hyperbola, Power
from parkpermit.registries import declare_registry
from parkpermit.scenarios.settings import Settings

_SAMPLED = np.linspace(0, 3, 31)  # loads at which a user's function is tried, as shares of its size


class Roads(NamedTuple):
    """The road links that have a capacity, one entry for each in each period."""

    minutes: Floats
    capacity: Floats
    alpha: Floats
    power: Floats


class PublicLots(NamedTuple):
    """The open public lots that have a limit, one entry each."""

    search_minutes: Floats
    spaces: Floats
    eta: float
    power: float


def bpr_minutes(flow: Floats, roads: Roads) -> Floats:
    return roads.minutes * (1 + roads.alpha * (flow / roads.capacity) ** roads.power)


def expected_occupancy(visits: Floats, spaces: Floats) -> Floats:
    """E[min(Poisson(visits), spaces)] / spaces, the paper's (25)."""
    return visits * gammaincc(spaces, visits) / spaces + gammainc(spaces + 1, visits)


def occupancy_minutes(visits: Floats, lots: PublicLots) -> Floats:
    return lots.search_minutes * (1 + lots.eta * expected_occupancy(visits, lots.spaces) ** lots.power)


def occupancy_slope(visits: Floats, lots: PublicLots) -> Floats:
    growth = lots.power * expected_occupancy(visits, lots.spaces) ** (lots.power - 1)
    return lots.search_minutes * lots.eta * growth * gammaincc(lots.spaces, visits) / lots.spaces


@dataclass(frozen=True)
class CostFunctions:
    """Your own time functions, in minutes. Each maps arrays elementwise, and may not fall with use.

    A slope is optional: without it, it is taken by central differences. Which links are efficient
    is still decided by the input's free-flow minutes. They take the place of the scenario's curves, and are
    not saved with it; `register_curve` gives a function a name that is.

    Args:
        road_minutes: The time on roads with a capacity, from their flows and their `Roads` data.
        search_minutes: The time of a visit to public lots with a limit, from their visits and their
            `PublicLots` data. Under direct cruising it is given the cars present.
        road_slope: The derivative of `road_minutes` in the flow.
        search_slope: The derivative of `search_minutes` in the visits.
    """

    road_minutes: Callable[[Floats, Roads], Floats] = bpr_minutes
    search_minutes: Callable[[Floats, PublicLots], Floats] = occupancy_minutes
    road_slope: Callable[[Floats, Roads], Floats] | None = None
    search_slope: Callable[[Floats, PublicLots], Floats] | None = None

    def replaced(self) -> dict[str, str]:
        """The names of the functions that are not the package's own."""
        own: dict[str, object] = {"road_minutes": bpr_minutes, "search_minutes": occupancy_minutes}
        given = {key: getattr(self, key) for key in own if getattr(self, key) is not own[key]}
        return {key: getattr(function, "__qualname__", repr(function)) for key, function in given.items()}


class OwnCurve(NamedTuple):
    minutes: Callable[..., Floats]
    slope: Callable[..., Floats] | None


CURVES: dict[str, OwnCurve] = {}
declare_registry(__name__, "CURVES")


def register_curve(
    name: str, minutes: Callable[..., Floats], slope: Callable[..., Floats] | None = None
) -> None:
    """Makes `name` a value for `roads.curve` and `search.curve`, in this process.

    Args:
        name: Any but those of the built-in curves.
        minutes: Maps an array of loads, and the `Roads` or `PublicLots`, to minutes that never fall. It may
            have a pole, and whatever it gives beyond that is not used. Its further arguments are set by
            `roads.parameters` or `search.parameters`.
        slope: Its derivative in the load, with the same arguments. By default it is taken by differences.
    """
    if name in (*_ROAD_CURVES, *_SEARCH_CURVES):
        raise InputError(f"'{name}' is one of the package's own curves. Choose another name.")
    if not (isinstance(name, str) and name and callable(minutes) and (slope is None or callable(slope))):
        raise InputError("Give register_curve a name, and a function from loads and their data to minutes.")
    CURVES[name] = OwnCurve(minutes, slope)


def road_curve(roads: Roads, settings: Settings, functions: CostFunctions) -> Curve:
    if own := functions.replaced().get("road_minutes"):
        return _checked(
            f"road_minutes={own}", functions.road_minutes, functions.road_slope, roads, roads.capacity
        )
    return _named(
        "roads", settings.roads.curve, settings.roads.parameters, _ROAD_CURVES, roads, roads.capacity
    )


def search_curve(lots: PublicLots, settings: Settings, functions: CostFunctions) -> Curve:
    if own := functions.replaced().get("search_minutes"):
        return _checked(
            f"search_minutes={own}", functions.search_minutes, functions.search_slope, lots, lots.spaces
        )
    search = settings.search
    name = search.curve or ("scan" if settings.choice.cruising == "direct" else "poisson")
    built_in = _SEARCH_CURVES | {"scan": lambda lots: _scan(lots, search.scan_minutes)}
    return _named("search", name, search.parameters, built_in, lots, lots.spaces)


def _bpr(roads: Roads) -> Curve:
    return Power(roads.capacity, roads.minutes, roads.minutes * roads.alpha, roads.power)


def _conical(roads: Roads, alpha: float = 4.0) -> Curve:
    _require(alpha > 1, "roads.parameters.alpha", alpha, "above 1")
    return Conical(roads.capacity, roads.minutes, alpha)


def _davidson(roads: Roads, j: float = 0.25) -> Curve:
    _require(j > 0, "roads.parameters.j", j, "above 0")
    takes_time = roads.minutes > 0  # a connector that takes none has no pole either
    return Hyperbola(
        roads.capacity, roads.minutes, j * roads.minutes, np.where(takes_time, roads.capacity, 1e30)
    )


def _poisson(lots: PublicLots) -> Curve:
    return Function(lots.spaces, occupancy_minutes, occupancy_slope, lots, np.full(len(lots.spaces), np.inf))


def _scan(lots: PublicLots, minutes: float = 0.1) -> Curve:
    return Hyperbola(lots.spaces, lots.search_minutes, np.full(len(lots.spaces), minutes), lots.spaces)


def _axhausen(lots: PublicLots, beta: float = 1.0) -> Curve:
    """search_minutes / (1 - beta * occupancy)."""
    _require(0 < beta <= 1, "search.parameters.beta", beta, "above 0 and at most 1")
    full = np.where(lots.search_minutes > 0, lots.spaces / beta, 1e30)
    return Hyperbola(lots.spaces, lots.search_minutes, lots.search_minutes, full)


_ROAD_CURVES: dict[str, Callable[..., Curve]] = {"bpr": _bpr, "conical": _conical, "davidson": _davidson}
_SEARCH_CURVES: dict[str, Callable[..., Curve]] = {"poisson": _poisson, "scan": _scan, "axhausen": _axhausen}


def _require(holds: bool, key: str, value: float, what: str) -> None:
    if not holds:
        raise InputError(f"{key} is {value:g}; give a number {what}.")


def _named(
    section: str,
    name: str,
    parameters: Mapping[str, float],
    built_in: Mapping[str, Callable[..., Curve]],
    data: Any,
    size: Floats,
) -> Curve:
    if name not in built_in and name not in CURVES:
        raise InputError(
            f"{section}.curve: '{name}' is neither built in nor registered (by register_curve, on the "
            f"command line through --plugin); {suggest(name, [*built_in, *CURVES])}"
        )
    function, before = (built_in[name], 1) if name in built_in else (CURVES[name].minutes, 2)
    if parameters:
        taken = list(inspect.signature(function).parameters.values())[before:]
        known = [parameter.name for parameter in taken]
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken)
        for key in () if takes_any else parameters.keys() - known:
            remedy = suggest(key, known) if known else "it has none, so take it out"
            raise InputError(f"{section}.parameters.{key}: curve '{name}' has no such parameter; {remedy}")
    if name in built_in:
        return built_in[name](data, **parameters)
    minutes, slope = (part and partial(part, **parameters) for part in CURVES[name])
    return _checked(f"The curve '{name}'", minutes, slope, data, size)  # type: ignore[arg-type]


def _checked(
    name: str, minutes: Callable[..., Floats], slope: Callable[..., Floats] | None, data: Any, size: Floats
) -> Curve:
    """A user's function, with its pole if it has one within three times its size."""
    if not len(size):
        return Function(size, minutes, slope, data, size)
    remedy = "Take an array of loads and the roads or lots, and return an array of minutes, with NumPy."

    def at(share: Floats | float) -> Floats:
        try:
            with np.errstate(all="ignore"):
                found = np.asarray(minutes(share * size, data), float)
        except Exception as error:  # the user's own code
            raise InputError(f"{name} failed ({type(error).__name__}: {error}). {remedy}") from error
        if found.shape != size.shape:
            raise InputError(f"{name} does not return one value for each road or lot. {remedy}")
        return found

    samples = np.array([at(share) for share in _SAMPLED])
    if not (np.isfinite(samples[0]) & (samples[0] >= 0)).all():
        raise InputError(f"{name} gives a negative or non-finite time with no load. {remedy}")
    with np.errstate(invalid="ignore"):
        broken = ~np.isfinite(samples[1:]) | (np.diff(samples, axis=0) < -1e-9)
    pole, breaks = np.full(len(size), np.inf), broken.any(axis=0)
    if breaks.any():
        first = broken.argmax(axis=0)
        share, highest = _peak(at, _SAMPLED[np.maximum(first - 1, 0)], _SAMPLED[first + 1])
        # Even a logarithm has grown several times over, so near its pole.
        before = at(share * 0.9)
        if not (highest > 4 * before + 1e-9)[breaks].all():
            raise InputError(
                f"{name} gives a time that falls as use grows, or is negative or non-finite without rising "
                "to a pole. Return minutes that never fall."
            )
        pole[breaks] = (np.round(share, 12) * size)[breaks]
    return Function(size, minutes, slope, data, pole)


def _peak(at: Callable[[Floats], Floats], low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """By bisection, where a function stops rising, and its value just before."""
    for _ in range(44):
        middle, nearer = (low + high) / 2, (3 * low + high) / 4
        value = at(middle)
        rising = np.isfinite(value) & (value >= at(nearer)) & (at(middle + 1e-3 * (high - middle)) >= value)
        rising &= value >= at(low)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return high, at(low)
