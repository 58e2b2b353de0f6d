"""Figures that no planner would believe, in an answer or a failed solve, with their cause and remedy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parkpermit.errors import NoEquilibriumError, some_of
from parkpermit.models.arrays import Floats
from parkpermit.models.choice.cycles import EndlessCircling
from parkpermit.models.network import CRUISE
from parkpermit.models.problem import Problem

_MOST_SEARCH_MINUTES = 30.0
_QUEUE = 10.0, 1 / 3  # minutes of search at free lots, and their share of the cars in public lots
_MOST_LOTS_VISITED = 10.0
_MOST_CIRCLING_MINUTES = 45.0  # on the road, beyond the cheapest way to a space
_MOST_SLOWING = 10.0  # times a road's free-flow time
_STREET_MAP = 500, 0.5  # at least so many links to circle on, of at most so many minutes at the median
_FULL = 1e5  # a lot's N / (N - x), at which a solve has lost its way
_MORE_ROOM = "Add spaces or an overflow lot with no limit, or give those drivers another mode."
_GO_DIRECT = 'Set choice.cruising = "direct", which is the model for real streets'


class Cruising(NamedTuple):
    """Of the mean cruising driver."""

    road_minutes: float
    search_minutes: float
    lots_visited: float


def cruising_of(problem: Problem, unknowns: Floats, leg_flow: Floats) -> Cruising | None:
    """None if nobody cruises."""
    legs, links, resources = problem.chain.legs, problem.network.links, problem.resources
    cruising = np.maximum(leg_flow, 0.0) * (legs.mode == CRUISE)
    drivers = cruising[legs.holder >= 0].sum()
    if not drivers > 0:
        return None
    flow = resources.link_flow(cruising).reshape(len(problem.network.periods), -1) / drivers
    on_links, in_lots = resources.times(unknowns)
    visits, lot = flow[:, links.visited_lot >= 0], links.visited_lot[links.visited_lot >= 0]
    figures = (flow * on_links)[:, links.road], visits * in_lots[:, lot], visits
    return Cruising(*(float(figure.sum()) for figure in figures))


def absurdities(problem: Problem, unknowns: Floats, cruising: Cruising | None) -> Iterator[str]:
    if cruising and _circles_on(problem, cruising):
        yield (
            f"The mean cruising driver {_described(cruising)}. Circling is so cheap that the logit over all "
            f"cyclic routes keeps cars on the road. {_GO_DIRECT}, or raise choice.cruise_scale."
        )
    elif cruising and _is_street_map(problem):
        yield (
            "Drivers circle on a street map, where each junction and each further lot counts against "
            "cruising, so that mode shares and prices follow the detail of the map and the size of the "
            f"zone. {_GO_DIRECT}."
        )
    elif cruising and cruising.search_minutes > _MOST_SEARCH_MINUTES:
        yield (
            f"The mean cruising driver searches for {cruising.search_minutes:,.0f} minutes: the public lots "
            "are nearly full, and those drivers have no better choice. Check the numbers of people and "
            "spaces; or add an overflow lot, transit, or the mode 'outside'."
        )
    elif cruising and problem.network.direct:
        yield from _queues_for_free_lots(problem, unknowns)
    if problem.policy.tolled and problem.resources.payment.any():
        yield (
            "The optimum keeps the scenario's fees and fares, as if each were the cost of its service. "
            "Social welfare counts them as transfers, so other tolls, or a policy, can score higher."
        )
    roads, minutes = problem.delays.roads, problem.delays.minutes(unknowns[problem.resources.loads])
    slow = np.flatnonzero(minutes[problem.delays.on_roads] > _MOST_SLOWING * roads.minutes + 15)
    if len(slow):
        slow = slow[np.argsort(-minutes[slow])]
        named = some_of(
            (f"{problem.resources.name(int(road))} ({minutes[road]:,.0f} minutes)" for road in slow), 3
        )
        yield (
            f"Traffic far exceeds the capacity of {named}. Capacities are cars per hour: check them and the "
            "numbers of people, or spread the arrivals over longer periods."
        )


def _queues_for_free_lots(problem: Problem, unknowns: Floats) -> Iterator[str]:
    """A map that omits a few fees gives long searches in a town that is mostly empty."""
    delays, lots, effective = problem.delays, problem.network.lots, unknowns[problem.resources.loads]
    cars, minutes = delays.load(effective)[delays.in_lots], delays.minutes(effective)[delays.in_lots]
    charges = (lots.fee > 0) | lots.period_fee.any(axis=0) | (lots.permit_rate > 0)
    lot = np.tile(delays.lots, len(problem.network.periods))
    paid = charges[lot]
    queued = ~paid & (minutes > _QUEUE[0])
    if cars[queued].sum() > _QUEUE[1] * cars.sum() and 2 * cars[paid].sum() < lots.spaces[lot[paid]].sum():
        largest = lots.node[lot[queued][np.argmax(lots.spaces[lot[queued]])]]
        yield (
            f"Drivers search for over {_QUEUE[0]:g} minutes at free public lots such as "
            f"'{problem.network.names[largest]}', while the lots that charge are mostly empty. A map often "
            "omits a fee: if the free lots do charge, give them their fee in lots.csv."
        )


def crowded_out(problem: Problem, overfull: Floats) -> NoEquilibriumError:
    """For the cars that each resource cannot hold, though its search time has grown without end."""
    full = some_of(problem.resources.name(int(resource)) for resource in np.flatnonzero(overfull))
    return NoEquilibriumError(
        f"No equilibrium: about {overfull.sum():,.3g} more spaces are needed. Public lots are first come, "
        f"first served, and earlier arrivals who stay on leave too little of {full} for drivers who have no "
        f"other choice. {_MORE_ROOM}"
    )


def cause_of_failure(problem: Problem, unknowns: Floats, leg_flow: Floats | None) -> str | None:
    """What the last point of a failed solve shows, if anything. It has no flows if its costs are endless."""
    delays, resources = problem.delays, problem.resources
    crowding = (unknowns[resources.loads] / delays.size)[delays.poles]
    if crowding.max(initial=0.0) > _FULL:
        fullest = resources.name(delays.poles.start + int(crowding.argmax()))
        return (
            f"The search time of {fullest} grew without end: those who have no other choice may not fit. "
            f"{_MORE_ROOM}"
        )
    cruising = None if leg_flow is None else cruising_of(problem, unknowns, leg_flow)
    if _is_endless_at_free_flow(problem) or (cruising and _circles_on(problem, cruising)):
        circles = not problem.network.direct and bool((problem.chain.mode_arcs.mode == CRUISE).any())
        remedies = [f"{_GO_DIRECT}."] * circles
        remedies += ['Set choice.routes = "efficient".'] * (problem.scenario.settings.choice.routes == "all")
        return (
            "The cause is circling that is too cheap: the sum over cyclic routes is barely finite, or only "
            f"through congestion. {' '.join(remedies)} Higher cruise and route scales also help."
        )
    return None


def _is_endless_at_free_flow(problem: Problem) -> bool:
    try:
        with np.errstate(all="ignore"):
            problem.load(problem.bounded(np.zeros(problem.resources.count)))
    except EndlessCircling:
        return True
    return False


def _described(cruising: Cruising) -> str:
    return (
        f"drives for {cruising.road_minutes:,.0f} minutes, searches for {cruising.search_minutes:,.0f} and "
        f"visits {cruising.lots_visited:,.1f} lots"
    )


def _circles_on(problem: Problem, cruising: Cruising) -> bool:
    chain = problem.chain
    if problem.network.direct or not chain.routes:
        return False
    cruises = chain.mode_arcs.arc[chain.mode_arcs.mode == CRUISE]
    # Nearness is a cost, so this is a generous bound on the minutes of the farthest driver's best route.
    farthest = (
        60 * chain.routes.nearness[chain.head[cruises]] / chain.legs.value_of_time[chain.leg[cruises]]
    ).max()
    return (
        cruising.lots_visited > _MOST_LOTS_VISITED
        or cruising.road_minutes > farthest + _MOST_CIRCLING_MINUTES
    )


def _is_street_map(problem: Problem) -> bool:
    network, links = problem.network, problem.network.links
    zone = links.minutes[links.road & network.cruising[links.tail] & network.cruising[links.head]]
    return not network.direct and len(zone) >= _STREET_MAP[0] and float(np.median(zone)) <= _STREET_MAP[1]
