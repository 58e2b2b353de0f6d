"""The two reasons why a well-formed scenario has no equilibrium, found before any solver starts."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from parkpermit.errors import NoEquilibriumError, some_of
from parkpermit.models.arrays import Flags, Floats, Ints, totals
from parkpermit.models.choice.cycles import Cycles
from parkpermit.models.choice.routes import Commodities
from parkpermit.models.diagnosis.outcomes import UNLIMITED, Outcomes
from parkpermit.models.network import CRUISE
from parkpermit.models.resources import Resources
from parkpermit.scenarios.settings import MODES, Settings

_SLIVER = 1e-7  # people


def require_enough_spaces(outcomes: Outcomes, users: Floats, limits: Floats) -> None:
    """Everyone must fit, and with room to spare for every option: a logit never gives one no flow."""
    if not len(limits):
        return
    used, people = outcomes.in_use(users)
    menus = outcomes.menus[0][used]
    if menus[:, UNLIMITED].all():
        return
    from scipy.optimize import linprog

    menu, outcome = np.nonzero(menus)
    placed = sparse.csr_array((np.ones(len(menu)), (menu, np.arange(len(menu)))))
    taken = outcomes.uses[:, outcome]

    most = linprog(-np.ones(len(menu)), sparse.vstack([placed, taken]), np.append(people, limits))
    shortfall = people.sum() + most.fun
    if shortfall > _SLIVER:
        left_out = people - placed @ most.x > _SLIVER / len(people)
        full = (limits - taken @ most.x < _SLIVER) & (outcomes.uses @ menus.any(axis=0) > 0)
        crowded = _competitors(left_out, menu, taken, most.x, full)
        blocking = full & (outcomes.uses @ menus[crowded].any(axis=0) > 0)
        raise NoEquilibriumError(
            f"No equilibrium: {shortfall:,.6g} more spaces are needed. "
            f"{_who(outcomes, users, used[crowded])} have no other mode, and can use only "
            f"{_limit_names(outcomes, limits, blocking)}. "
            f"{_remedy(outcomes, users, used[crowded])}"
        )

    # Every option gets the same least flow, the last variable, and more on top.
    matrices = [sparse.hstack([matrix, matrix.sum(axis=1)[:, None]]) for matrix in (taken, placed)]
    widest = linprog(np.append(np.zeros(len(menu)), -1.0), matrices[0], limits, matrices[1], people)
    if widest.status != 0 or widest.x[-1] < min(_SLIVER, people.min()) / (10 * len(menu)):
        blocking = np.abs(widest.ineqlin.marginals) > 0 if widest.status == 0 else limits > 0
        captive = ~menus[:, UNLIMITED] & ((menus @ outcomes.uses.T)[:, blocking] > 0).any(axis=1)
        raise NoEquilibriumError(
            f"No equilibrium: among {_who(outcomes, users, used[captive])}, those with no other choice "
            f"exactly fill {_limit_names(outcomes, limits, blocking)}, and no finite price keeps the rest "
            f"out. {_remedy(outcomes, users, used[captive])}"
        )


def _remedy(outcomes: Outcomes, users: Floats, menus: Ints) -> str:
    stuck = (users > 0) & np.isin(outcomes.menus[1], menus)
    if (stuck[:, 1] & outcomes.resources.network.rows.modes[:, CRUISE]).any():
        return (
            "Permit holders may not cruise, so those without transit must book, and cannot sell. Give them "
            "transit, or set policy.holders_may_cruise = true; or add spaces where those are short."
        )
    return "Add spaces or permits, an overflow lot with no limit, or another mode."


def _competitors(crowded: Flags, menu: Ints, taken: sparse.csr_array, flow: Floats, full: Flags) -> Flags:
    """Adds the menus that hold the full places wanted by the crowded ones: the shortfall is theirs too."""
    while True:
        wanted = full & (taken @ crowded[menu] > 0)
        grown = crowded.copy()
        grown[menu[(wanted @ taken > 0) & (flow > _SLIVER)]] = True
        if (grown == crowded).all():
            return crowded
        crowded = grown


def _who(outcomes: Outcomes, users: Floats, menus: Ints) -> str:
    network = outcomes.resources.network
    by_row = (users * np.isin(outcomes.menus[1], menus)).sum(axis=1)
    by_node = totals(network.rows.destination, by_row, len(network.names))
    places = some_of(f"'{network.names[node]}' ({by_node[node]:,.6g})" for node in np.flatnonzero(by_node))
    return f"{by_row.sum():,.6g} drivers to {places}"


def _limit_names(outcomes: Outcomes, limits: Floats, chosen: Flags) -> str:
    network = outcomes.resources.network
    names = [f"lot '{network.names[node]}'" for node in network.lots.node[outcomes.resources.limited_lots]]
    names.append("the policy's permits or shared spaces")
    return some_of(f"{names[limit]} ({limits[limit]:,.6g})" for limit in np.flatnonzero(chosen))


def require_bounded_circling(
    resources: Resources, cycles: Cycles, commodities: Commodities, settings: Settings
) -> None:
    """The link weights must have a spectral radius below 1, once all congestion has done what it can."""
    chain, arcs = resources.chain, resources.chain.cyclic.arcs
    if not cycles.size:
        return
    cost = resources.arc_cost(resources.delays.ceiling, np.zeros(resources.count - len(resources.delays)))
    weight = np.exp(-chain.scale[chain.tail[arcs]] * (cost + chain.prior)[arcs])[cycles.inner]
    if totals(cycles.inner_tail, weight, cycles.size).max() < 1 - 1e-9:
        return
    tail, head, weight = (x[weight > 0] for x in (cycles.inner_tail, cycles.inner_head, weight))
    shape = (cycles.size, cycles.size)
    _, knot = csgraph.connected_components(
        sparse.csr_array((weight, (tail, head)), shape), connection="strong"
    )
    inside = knot[tail] == knot[head]
    weights = sparse.csc_array((weight[inside], (tail[inside], head[inside])), shape)
    # The shift makes a radius of exactly 1, as on a cycle that costs nothing, show as one above it.
    sums = splu((1 - 1e-10) * sparse.eye_array(cycles.size, format="csc") - weights).solve(
        np.ones(cycles.size)
    )
    if sums.min() > 0:
        return

    members = np.flatnonzero(knot == knot[sums.argmin()])
    states = chain.cyclic.states.start + members[_busiest_first(weights[members][:, members])]
    commodity, network = chain.commodity[states[0]], resources.network
    mode, scale = commodities.mode[commodity], commodities.scale[commodity]
    if mode != CRUISE:
        remedy = 'set choice.routes = "efficient", raise route_scale'
    elif settings.choice.cruise_prior == "paths":
        remedy = 'set choice.cruise_prior = "random_walk", raise cruise_scale'
    else:
        remedy = "mark all of these nodes as cruising, raise cruise_scale"
    raise NoEquilibriumError(
        f"No equilibrium: circling among {network.named(chain.node[states])} is too cheap for mode "
        f"'{MODES[mode]}' toward '{network.names[commodities.target[commodity]]}' at scale {scale:g}, so the "
        f"sum over cyclic routes is infinite. To mend it, {remedy}, or give those links more minutes and "
        "a capacity."
    )


def _busiest_first(weights: sparse.csc_array) -> Ints:
    """Nodes in order of the time that an endless circler spends there, by power iteration."""
    right, left = np.ones((2, weights.shape[0]))
    for _ in range(100):
        right, left = right + weights @ right, left + left @ weights
        right, left = right / right.max(), left / left.max()
    return np.argsort(-right * left, kind="stable")
