"""Words for what compiling finds: rows with no route, lots out of reach, scales that do not nest."""

import numpy as np

from parkpermit.errors import InputError, NoEquilibriumError
from parkpermit.models.arrays import Flags, Floats
from parkpermit.models.choice.alternatives import Alternatives, may_park, parking_links
from parkpermit.models.choice.chain import Chain
from parkpermit.models.choice.routes import RouteRules, Routes, route_rules
from parkpermit.models.equity import measure_named
from parkpermit.models.graphs import reached_from
from parkpermit.models.network import BOOKED, CRUISE, OUTSIDE, Network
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
    broken = np.flatnonzero(stranded.any(axis=1) & ~_barred(network, policy))
    broken = broken[[not _priced_out(network, policy, int(row)) for row in broken]]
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
        f"({_places(scenario, stuck)}) have no way but booking or buying a permit, which policy "
        f"'{policy.kind}' closes to them. Give them another mode with a route, or a policy under which they "
        "may."
    )


def _barred(network: Network, policy: Policy) -> Flags:
    """The rows that would book, had the policy left them a lot."""
    every = np.arange(len(network.rows.users))
    row, link = parking_links(network, every, np.ones(len(every), bool))
    return (
        network.rows.modes[:, BOOKED]
        & np.isin(every, row)
        & ~np.isin(every, row[may_park(network, policy, row, link)])
    )


def _priced_out(network: Network, policy: Policy, row: int) -> bool:
    """Whether a stranded row has a route by links that take permits, of which there are none."""
    rows, links, is_open = network.rows, network.links, policy.open_links(network)
    if np.array_equal(is_open, links.open):
        return False
    return any(
        _where_it_breaks(network, int(mode), row) is None
        for mode in np.flatnonzero(rows.modes[row, :OUTSIDE])
    )


def _no_route(scenario: Scenario, network: Network, policy: Policy, row: int, non_holders: bool) -> str:
    rows = network.rows
    origin, destination = int(rows.origin[row]), int(rows.destination[row])
    reasons = [
        f"by {MODES[mode]}, {_where_it_breaks(network, int(mode), row) or 'the policy closes its way'}"
        if non_holders or mode != CRUISE or policy.holders_may_cruise
        else "its permit holders may not cruise (see policy.holders_may_cruise)"
        for mode in np.flatnonzero(rows.modes[row, :OUTSIDE])
    ]
    closed = " (a lot with 0 spaces is closed)" if (network.lots.period_spaces == 0).any() else ""
    return (
        f"{scenario.place('demand', int(row))}: no route from '{network.names[origin]}' to "
        f"'{network.names[destination]}': {'; '.join(reasons)}{closed}. "
        "Add the missing link (links are one-way), give the group another mode, or remove the row."
    )


def _where_it_breaks(network: Network, mode: int, row: int) -> str | None:
    """None if the row has a route, policy aside."""
    links, names = network.links, network.names
    targets = network.rows.destination[[row]]
    if mode == BOOKED or (mode == CRUISE and network.direct):
        walks = parking_links(network, np.array([row]), np.array([mode == BOOKED]))[1]
        if not len(walks):
            sort = "booked" if mode == BOOKED else "public"
            stay = " for the whole stay" * (len(network.periods) > 1)
            return f"no open {sort} lot has a walk link to '{names[targets[0]]}'{stay}"
        targets = links.tail[walks]
    usable = route_rules(network, links.open, all_routes=False).toward(mode, targets).any(axis=0)
    tail, head, target = links.tail[usable], links.head[usable], targets[0]
    if not np.isin(targets, head).any():
        sort = (
            "walk link from an open public lot"
            if mode == CRUISE and not network.direct
            else "link of that mode"
        )
        return f"no {sort} enters '{names[target]}'"
    ahead = np.flatnonzero(reached_from(network.rows.origin[[row]], tail, head, len(names)))
    if np.isin(targets, ahead).any():
        return None
    behind = np.flatnonzero(reached_from(targets[:1], head, tail, len(names)))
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


def modes_without_route(
    scenario: Scenario, network: Network, policy: Policy, wanted: Flags, found: Alternatives
) -> list[str]:
    missing = wanted.copy()
    missing[found.row, found.mode] = False
    if missing[:, BOOKED].any():
        missing[:, BOOKED] &= ~_barred(network, policy) & (policy.guests_may_book | network.rows.internal)
    return [
        f"Mode '{MODES[mode]}' has no route for {_places(scenario, np.flatnonzero(missing[:, mode]))}; "
        "those people choose among their other modes."
        for mode in np.flatnonzero(missing.any(axis=0))
    ]


def lots_cut_off(network: Network, rules: RouteRules, found: Alternatives, routes: Routes) -> list[str]:
    """Public lots that cruising drivers would reach, but for the rule that they circle only in the zone."""
    if network.direct or network.cruising.all():
        return []
    links = network.links
    could_park, parks = np.zeros((2, len(network.lots.node) + 1), bool)
    parks[links.parked_lot[routes.leg_link]] = True
    for target in np.unique(routes.commodities.target[routes.commodities.mode == CRUISE]):
        usable = rules.toward(CRUISE, np.array([target]))[0]
        rows = found.row[(found.mode == CRUISE) & (network.rows.destination[found.row] == target)]
        reached = reached_from(
            network.rows.origin[rows], links.tail[usable], links.head[usable], len(network.names)
        )
        could_park[links.parked_lot[usable & reached[links.tail]]] = True
    cut_off = network.named(network.lots.node[(could_park & ~parks)[:-1]])
    if not cut_off:
        return []
    return [
        f"No cruising driver can reach {cut_off}: outside the cruising zone people only drive toward "
        "their best lot. Mark these lots and the roads to them as cruising in nodes.csv, or set "
        'choice.cruising = "direct", to bring them into use.'
    ]


def inconsistent_scales(scenario: Scenario, network: Network) -> list[str]:
    rows = network.rows
    lower = np.tile(rows.route_scale[:, None], OUTSIDE)
    lower[:, BOOKED] = rows.lot_scale
    lower[:, CRUISE] = rows.lot_scale if network.direct else rows.cruise_scale
    above = (rows.modes[:, :OUTSIDE] & (rows.mode_scale[:, None] > lower)).any(axis=1) & (
        rows.modes.sum(axis=1) > 1
    )
    faults = {
        f"mode_scale is above route_scale or {'lot_scale' if network.direct else 'cruise_scale'}": above,
        "lot_scale is above route_scale": rows.modes[:, [BOOKED, CRUISE]].any(axis=1)
        & (rows.lot_scale > rows.route_scale),
    }
    return [
        f"{fault} for {_places(scenario, np.flatnonzero(where))}. "
        "The model is well defined, but is not consistent with random utility."
        for fault, where in faults.items()
        if where.any()
    ]
