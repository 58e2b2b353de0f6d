"""Circling so cheap that the sum over cyclic routes is infinite."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from parkpermit.errors import NoEquilibriumError
from parkpermit.models.arrays import Ints, totals
from parkpermit.models.equilibrium.cheapest import Cheapest
from parkpermit.models.equilibrium.cycles import EndlessCircling
from parkpermit.models.parking.problem import Problem


def require_bounded_circling(problem: Problem) -> None:
    """The link weights must have a spectral radius below 1, once all congestion has done what it can."""
    chain, routes, network = problem.chain, problem.chain.routes, problem.network
    cycles, arcs = chain.cycles, chain.cycles.arcs
    assert routes
    _require_no_paying_cycle(problem, slice(cycles.arcs.stop, chain.upper_arcs.start))
    if not cycles.size:
        return
    cost = problem.resources.leg_cost(problem.delays.ceiling, problem.limits.ceiling)[chain.leg[arcs]]
    weight = np.exp(-chain.scale[chain.tail[arcs]] * (cost + chain.prior[arcs]))[cycles.inner]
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
    states = cycles.states.start + members[_busiest_first(weights[members][:, members])]
    commodity, scale = routes.commodity[states[0]], chain.scale[states[0]]
    mode = problem.legs.mode[chain.leg[chain.first_arc[states[0]]]]
    if not network.modes.circles[mode]:
        remedy = 'set choice.routes = "efficient", raise route_scale'
    elif problem.scenario.settings.choice.cruise_prior == "paths":
        remedy = 'set choice.cruising = "direct" or choice.cruise_prior = "random_walk", raise cruise_scale'
    else:
        remedy = "mark all of these nodes as cruising, raise cruise_scale"
    raise NoEquilibriumError(
        f"No equilibrium: circling among {network.named(routes.node[states])} is too cheap for mode "
        f"'{network.modes.names[mode]}' toward '{network.names[routes.commodities.target[commodity]]}' at "
        f"scale {scale:g}, so the sum over cyclic routes is infinite. To mend it, {remedy}, or give those "
        "links more minutes and a capacity."
    )


def _require_no_paying_cycle(problem: Problem, arcs: slice) -> None:
    """At an infinite scale, a cycle that costs less than nothing is driven for ever."""
    chain, resources = problem.chain, problem.resources
    if not chain.is_sharp or resources.fixed_cost.min(initial=0.0) >= 0:
        return
    cost = resources.leg_cost(problem.delays.ceiling, problem.limits.ceiling)[chain.leg[arcs]]
    try:
        Cheapest(chain, arcs).tree(np.minimum(cost, 1e30))
    except EndlessCircling:
        raise NoEquilibriumError(
            f"No equilibrium: a round trip pays people, through {subsidies(problem)}, and at an infinite "
            "scale they would drive it for ever. Make that cost less negative, or give route_scale a finite "
            "value."
        ) from None


def subsidies(problem: Problem) -> str:
    """The names of the costs that are below 0 somewhere."""
    return ", ".join(f"'{part.name}'" for part in problem.resources.costs if part.amount.min(initial=0.0) < 0)


def _busiest_first(weights: sparse.csc_array) -> Ints:
    """Nodes in order of the time that an endless circler spends there, by power iteration."""
    right, left = np.ones((2, weights.shape[0]))
    for _ in range(100):
        right, left = right + weights @ right, left + left @ weights
        right, left = right / right.max(), left / left.max()
    return np.argsort(-right * left, kind="stable")
