"""Words for what compiling finds: what is closed, out of reach or idle, and scales that do not nest."""

import numpy as np

from parkpermit.errors import some_of
from parkpermit.models.arrays import Flags
from parkpermit.models.graphs import reached_from
from parkpermit.models.parking.alternatives import Alternatives, chooses_period
from parkpermit.models.parking.bans import Bans
from parkpermit.models.parking.network import Network
from parkpermit.models.parking.policies import NO_GUESTS, PERMITS, SHARED_SPACES, Policy
from parkpermit.scenarios.settings import OPTIMUM

_SHORT_TRIPS_ONLY = ("walking", "cycling")  # that those who live far off lack these is no slip
_CLOSED = {
    PERMITS: "No permits are issued, so booking is closed and there is no permit price.",
    SHARED_SPACES: "No spaces are shared, so external people cannot book and there is no shadow price.",
}


def closed_limits(policy: Policy, bans: Bans) -> list[str]:
    return [
        _CLOSED[name]
        if name in policy.built_in
        else f"Where rule '{name}' has a limit of 0, what it bites is closed and has no price."
        for name, rule in bans.rules.items()
        if rule.sort == "limit"
    ]


def closed_lots(network: Network) -> list[str]:
    closed = network.named(network.lots.node[network.lots.closed])
    return [f"Lots with 0 spaces are closed, and have no shadow price: {closed}."] if closed else []


def idle_rules(policy: Policy, biting: frozenset[str]) -> list[str]:
    notices = [
        f"Rule '{name}' bites nobody under policy '{policy.kind}': no {rule.on} that anybody can choose "
        "meets its conditions and has its cells filled. Check its where and unless."
        for name, rule in policy.rules.items()
        if name not in biting | policy.built_in
    ]
    capped = [repr(name) for name, rule in policy.of_sort("limit").items() if rule.ceiling is not None]
    if capped and policy.kind == OPTIMUM:
        notices.append(f"A limit with a ceiling is no limit to the optimum, which drops {some_of(capped)}.")
    return notices


def modes_without_route(network: Network, policy: Policy, found: Alternatives) -> list[str]:
    missing = ~found.has_route
    if NO_GUESTS in policy.built_in:  # they could not book if they had one
        missing[~network.rows.internal, network.modes.named("booked")] = False
    for mode, name in enumerate(network.modes.names):
        if name in _SHORT_TRIPS_ONLY and (found.has_route & network.rows.modes)[:, mode].any():
            missing[:, mode] = False
    return [
        f"Mode '{network.modes.names[mode]}' has no route for "
        f"{network.who(np.flatnonzero(missing[:, mode]))}; those people choose among their other modes."
        for mode in np.flatnonzero(missing.any(axis=0))
    ]


def lots_cut_off(network: Network, found: Alternatives) -> list[str]:
    """Public lots that cruising drivers would reach, but for the rule that they circle only in the zone."""
    if network.direct or network.cruising.all():
        return []
    links, routes, ways = network.links, found.routes, found.ways
    could_park, parks = np.zeros((2, len(network.lots.node) + 1), bool)
    parks[links.parked_lot[routes.leg_link]] = True
    circling = network.modes.circles[ways.mode]
    commodity = routes.commodity[found.way_entry]
    for own in np.unique(commodity[circling]):
        usable = found.graphs.toward(routes.commodities.graph[own], routes.commodities.target[[own]])[0]
        origins = network.rows.origin[ways.row[commodity == own]]
        reached = reached_from(origins, links.tail[usable], links.head[usable], len(network.names))
        could_park[links.parked_lot[usable & reached[links.tail]]] = True
    cut_off = network.named(network.lots.node[(could_park & ~parks)[:-1]])
    if not cut_off:
        return []
    return [
        f"No cruising driver can reach {cut_off}: outside the cruising zone people only drive toward "
        "their best lot. Mark these lots and the roads to them as cruising in nodes.csv, or set "
        'choice.cruising = "direct", to bring them into use.'
    ]


def inconsistent_scales(network: Network) -> list[str]:
    """Random utility needs each step of the choice to be at least as sharp as the one above it."""
    rows, modes = network.rows, network.modes
    travels = rows.modes & ~modes.stays_away
    lowest = np.where(modes.circles, rows.cruise_scale[:, None], rows.route_scale[:, None])
    below_mode = np.where(modes.picks_lot, rows.lot_scale[:, None], lowest)
    nested = modes.nest >= 0
    below_period = below_mode.copy()
    below_period[:, nested] = rows.nest_scale[:, modes.nest[nested]]
    shifts = chooses_period(network)

    def above(scale: np.ndarray, lower: np.ndarray) -> Flags:
        return (travels & (scale.reshape(len(lower), -1) > lower)).sum(axis=1) > 0

    has_choice = rows.modes.sum(axis=1) > 1
    lot_or_cruise = "lot_scale" if network.direct else "cruise_scale"
    faults = {
        f"mode_scale is above route_scale or {lot_or_cruise}": above(rows.mode_scale, below_mode)
        & has_choice,
        "mode_scale is above a nest's scale": above(rows.mode_scale, np.where(nested, below_period, np.inf)),
        "mode_scale is above time_scale": shifts & has_choice & (rows.mode_scale > rows.time_scale),
        "time_scale is above the scale of a later step": shifts & above(rows.time_scale, below_period),
        "a nest's scale is above lot_scale or route_scale": above(below_period, below_mode),
        "lot_scale is above route_scale": (travels & modes.picks_lot).any(axis=1)
        & (rows.lot_scale > rows.route_scale),
    }
    return [
        f"{fault} for {network.who(np.flatnonzero(where))}. "
        "The model is well defined, but is not consistent with random utility."
        for fault, where in faults.items()
        if where.any()
    ]
