"""Seeds: how a quantity moves with the flows, costs, times and prices of an equilibrium.

What it reads of the scenario itself, such as a link's length, is no part of them.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from parkpermit.models.arrays import Flags, Floats
from parkpermit.models.equity import UndefinedMeasure, inequity
from parkpermit.models.parking.accounts import Accounts, Baseline
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.resources import ROAD, SEARCH, SPACES
from parkpermit.scenarios.conditions import numbers
from parkpermit.solvers.equilibrium import Equilibrium

# The columns of a result's tables that `of_column` knows.
COLUMNS = {
    "links": ("flow", "minutes", "vc"),
    "lots": ("visits", "parked", "present", "occupancy", "search_minutes", "shadow_price"),
}


@dataclass(frozen=True)
class Seeds:
    """Each is an array, or one number for all. They add up, and can be multiplied by a number."""

    flow: Any = 0.0  # for each leg
    cost: Any = 0.0  # [row, holder], as are the next two
    logsum: Any = 0.0
    users: Any = 0.0
    minutes: Any = 0.0  # for each delay
    prices: Any = 0.0  # for each limit
    revenue: float = 0.0
    rationing: float = 0.0
    baseline: "Seeds | None" = None  # the same, in the equilibrium from which gains are counted

    def __add__(self, other: "Seeds") -> "Seeds":
        ours, theirs = self.baseline, other.baseline
        sums = {name: getattr(self, name) + getattr(other, name) for name in _OWN}
        return Seeds(**sums, baseline=ours + theirs if ours and theirs else ours or theirs)

    def __mul__(self, factor: float) -> "Seeds":
        products = {name: factor * getattr(self, name) for name in _OWN}
        return Seeds(**products, baseline=self.baseline and self.baseline * factor)


_OWN = [part.name for part in fields(Seeds) if part.name != "baseline"]
Seeder = Callable[[Equilibrium], Seeds]


def of_column(problem: Problem, table: str, column: str, weights: Floats) -> Seeds:
    """Of a weighted sum of one of `COLUMNS`."""
    network, legs = problem.network, problem.legs
    weights = weights.reshape(len(network.periods), -1)
    if column in ("minutes", "search_minutes", "shadow_price"):
        own = problem.built_in({"minutes": ROAD, "search_minutes": SEARCH, "shadow_price": SPACES}[column])
        by_resource = np.zeros(problem.resources.count)
        by_resource[own] = weights[problem.places.period[own], problem.places.position[own]]
        minutes, prices = np.split(by_resource, [len(problem.delays)])
        return Seeds(minutes=minutes, prices=prices)
    if column in ("vc", "occupancy"):
        size = network.period_capacity if column == "vc" else network.lots.period_spaces
        weights = np.divide(weights, size, out=np.zeros(weights.shape), where=size > 0)
    if table == "links":
        return Seeds(flow=problem.per_person(weights))
    lot = problem.visited_lot if column == "visits" else legs.lot
    until = legs.until if column in ("present", "occupancy") else legs.period
    so_far = np.pad(np.cumsum(weights, axis=0), ((1, 0), (0, 1)))  # the last lot stands for none
    return Seeds(
        flow=(so_far[until + 1, lot] - so_far[legs.period, lot]) / network.modes.occupancy[legs.mode]
    )


def of_trips(problem: Problem, weights: Floats) -> Seeds:
    """Of a weighted sum of people; the weights are [row, mode], or can be spread to that."""
    legs, shape = problem.legs, problem.network.rows.modes.shape
    return Seeds(flow=np.broadcast_to(weights, shape)[legs.row, legs.mode] * legs.is_trip)


def of_mode(found: Equilibrium, mode: str, rows: Flags | None = None, share: bool = False) -> Seeds:
    """Of the people of these rows who take the mode, or of their share."""
    problem = found.problem
    chosen = np.ones((len(problem.users), 1)) if rows is None else 1.0 * rows[:, None]
    weights = chosen * (np.array(problem.network.modes.names) == mode)
    if not share:
        return of_trips(problem, weights)
    everybody = (chosen * problem.users).sum()
    part = (weights * found.accounts.mode_users.sum(axis=1)).sum() / everybody
    return of_trips(problem, (weights - part * chosen) / everybody)


def of_total(found: Equilibrium, value: str, rows: Flags | None = None) -> Seeds:
    """Of the sum of `cost` or of `logsum`, over the people of these rows."""
    chosen = 1.0 if rows is None else rows[:, None]
    weights = {value: chosen * found.problem.users, "users": chosen * getattr(found.accounts, value)}
    return Seeds(**weights)


def of_fall(found: Equilibrium, of_level: Seeder) -> Seeds:
    """Of the baseline's level less the equilibrium's own."""
    before = None if found.baseline.against else found.baseline.equilibrium()
    return of_level(found) * -1.0 + Seeds(baseline=of_level(before) if before else None)


def of_prices(found: Equilibrium, market: str) -> Seeds:
    weights = np.zeros(len(found.problem.limits))
    weights[found.accounts.built_in_market(market)] = 1.0
    return Seeds(prices=weights)


def of_highest_vc(found: Equilibrium) -> Seeds:
    network = found.problem.network
    ratio = found.solution.link_flow / network.period_capacity.ravel()
    return of_column(found.problem, "links", "vc", 1.0 * (np.arange(len(ratio)) == np.nanargmax(ratio)))


def of_vehicles(found: Equilibrium) -> Seeds:
    modes = found.problem.network.modes
    return of_trips(found.problem, modes.by_vehicle / modes.occupancy)


def of_vehicle_km(found: Equilibrium) -> Seeds:
    problem, network = found.problem, found.problem.network
    km = np.nan_to_num(numbers(problem.scenario, "links", "km")) * network.links.road
    return of_column(problem, "links", "flow", np.tile(km, len(network.periods)))


def of_walk_minutes(found: Equilibrium) -> Seeds:
    links = found.problem.network.links
    return Seeds(flow=np.append(links.minutes * links.walk, 0.0)[found.problem.legs.link])


def of_search_minutes(found: Equilibrium, counted: Floats | float = 1.0) -> Seeds:
    """`counted` is how much each leg's people count."""
    problem, legs = found.problem, found.problem.legs
    minutes = np.pad(problem.times(found.unknowns)[1], ((0, 0), (0, 1)))  # the last lot stands for none
    people = np.zeros(minutes.shape)
    np.add.at(people, (legs.period, problem.visited_lot), counted * found.leg_flow)
    through_flows = Seeds(flow=counted * minutes[legs.period, problem.visited_lot])
    return through_flows + of_column(problem, "lots", "search_minutes", people[:, :-1])


def of_cruising(found: Equilibrium, figure: str, mean: float) -> Seeds:
    """Of one figure of the mean cruising driver, whose value is `mean`."""
    problem, network = found.problem, found.problem.network
    cruises = 1.0 * (problem.legs.mode == network.modes.named("cruise"))
    if figure == "search_minutes":
        total = of_search_minutes(found, cruises)
    elif figure == "lots_visited":
        total = Seeds(flow=cruises * (problem.visited_lot >= 0))
    else:
        minutes = problem.times(found.unknowns)[0] * network.links.road
        total = Seeds(flow=cruises * of_column(problem, "links", "flow", minutes).flow)
        total += of_column(problem, "links", "minutes", problem.link_flow(cruises * found.leg_flow))
    drivers = cruises * problem.legs.is_trip
    return (total + Seeds(flow=-mean * drivers)) * (1 / (drivers @ found.leg_flow))


def of_inequity(
    found: Equilibrium, measure: str | None = None, basis: str | None = None, sharing: str | None = None
) -> Seeds:
    """What is not given is as the scenario sets it."""
    accounts, basis = found.accounts, basis or found.problem.scenario.settings.equity.basis
    by_users, by_cost = frozen_inequity_gradient(accounts, measure, basis, sharing)
    value = "logsum" if basis == "surplus" else "cost"
    own = Seeds(**{value: by_cost, "users": by_users})  # type: ignore[arg-type]
    before = accounts.baseline if basis in ("benefit", "surplus") and not found.baseline.against else None
    if not isinstance(before, Baseline):
        return own
    # As in `Baseline.against`: a class gains from its own value there, or else from its row's mean.
    like_for_like = (accounts.users[:, 1] == before.users[:, 1])[:, None] & (before.users > 0)
    everybody = np.maximum(before.users.sum(axis=1, keepdims=True), 1e-300)
    by_mean = np.where(like_for_like, 0.0, -by_cost).sum(axis=1, keepdims=True) / everybody
    values = np.nan_to_num(getattr(before, value))
    mean = (before.users * values).sum(axis=1, keepdims=True) / everybody
    by_value = np.where(like_for_like, -by_cost, 0.0) + by_mean * before.users
    return own + Seeds(baseline=Seeds(**{value: by_value, "users": by_mean * (values - mean)}))


def frozen_inequity_gradient(
    accounts: Accounts, measure: str | None = None, basis: str | None = None, sharing: str | None = None
) -> tuple[Floats, Floats]:
    """In each class's people and its cost. A measure is any function, so this is by differences."""
    measure = measure or accounts.problem.scenario.settings.equity.measure
    people, users = accounts.people(basis, sharing), accounts.users
    inequity(measure, people)

    def slope(name: str, at: tuple[int, int], down: float, up: float) -> float:
        ends = []
        for step in (-down, up):
            moved = getattr(accounts, name).copy()
            moved[at] += step
            try:
                ends.append(inequity(measure, accounts.people(basis, sharing, **{name: moved})))
            except UndefinedMeasure:
                return np.nan
        return (ends[1] - ends[0]) / (up + down)

    by_users, by_cost = np.zeros(users.shape), np.zeros(users.shape)
    internal = accounts.problem.network.rows.internal[:, None]
    for row, holder in np.argwhere(np.isfinite(accounts.cost) & internal):
        step, dearer = 1e-5 * users[row].sum(), people.noise or 1e-9
        by_users[row, holder] = slope("users", (row, holder), min(step, users[row, holder]), step)
        if users[row, holder] > 0:
            by_cost[row, holder] = slope("cost", (row, holder), dearer, dearer)
    return by_users, by_cost
