"""Figures that no planner would believe, in an answer or a failed solve, with their cause and remedy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parkpermit.errors import NoEquilibriumError, some_of
from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.equilibrium.costs import summed
from parkpermit.models.equilibrium.cycles import EndlessCircling
from parkpermit.models.parking.diagnosis.circling import subsidies
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.resources import ROAD, SEARCH

_MOST_SEARCH_MINUTES = 30.0
_QUEUE = 10.0, 1 / 3  # minutes of search at free lots, and their share of the cars in public lots
_MOST_LOTS_VISITED = 10.0
_MOST_CIRCLING_MINUTES = 45.0  # on the road, beyond the cheapest way to a space
_LARGE_CHARGE_MINUTES = 5.0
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
    legs, links = problem.legs, problem.network.links
    cruising = np.maximum(leg_flow, 0.0) * (legs.mode == problem.network.modes.named("cruise"))
    drivers = cruising[legs.is_trip].sum()
    if not drivers > 0:
        return None
    flow = problem.link_flow(cruising).reshape(len(problem.network.periods), -1) / drivers
    on_links, in_lots = problem.times(unknowns)
    visits, lot = flow[:, links.visited_lot >= 0], links.visited_lot[links.visited_lot >= 0]
    figures = (flow * on_links)[:, links.road], visits * in_lots[:, lot], visits
    return Cruising(*(float(figure.sum()) for figure in figures))


def absurdities(
    problem: Problem, unknowns: Floats, leg_flow: Floats, cruising: Cruising | None
) -> Iterator[str]:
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
    elif problem.network.direct:
        yield from list(_queues_for_free_lots(problem, unknowns)) or _long_searches(
            problem, unknowns, leg_flow
        )
    roads = problem.built_in(ROAD)
    minutes = problem.delays.minutes(unknowns[problem.resources.loads])
    free_flow = problem.network.links.minutes[problem.places.position[roads]]
    slow = roads[minutes[roads] > _MOST_SLOWING * free_flow + 15]
    if len(slow):
        slow = slow[np.argsort(-minutes[slow])]
        named = some_of((f"{problem.name(int(road))} ({minutes[road]:,.0f} minutes)" for road in slow), 3)
        how = "nearly fills" if np.isin(slow, problem.delays.poles).all() else "far exceeds"
        yield (
            f"Traffic {how} the capacity of {named}. Capacities are cars per hour: check them and the "
            "numbers of people, or spread the arrivals over longer periods."
        )
    yield from _charges_without_detour(problem, unknowns, leg_flow)


def _long_searches(problem: Problem, unknowns: Floats, leg_flow: Floats) -> Iterator[str]:
    """At single lots, which the mean hides."""
    searches = problem.built_in(SEARCH)
    minutes = problem.delays.minutes(unknowns[problem.resources.loads])
    long = searches[minutes[searches] > _MOST_SEARCH_MINUTES]
    if len(long):
        arrivals = problem.cars_in_lots(leg_flow, problem.legs.lot)
        long = long[arrivals[problem.places.period[long], problem.places.position[long]] >= 1]
    if len(long):
        long = long[np.argsort(-minutes[long])]
        named = some_of((f"{problem.name(int(lot))} ({minutes[lot]:,.0f} minutes)" for lot in long), 3)
        yield (
            f"Drivers put up with a search that nobody would make, at {named}. Check the spaces and fees "
            "there, and whether a time limit keeps long stays out; a rule with hours_over states one."
        )


def _charges_without_detour(problem: Problem, unknowns: Floats, leg_flow: Floats) -> Iterator[str]:
    """Unlike a fare, a rule's charge on a link plays no part in which links are efficient."""
    rules = [name for name, rule in problem.policy.rules.items() if rule.on == "link" and not rule.ban]
    routes, resources, network = problem.chain.routes, problem.resources, problem.network
    if not (rules and routes) or problem.scenario.settings.choice.routes == "all":
        return
    on_efficient_route = np.zeros(problem.chain.legs, bool)
    on_efficient_route[routes.leg[routes.cycles.arcs.stop : routes.first_sharp_arc]] = True
    minute = network.rows.value_of_time[problem.legs.row] / 60
    own_minutes = np.append(network.links.minutes, 0.0)[problem.legs.link]
    for name in rules:
        charge = summed((cost for cost in resources.costs if cost.source == name), problem.chain.legs)
        limits = problem.limit_places.rule(problem.policy.rules[name].takes_from or name)
        charge += unknowns[resources.prices][limits] @ resources.bears[limits]
        large = on_efficient_route & (charge > minute * np.maximum(_LARGE_CHARGE_MINUTES, own_minutes / 2))
        large &= ~_is_by_distance(problem, name)
        if leg_flow[large].sum() >= 1:
            yield (
                f"People bear up to {charge[large].max():,.3g} on one link through rule '{name}'. A rule "
                "plays no part in which links are efficient, so it opens no detour that they might take to "
                "avoid it. To "
                'allow those, set choice.routes = "all" or route_scale = inf, or state it as a fare.'
            )


def _is_by_distance(problem: Problem, name: str) -> np.bool_:
    """Such a charge on every road leaves no way round it."""
    rule = problem.policy.rules[name]
    return np.bool_(rule.rate == "km" and rule.where.keys() <= {"link_mode", "mode"} and not rule.unless)


def _queues_for_free_lots(problem: Problem, unknowns: Floats) -> Iterator[str]:
    """A map that omits a few fees gives long searches in a town that is mostly empty."""
    delays, lots, effective = problem.delays, problem.network.lots, unknowns[problem.resources.loads]
    searches = problem.built_in(SEARCH)
    cars, minutes = delays.load(effective)[searches], delays.minutes(effective)[searches]
    charges = (lots.fee > 0) | lots.period_fee.any(axis=0) | (lots.permit_rate > 0)
    lot = problem.places.position[searches]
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
    full = some_of(problem.name(int(resource)) for resource in np.flatnonzero(overfull))
    if not overfull[problem.built_in(SEARCH)].any():
        return NoEquilibriumError(
            f"No equilibrium: about {overfull.sum():,.3g} more cars must pass {full} than can, as the time "
            "there has a pole. Raise the capacity, or give those drivers another route, period or mode."
        )
    return NoEquilibriumError(
        f"No equilibrium: about {overfull.sum():,.3g} more spaces are needed. Public lots are first come, "
        f"first served, and earlier arrivals who stay on leave too little of {full} for drivers who have no "
        f"other choice. {_MORE_ROOM}"
    )


def cause_of_failure(problem: Problem, unknowns: Floats, leg_flow: Floats | None) -> str | None:
    """What the last point of a failed solve shows, if anything. It has no flows if its costs are endless."""
    crowding = problem.delays.crowding(unknowns[problem.resources.loads])
    if crowding.max(initial=0.0) > _FULL:
        fullest = problem.name(int(problem.delays.poles[crowding.argmax()]))
        return (
            f"The time at {fullest} grew without end: those who have no other choice may not fit. "
            f"{_MORE_ROOM}"
        )
    if problem.chain.is_sharp and (paying := subsidies(problem)) and _is_endless_at_free_flow(problem):
        return (
            f"A round trip on empty roads pays people, through {paying}, and at an infinite scale they would "
            "drive it until it is congested. Make that cost less negative, or route_scale finite."
        )
    cruising = None if leg_flow is None else cruising_of(problem, unknowns, leg_flow)
    if _is_endless_at_free_flow(problem) or (cruising and _circles_on(problem, cruising)):
        remedies = [f"{_GO_DIRECT}."] if len(_circling_trips(problem)) else []
        if problem.scenario.settings.choice.routes == "all":
            remedies.append('Set choice.routes = "efficient".')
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


def _circling_trips(problem: Problem) -> Ints:
    """Their legs."""
    return np.flatnonzero(problem.legs.is_trip & problem.network.modes.circles[problem.legs.mode])


def _circles_on(problem: Problem, cruising: Cruising) -> bool:
    chain, trips = problem.chain, _circling_trips(problem)
    if not (chain.routes and len(trips)):
        return False
    entry = chain.head[trips - chain.upper_legs.start + chain.upper_arcs.start]
    # Nearness is a cost, so this is a generous bound on the minutes of the farthest driver's best route.
    farthest = (
        60 * chain.routes.nearness[entry] / problem.network.rows.value_of_time[problem.legs.row[trips]]
    ).max()
    return (
        cruising.lots_visited > _MOST_LOTS_VISITED
        or cruising.road_minutes > farthest + _MOST_CIRCLING_MINUTES
    )


def _is_street_map(problem: Problem) -> bool:
    network, links = problem.network, problem.network.links
    zone = links.minutes[links.road & network.cruising[links.tail] & network.cruising[links.head]]
    return not network.direct and len(zone) >= _STREET_MAP[0] and float(np.median(zone)) <= _STREET_MAP[1]
