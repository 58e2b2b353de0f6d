"""Words for what compiling finds: rows with no route, lots out of reach, scales that do not nest."""

import numpy as np

from parkpermit.errors import InputError, NoEquilibriumError
from parkpermit.models.arrays import Flags, Floats
from parkpermit.models.choice.alternatives import Options, booked_parking_links
from parkpermit.models.choice.chain import Chain
from parkpermit.models.choice.routes import Commodities, Routes, mode_links
from parkpermit.models.equity import measure_named
from parkpermit.models.graphs import reached_from
from parkpermit.models.network import BOOKED, CRUISE, Network
from parkpermit.models.policy import Policy
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.settings import MODES

_MOST_ROWS_EXPLAINED = 20


def require_known_measure(scenario: Scenario) -> None:
    measure_named(scenario.settings.equity.measure)


def require_routes(scenario: Scenario, network: Network, policy: Policy, chain: Chain, users: Floats) -> None:
    stranded = (users > 0) & (chain.class_state < 0)
    if not stranded.any():
        return
    rows = network.rows
    barred = rows.modes[:, BOOKED] & ~policy.may_book
    broken = np.flatnonzero(stranded.any(axis=1) & ~barred)
    if len(broken):
        problems = [
            _no_route(scenario, network, policy, row, stranded[row, 0])
            for row in broken[:_MOST_ROWS_EXPLAINED]
        ]
        if len(broken) > len(problems):
            problems.append(f"{len(broken) - len(problems):,} more demand rows have no route.")
        raise InputError(problems)
    stuck = np.flatnonzero(stranded.any(axis=1))
    raise NoEquilibriumError(
        f"No equilibrium: {rows.users[stuck].sum():,.6g} more spaces are needed. The drivers to "
        f"{network.named(np.unique(rows.destination[stuck]))} "
        f"({_places(scenario, stuck)}) have no way but booking, which policy '{policy.kind}' closes to them. "
        "Give them another mode with a route, or a policy under which they may book."
    )


def _no_route(scenario: Scenario, network: Network, policy: Policy, row: int, non_holders: bool) -> str:
    rows = network.rows
    origin, destination = int(rows.origin[row]), int(rows.destination[row])
    reasons = [
        f"by {MODES[mode]}, {_where_it_breaks(network, int(mode), origin, destination)}"
        if non_holders or mode != CRUISE or policy.holders_may_cruise
        else "its permit holders may not cruise (see policy.holders_may_cruise)"
        for mode in np.flatnonzero(rows.modes[row])
    ]
    closed = " (a lot with 0 spaces is closed)" if network.lots.closed.any() else ""
    return (
        f"{scenario.place('demand', int(row))}: no route from '{network.names[origin]}' to "
        f"'{network.names[destination]}': {'; '.join(reasons)}{closed}. "
        "Add the missing link (links are one-way), give the group another mode, or remove the row."
    )


def _where_it_breaks(network: Network, mode: int, origin: int, destination: int) -> str:
    links, names, target = network.links, network.names, destination
    if mode == BOOKED:
        walks = booked_parking_links(network)
        walks = walks[links.head[walks] == destination]
        if not len(walks):
            return f"no open booked lot has a walk link to '{names[destination]}'"
        target = int(links.tail[walks[0]])
    usable = mode_links(network, np.array([mode]), np.array([target]))[0]
    tail, head = links.tail[usable], links.head[usable]
    if target not in head:
        sort = "walk link from an open public lot" if mode == CRUISE else "link of that mode"
        return f"no {sort} enters '{names[target]}'"
    ahead = np.flatnonzero(reached_from(np.array([origin]), tail, head, len(names)))
    behind = np.flatnonzero(reached_from(np.array([target]), head, tail, len(names)))
    return (
        f"one gets only as far as {network.named(ahead)}, and "
        f"'{names[target]}' is reached only from {network.named(behind[behind != target])}"
    )


def _places(scenario: Scenario, rows: np.ndarray) -> str:
    more = f" and {len(rows) - 3:,} more rows" if len(rows) > 3 else ""
    return ", ".join(scenario.place("demand", int(row)) for row in rows[:3]) + more


def closed_lots(network: Network) -> list[str]:
    closed = network.named(network.lots.node[network.lots.closed])
    return [f"Lots with 0 spaces are closed, and have no shadow price: {closed}."] if closed else []


def modes_without_route(scenario: Scenario, wanted: Flags, options: Options) -> list[str]:
    missing = wanted.copy()
    missing[options.row, options.mode] = False
    return [
        f"Mode '{MODES[mode]}' has no route for {_places(scenario, np.flatnonzero(missing[:, mode]))}; "
        "those people choose among their other modes."
        for mode in np.flatnonzero(missing.any(axis=0))
    ]


def lots_cut_off(network: Network, options: Options, commodities: Commodities, routes: Routes) -> list[str]:
    """Public lots that cruising drivers would reach, but for the rule that they circle only in the zone."""
    if network.cruising.all():
        return []
    links = network.links
    could_park, parks = np.zeros((2, len(network.lots.node) + 1), bool)
    parks[links.parked_lot[routes.link]] = True
    for target in np.unique(commodities.target[commodities.mode == CRUISE]):
        usable = mode_links(network, np.array([CRUISE]), np.array([target]))[0]
        rows = options.row[(options.mode == CRUISE) & (network.rows.destination[options.row] == target)]
        reached = reached_from(
            network.rows.origin[rows], links.tail[usable], links.head[usable], len(network.names)
        )
        could_park[links.parked_lot[usable & reached[links.tail]]] = True
    cut_off = network.named(network.lots.node[(could_park & ~parks)[:-1]])
    if not cut_off:
        return []
    return [
        f"No cruising driver can reach {cut_off}: outside the cruising zone people only drive toward "
        "their best lot. Mark these lots and the roads to them as cruising to bring them into use."
    ]


def inconsistent_scales(scenario: Scenario, network: Network) -> list[str]:
    rows = network.rows
    lower = np.where(np.arange(len(MODES)) == CRUISE, rows.cruise_scale[:, None], rows.route_scale[:, None])
    above = (rows.modes & (rows.mode_scale[:, None] > lower)).any(axis=1) & (rows.modes.sum(axis=1) > 1)
    if not above.any():
        return []
    return [
        f"mode_scale is above route_scale or cruise_scale for {_places(scenario, np.flatnonzero(above))}. "
        "The model is well defined, but is not consistent with random utility."
    ]
