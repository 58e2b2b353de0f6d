"""Totals of travel at an equilibrium: vehicles, their kilometres, and minutes of search and walking."""

import numpy as np

from parkpermit.models.equity import UndefinedMeasure
from parkpermit.scenarios.conditions import numbers
from parkpermit.solvers.equilibrium import Equilibrium


def vehicles(found: Equilibrium) -> float:
    """Those that set out."""
    modes = found.problem.network.modes
    return float(found.accounts.mode_users.sum(axis=(0, 1)) @ (modes.by_vehicle / modes.occupancy))


def vehicle_km(found: Equilibrium) -> float:
    scenario, links = found.problem.scenario, found.problem.network.links
    flow = np.maximum(found.solution.link_flow, 0.0).reshape(-1, len(links.tail)).sum(axis=0)
    driven = links.road & (flow > 0)
    try:
        km = numbers(scenario, "links", "km")[driven]
    except ValueError:
        raise UndefinedMeasure("links.csv has no column 'km' of numbers") from None
    if np.isnan(km).any():
        raise UndefinedMeasure(f"{np.isnan(km).sum():,} roads in use have no 'km' in links.csv")
    return float(flow[driven] @ km)


def search_minutes(found: Equilibrium) -> float:
    """Of all people, in lots of every kind."""
    problem = found.problem
    visits = np.flatnonzero(problem.visited_lot >= 0)
    minutes = problem.times(found.unknowns)[1][problem.legs.period[visits], problem.visited_lot[visits]]
    return float(found.leg_flow[visits] @ minutes)


def walk_minutes(found: Equilibrium) -> float:
    """Of all people, on links of the mode `walk`."""
    links = found.problem.network.links
    return float(found.leg_flow @ np.append(links.minutes * links.walk, 0.0)[found.problem.legs.link])
