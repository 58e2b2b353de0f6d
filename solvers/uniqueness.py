"""Whether other flows would be an equilibrium too, as they can where a scale is infinite."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.cheapest import on_legs
from parkpermit.solvers.equilibrium import Equilibrium

_TIE = 1e-7  # of the mean person's cost
_MOST_SWITCHES, _MOST_STEPS = 20_000, 1000


def loose_flows(found: Equilibrium, tolerance: float) -> Iterator[str]:
    """People may switch among tied alternatives, so long as no rising delay and no priced limit notices."""
    problem, resources = found.problem, found.problem.resources
    loads, prices = found.unknowns[resources.loads], found.unknowns[resources.prices]
    rising = problem.delays.minutes(loads + problem.delays.size) > problem.delays.minutes(loads)
    pinned = resources.uses[np.flatnonzero(np.append(rising, prices > problem.limits.floor))]
    # A switch moves a reported flow if it moves their sum under random weights.
    random, legs = np.random.default_rng(0), problem.legs
    links = random.random(len(problem.network.periods) * len(problem.network.links.tail))
    rewards = {
        "links": problem.per_person(links),
        "modes and periods": random.random(problem.chain.legs) * legs.is_trip,
    }
    switches = _switches(found, tolerance)
    noticed = sparse.csc_array(switches @ pinned.T)
    ridge = 1e-9 * sparse.eye_array(noticed.shape[1])
    factors = splu(sparse.csc_array(noticed.T @ noticed + ridge), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

    def is_loose(reward: Floats) -> bool:
        left = switches @ reward
        for _ in range(2):
            left = left - noticed @ factors.solve(left @ noticed)
        return bool(np.abs(left).max(initial=0.0) > 1e-4)

    if loose := [name for name, reward in rewards.items() if is_loose(reward)]:
        yield (
            f"The flows by {' and by '.join(loose)} may not be unique: at an infinite scale some "
            "alternatives tie, and no congestion or limit decides between them. These flows are one "
            "equilibrium of several with the same least costs. A large finite scale would split the ties."
        )


def _switches(found: Equilibrium, tolerance: float) -> sparse.csr_array:
    """[switch, leg]: the change in flows as a person leaves the usual ways for an arc that ties with them."""
    chain, loading, flow = found.problem.chain, found.loading, found.arc_flow
    passing = np.bincount(chain.tail, flow, chain.states)[chain.tail]
    typical = found.leg_flow @ np.abs(loading.cost) / (found.problem.users.sum() or 1.0)
    tied = (loading.regret <= _TIE * typical) | (flow > max(tolerance, 1e-3))
    arc = np.flatnonzero(chain.sharp_arcs & tied & (passing > tolerance) & (loading.chance < 1 - 1e-9))
    arc = arc[:: 1 + len(arc) // _MOST_SWITCHES]

    def one_at(column: np.ndarray, size: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(arc)), column, np.arange(len(arc) + 1)), (len(arc), size))

    taken = np.flatnonzero(loading.chance > 1e-12)
    leave = sparse.csr_array((loading.chance[taken], (chain.tail[taken], taken)), (chain.states, len(flow)))
    onward = sparse.csr_array((leave.data, chain.head[leave.indices], leave.indptr), (chain.states,) * 2)
    people = one_at(chain.head[arc], chain.states) - one_at(chain.tail[arc], chain.states)
    passed = [people]
    while people.nnz and len(passed) < _MOST_STEPS:
        people = people @ onward
        people.data[np.abs(people.data) < 1e-12] = 0.0
        people.eliminate_zeros()
        passed.append(people)
    parts = [part.tocoo() for part in passed]
    row, state, amount = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("row", "col", "data")
    )
    total = sparse.csr_array((amount, (row, state)), passed[0].shape)
    switches = on_legs(chain, sparse.csr_array(total @ leave + one_at(arc, len(flow))))
    switches.sum_duplicates()
    # A round trip that takes no time, as through a centroid, is no alternative.
    return switches[np.flatnonzero((switches < -1e-9).sum(axis=1))]
