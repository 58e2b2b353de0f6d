"""Times that grow with use: congested roads (21), and the search in a public lot (24, 25, or direct)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc

from parkpermit.errors import InputError
from parkpermit.models.arrays import Floats
from parkpermit.models.network import Network
from parkpermit.scenarios.settings import Settings

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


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

    Args:
        road_minutes: The time on roads with a capacity, from their flows and their `Roads` data.
        search_minutes: The time of a visit to public lots with a limit, from their visits and their
            `PublicLots` data. It serves circling only.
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
    """Everything whose time depends on its load: `links` in each period, and then `lots` in each period.

    A delay's *effective* load is its load, except where the time has a pole. Under direct cruising, a lot
    of N spaces with x cars present has u = N x / (N - x). Its time is linear in u, and no u overfills it.
    """

    def __init__(
        self, network: Network, settings: Settings, functions: CostFunctions, roads: bool = True
    ) -> None:
        links, lots, search, periods = network.links, network.lots, settings.search, len(network.periods)
        self.functions, self.direct, self.scan_minutes = functions, network.direct, search.scan_minutes
        self.links = np.flatnonzero(np.isfinite(links.capacity) & roads)
        self.lots = np.flatnonzero(lots.limited & ~lots.booked)
        link, lot = np.tile(self.links, periods), np.tile(self.lots, periods)
        capacity = np.outer(network.hours, links.capacity[self.links]).ravel()
        self.roads = Roads(links.minutes[link], capacity, links.alpha[link], links.power[link])
        self.public_lots = PublicLots(
            lots.search_minutes[lot], lots.spaces[lot], search.eta or 0.0, search.power or 0.0
        )
        self.on_roads, self.in_lots = slice(0, len(link)), slice(len(link), len(link) + len(lot))
        self.poles = self.in_lots if self.direct else slice(0, 0)
        self.size = np.append(capacity, self.public_lots.spaces)
        self.weight = np.append(np.ones(len(link)), np.full(len(lot), network.search_weight))
        if self.direct and "search_minutes" in functions.replaced():
            raise InputError(
                "Your own search_minutes serves circling only: under direct cruising the search time keeps a "
                'lot from filling. Set search.scan_minutes, or choice.cruising = "circling".'
            )
        if functions.replaced():
            self._require_rising()

    def __len__(self) -> int:
        return len(self.size)

    def load(self, effective: Floats) -> Floats:
        load = effective.copy()
        load[self.poles] /= self._crowding(effective)
        return load

    def effective_at(self, load: Floats) -> Floats:
        """The inverse of `load`; infinite for a lot that is full."""
        effective = load.copy()
        with np.errstate(divide="ignore"):
            effective[self.poles] /= np.maximum(1 - load[self.poles] / self.size[self.poles], 0.0)
        return effective

    def effective_per_load(self, effective: Floats) -> Floats:
        rate = np.ones(len(effective))
        rate[self.poles] = self._crowding(effective) ** 2
        return rate

    def minutes(self, effective: Floats) -> Floats:
        lots, own = self.public_lots, self.functions
        if self.direct or not len(self.lots):
            in_lots = lots.search_minutes + self.scan_minutes * effective[self.in_lots] / lots.spaces
        else:
            in_lots = own.search_minutes(effective[self.in_lots], lots)
        return np.concatenate([own.road_minutes(effective[self.on_roads], self.roads), in_lots], dtype=float)

    def slope(self, effective: Floats) -> Floats:
        """Minutes for one more of the load."""
        # A power below 1 is infinitely steep at zero.
        effective, own = np.maximum(effective, 1e-12 * self.size), self.functions
        on_roads = _slope(own.road_minutes, own.road_slope, effective[self.on_roads], self.roads)
        if self.direct:
            in_lots = self.scan_minutes / self.public_lots.spaces * self._crowding(effective) ** 2
        else:
            in_lots = _slope(own.search_minutes, own.search_slope, effective[self.in_lots], self.public_lots)
        return np.maximum(np.concatenate([on_roads, in_lots]), 0.0)

    def quadrature(self, start: Floats, end: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Effective loads and weights that integrate a function over the load, from one to another."""
        first, last, spaces = self._crowding(start), self._crowding(end), self.size[self.poles]
        for node, weight in zip((1 + _GAUSS_NODES) / 2, _GAUSS_WEIGHTS / 2, strict=True):
            effective, width = start + node * (end - start), end - start
            crowding = first * (last / first) ** node  # even steps in its logarithm
            effective[self.poles], width[self.poles] = (
                spaces * (crowding - 1),
                spaces * np.log(last / first) / crowding,
            )
            yield effective, weight * width

    def _crowding(self, effective: Floats) -> Floats:
        """N / (N - x), for the poles."""
        return 1 + effective[self.poles] / self.size[self.poles]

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
