"""Times that grow with use: congested roads (21) and the search in a public lot (24, 25)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc

from parkpermit.errors import InputError
from parkpermit.models.arrays import Floats
from parkpermit.models.network import Network
from parkpermit.scenarios.settings import Settings


class Roads(NamedTuple):
    """The road links that have a capacity, one entry each."""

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


def bpr_slope(flow: Floats, roads: Roads) -> Floats:
    ratio = flow / roads.capacity
    return roads.minutes * roads.alpha * roads.power * ratio ** (roads.power - 1) / roads.capacity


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
    is still decided by the input's free-flow minutes.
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


_EXACT_SLOPES: dict[object, Any] = {
    bpr_minutes: bpr_slope,
    occupancy_minutes: occupancy_slope,
}


def _slope(
    minutes: Callable[..., Floats],
    slope: Callable[..., Floats] | None,
    load: Floats,
    data: Roads | PublicLots,
) -> Floats:
    exact = slope or _EXACT_SLOPES.get(minutes)
    if exact:
        return exact(load, data)
    return (minutes(load * (1 + 1e-5), data) - minutes(load * (1 - 1e-5), data)) / (2e-5 * load)


class Delays:
    """Everything whose time depends on its load, as one vector: first `links`, then `lots`."""

    def __init__(self, network: Network, settings: Settings, functions: CostFunctions) -> None:
        links, lots, search = network.links, network.lots, settings.search
        self.functions = functions
        self.links = np.flatnonzero(np.isfinite(links.capacity))
        self.lots = np.flatnonzero(lots.limited & ~lots.booked)
        self.roads = Roads(
            *(x[self.links] for x in (links.minutes, links.capacity, links.alpha, links.power))
        )
        self.public_lots = PublicLots(
            lots.search_minutes[self.lots], lots.spaces[self.lots], search.eta or 0.0, search.power or 0.0
        )
        self.size = np.concatenate([self.roads.capacity, self.public_lots.spaces])
        if functions.replaced():
            self._require_rising()

    def __len__(self) -> int:
        return len(self.size)

    def minutes(self, load: Floats) -> Floats:
        split = len(self.links)
        on_roads = self.functions.road_minutes(load[:split], self.roads)
        if not len(self.lots):
            return np.asarray(on_roads, float)
        return np.concatenate([on_roads, self.functions.search_minutes(load[split:], self.public_lots)])

    def slope(self, load: Floats) -> Floats:
        # A power below 1 is infinitely steep at zero.
        load = np.maximum(load, 1e-12 * self.size)
        split, own = len(self.links), self.functions
        on_roads = _slope(own.road_minutes, own.road_slope, load[:split], self.roads)
        in_lots = _slope(own.search_minutes, own.search_slope, load[split:], self.public_lots)
        return np.maximum(np.concatenate([on_roads, in_lots]), 0.0)

    @cached_property
    def ceiling(self) -> Floats:
        """The most minutes that each can take; infinite where congestion has no bound."""
        with np.errstate(all="ignore"):
            far, farther = self.minutes(1e9 * self.size), self.minutes(1e12 * self.size)
            return np.where(farther <= far * (1 + 1e-8), farther, np.inf)

    def _require_rising(self) -> None:
        names = " or ".join(f"{key}={name}" for key, name in self.functions.replaced().items())
        remedy = "Take an array of loads and the roads or lots, and return an array of minutes, with NumPy."
        try:
            with np.errstate(all="ignore"):
                samples = [self.minutes(share * self.size) for share in np.linspace(0, 3, 31)]
        except Exception as error:  # the user's own code
            raise InputError(f"{names} failed ({type(error).__name__}: {error}). {remedy}") from error
        if any(sample.shape != self.size.shape for sample in samples):
            fault = "does not return one value for each road or lot"
        elif not np.isfinite(samples).all() or np.min(samples, initial=0) < 0:
            fault = "gives a negative or non-finite time between 0 and 3 times capacity"
            remedy = "A solver passes through such loads: continue it in a straight line before its pole."
        elif (np.diff(samples, axis=0) < -1e-9).any():
            fault = "gives a time that falls as use grows"
            remedy = "Return minutes that never fall."
        else:
            return
        raise InputError(f"{names} {fault}. {remedy}")
