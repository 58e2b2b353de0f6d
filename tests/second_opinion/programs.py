"""Linear programs over all choices: whether there is an equilibrium, and which of its prices to report."""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, hstack

from .options import TRIP, Delay, Limit


def why_no_equilibrium(model):
    """A proof that there is none, in words; or None."""
    if not all(one.options for one in model.classes.values()):
        return "somebody has no way to go"
    if circles_for_ever(model):
        return "circling is too cheap"
    return "the limits leave no room" if room(model) < 1e-7 else None


def circles_for_ever(model):
    """Whether a matrix of link weights has a spectral radius of 1 or more, with all costs at their bounds."""
    ceilings = [getattr(resource, "ceiling", None) for resource in model.resources.values()]
    levels = model.levels(np.array([[1e12 if ceiling is None else ceiling for ceiling in ceilings]]))
    for option in model.options_of_all:
        for routes in (branch.routes for branch in option.branches if branch.routes):
            cost = model.leg_costs(option, *levels)[:, routes.links] + routes.prior
            if abs(np.linalg.eigvals(routes.matrix(np.exp(-routes.scale * cost))[0])).max() >= 1:
                return True
    return False


def graph(model):
    """Every choice as an arc: the matrix of nodes by arcs, who starts at each node, and each arc's leg."""
    signs, supply, legs = defaultdict(dict), {}, []

    def arc(tail, head, option, leg):
        signs[tail][len(legs)] = 1
        if head:
            signs[head][len(legs)] = -1
        legs.append((option, leg))

    for key, one in model.classes.items():
        supply[key] = one.users
        for option in one.options:
            for branch in option.branches:
                routes, here = branch.routes, id(branch)
                lot = (here, "lot") if branch.onward else None
                arc(key, (here, "node", 1) if routes else None, option, TRIP)
                steps = zip(routes.links, routes.tails, routes.heads, strict=True) if routes else ()
                for leg, tail, head in steps:
                    arc((here, "node", tail), (here, "node", head) if head else lot, option, leg)
                for leg in branch.onward or ():
                    arc(lot, None, option, leg)
    cells = [(row, *entry) for row, arcs in enumerate(signs.values()) for entry in arcs.items()]
    rows, columns, values = zip(*cells, strict=True)
    return csr_array((values, (rows, columns))), [supply.get(node, 0) for node in signs], legs


def room(model):
    """The most people that every alternative can have, with as many spaces to spare.

    A logit sends somebody every way at any finite prices, and a searched lot never fills. So an equilibrium
    needs flows above 0 on all arcs that keep every limit with no ceiling, and stay below every pole.
    """
    balance, supply, legs = graph(model)
    loads = np.array([option.adds[:, leg] for option, leg in legs]).T
    most, spare = np.full(len(loads), np.inf), np.zeros(len(loads))
    for k, resource in enumerate(model.resources.values()):
        if isinstance(resource, Delay):
            most[k], spare[k] = resource.pole, 1
        elif isinstance(resource, Limit) and resource.ceiling is None:
            most[k] = resource.most
    # The variables are each arc's flow above the room, and then the room.
    found = linprog(
        [0] * len(legs) + [-1],
        A_ub=np.column_stack([loads, loads.sum(axis=1) + spare])[most < np.inf],
        b_ub=most[most < np.inf],
        A_eq=hstack([balance, balance.sum(axis=1)[:, None]]),
        b_eq=supply,
    )
    assert found.status in (0, 2), found.message  # solved, or infeasible
    return -found.fun if found.status == 0 else 0.0


def shift_to_preferred_prices(answer):
    """How far the sums of the queues, the markets' prices and the other prices are from those to report.

    Among prices that give the same flows, those have the least queues, then the highest market prices (paid
    ones first; the lowest, where there is no top), and then the least of the rest. A shift of prices changes
    no choice just if what it adds to each arc is the difference between numbers at the arc's two ends.
    """
    model, price, load = answer.model, answer.state[0], answer.load[0]
    limits = {k: one for k, one in enumerate(model.resources.values()) if isinstance(one, Limit)}
    full = {k: limit for k, limit in limits.items() if limit.most and abs(load[k] - limit.most) < 1e-3}
    if not full:
        return {}
    balance, _, legs = graph(model)
    borne = [
        [(o.suffers if x.price == "queue" else o.adds)[k, leg] for k, x in full.items()] for o, leg in legs
    ]
    unnoticed = hstack([csr_array(borne), -balance.T])
    bounds = [
        (min(x.floor - price[k], 0), None if x.ceiling is None else max(x.ceiling - price[k], 0))
        for k, x in full.items()
    ]
    bounds += [(None, None)] * balance.shape[0]
    keys = list(model.resources)

    def sort_of(k):
        name, _, place = keys[k]
        if full[k].price == "queue":
            return "queues"
        stated = model.rules.get(name, {}).get("price")
        is_market = stated == "paid" or (stated == "shadow" and place is None)  # as shared spaces are
        return full[k].price if is_market else "rest"

    sorts = [sort_of(k) for k in full]
    shifts, goals, reached = {}, [], []
    for sort in ("queues", "paid", "shadow", "rest"):
        summed = np.append(np.equal(sorts, sort), np.zeros(balance.shape[0]))
        for sign in (-1, 1) if sort in ("paid", "shadow") else (1,):
            earlier = (goals, reached) if goals else (None, None)
            # HiGHS's presolve can crash on these programs.
            found = linprog(
                sign * summed, *earlier, unnoticed, np.zeros(len(legs)), bounds, options={"presolve": False}
            )
            if found.status == 0:
                shifts[sort] = sign * found.fun
                goals.append(sign * summed)
                reached.append(found.fun + 1e-7)
                break
    return shifts
