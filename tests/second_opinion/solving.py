"""The loads and prices that people's choices reproduce, and whether there are any."""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

from .options import TRIP, Delay, Limit

LENGTHS = 0.6 ** np.arange(6)  # of a Newton step; where none does well, the best damped step is taken
DAMPINGS = np.geomspace(1e-3, 1e3, 14)


def solve(model, known=None, start=None):
    """From empty roads and no prices, unless there is a start. Raises if it does not get there.

    `known` and `start` give unknowns by resource. Those that are known stay, whatever gap they leave.
    """
    known = known or {}
    state = np.array([((start or {}) | known).get(key, 0.0) for key in model.resources], float)
    free = np.array([key not in known for key in model.resources], bool)
    for crowd in (1,) if start else (0.5, 0.75, 0.9, 1):  # the town fills by stages
        answer = newton(model, state, free, crowd, tolerance=1e-8 if crowd == 1 else 1)
        state = answer.state[0]
    if not (miss := abs(answer.gap[0, free]).max(initial=0)) < 1e-5:
        raise ArithmeticError(f"the second opinion stopped {miss:g} from an equilibrium")
    return answer


def newton(model, state, free, crowd, tolerance):
    def respond(points):
        states = np.tile(state, (len(points), 1))
        states[:, free] = points
        with np.errstate(all="ignore"):
            try:
                return model.respond(states, crowd)
            except np.linalg.LinAlgError:
                raise ArithmeticError("the second opinion's sum over routes has no value") from None

    z, recent, slopes = state[free], [], np.eye(1)
    answer = respond(z[None])
    for _ in range(80):
        gap = answer.gap[0, free]
        if not abs(gap).max(initial=0) > tolerance:
            break
        h = 1e-7 * (1 + abs(z))
        moved = respond(np.vstack([z, z + np.diag(h)])).gap[:, free]
        slopes, recent = (moved[1:] - moved[0]).T / h, [*recent[-4:], np.linalg.norm(gap)]
        step = np.linalg.lstsq(slopes, -gap, rcond=1e-8)[0]
        damped = [np.linalg.solve(slopes + damping * np.eye(len(z)), -gap) for damping in DAMPINGS]
        trials = np.maximum(z + np.vstack([np.outer(LENGTHS, step), *damped]), 0)
        norms = np.nan_to_num(np.linalg.norm(respond(trials).gap[:, free], axis=1), nan=np.inf)
        good = norms[: len(LENGTHS)] < max(recent) * (1 - 0.1 * LENGTHS)
        z = trials[np.argmax(good) if good.any() else np.argmin(norms)]
        answer = respond(z[None])
    answer.unique = np.linalg.svd(slopes, compute_uv=False)[-1] > 1e-4
    return answer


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


def room(model):
    """A linear program: the most people that every alternative can have, with as many spaces to spare.

    A logit sends somebody every way at any finite prices, and a searched lot never fills. So an equilibrium
    needs flows above 0 on all arcs that keep every limit with no ceiling, and stay below every pole.
    """
    balance, supply, uses = defaultdict(dict), {}, []  # by node, the arcs out (+1) and in (-1)

    def arc(tail, head, use):
        balance[tail][len(uses)] = 1
        if head:
            balance[head][len(uses)] = -1
        uses.append(use)

    for key, one in model.classes.items():
        supply[key] = one.users
        for option in one.options:
            for branch in option.branches:
                routes, here = branch.routes, id(branch)
                lot = (here, "lot") if branch.onward else None
                arc(key, (here, "node", 1) if routes else None, option.adds[:, TRIP])
                for leg, tail, head in (
                    zip(routes.links, routes.tails, routes.heads, strict=True) if routes else ()
                ):
                    arc((here, "node", tail), (here, "node", head) if head else lot, option.adds[:, leg])
                for leg in branch.onward or ():
                    arc(lot, None, option.adds[:, leg])

    cells = [(row, *entry) for row, arcs in enumerate(balance.values()) for entry in arcs.items()]
    rows, columns, signs = zip(*cells, strict=True)
    # The variables are each arc's flow above the room, and then the room.
    with_room = csr_array(
        (np.ones(2 * len(uses)), ([*range(len(uses))] * 2, [*range(len(uses)), *[len(uses)] * len(uses)]))
    )
    loads, most = np.array(uses).T @ with_room, np.full(len(model.resources), np.inf)
    for k, resource in enumerate(model.resources.values()):
        if isinstance(resource, Delay):
            most[k] = resource.pole
            loads[k, -1] += 1
        elif isinstance(resource, Limit) and resource.ceiling is None:
            most[k] = resource.most
    found = linprog(
        [0] * len(uses) + [-1],
        A_ub=loads[most < np.inf],
        b_ub=most[most < np.inf],
        A_eq=csr_array((signs, (rows, columns))) @ with_room,
        b_eq=[supply.get(node, 0) for node in balance],
    )
    assert found.status in (0, 2), found.message  # solved, or infeasible
    return -found.fun if found.status == 0 else 0.0
