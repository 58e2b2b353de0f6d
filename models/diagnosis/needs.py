"""What the people who cannot do without something scarce may take instead of each other.

Something is *scarce* if its use has a hard bound: a lot's spaces, or a market with no ceiling. A class is
*captive* if every way to its destination uses something scarce. Only captives can fail to fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from parkpermit.models.arrays import Floats, Ints
from parkpermit.models.choice.chain import Chain
from parkpermit.models.graphs import adjacency, reached_from
from parkpermit.models.limits import ResourceLimits
from parkpermit.models.resources import Resources


@dataclass(frozen=True, eq=False)
class Needs:
    """Captive classes with the same ways form a *crowd*. A way is the least that a choice of lot can use."""

    scarce: Ints  # resources
    crowd_of: Ints  # [row, holder]; -1 for a class that is not captive
    crowd: Ints  # for each way
    uses: sparse.csr_array  # [scarce, way]
    shares: Floats  # for each way, its share of its crowd when they last fitted; tried first the next time


def needs_of(chain: Chain, resources: Resources, limits: ResourceLimits) -> Needs | None:
    """None if no class is captive."""
    every = np.arange(resources.count)
    scarce = np.append(every[resources.delays.poles], every[resources.prices][np.isinf(limits.ceiling)])
    uses = resources.uses[scarce].tocsc()
    taken = uses.sum(axis=0)
    by_routes = taken[: chain.upper_legs.start].any()
    arcs = slice(0 if by_routes else chain.upper_arcs.start, None)
    free = taken[chain.leg[arcs]] == 0
    ends = (
        np.zeros(1, int) if by_routes else chain.entry_states[chain.entry_states < chain.nests.states.start]
    )
    has_free_way = reached_from(ends, chain.head[arcs][free], chain.tail[arcs][free], chain.states)
    captive = (chain.class_state >= 0) & ~has_free_way[chain.class_state]
    if not captive.any():
        return None

    owner, ways = _ways(chain, uses, taken if by_routes else None, chain.class_state[captive])
    # Equal ways have equal sums under any weights, and under random ones no others do.
    label = np.random.default_rng(0).random(len(scarce)) @ ways
    _, example, way = np.unique(label, return_index=True, return_inverse=True)
    choice_sets = [
        tuple(np.unique(own).tolist()) for own in np.split(way, np.flatnonzero(np.diff(owner)) + 1)
    ]
    number = {each: crowd for crowd, each in enumerate(dict.fromkeys(choice_sets))}
    crowd_of = np.full(captive.shape, -1)
    crowd_of[captive] = [number[each] for each in choice_sets]
    crowd = np.repeat(np.arange(len(number)), [len(each) for each in number])
    chosen = ways[:, example[np.concatenate(list(number))]].tocsr()
    return Needs(scarce, crowd_of, crowd, chosen, 1 / np.bincount(crowd)[crowd])


def _ways(
    chain: Chain, uses: sparse.csc_array, taken: Floats | None, classes: Ints
) -> tuple[Ints, sparse.csc_array]:
    """Each way's place in `classes`, in order, and its use. `taken` is given if routes use anything."""
    upper = np.arange(chain.upper_arcs.start, len(chain.tail))
    leaves = _selection(chain.tail[upper], chain.states).T.tocsr()  # [state, upper arc]
    modes = leaves[classes]
    owner, arc = (modes + modes @ _selection(chain.head[upper], chain.states) @ leaves).nonzero()
    sets_out = chain.head[upper[arc]] < chain.nests.states.start
    owner, arc = owner[sets_out], upper[arc[sets_out]]
    if taken is None:
        return owner, uses[:, chain.leg[arc]]
    entries, entry = np.unique(chain.head[arc], return_inverse=True)
    end_of, by_routes = _route_ends(chain, uses, taken, entries)
    position, end = _selection(end_of, len(entries)).T.tocsr()[entry].nonzero()
    return owner[position], uses[:, chain.leg[arc[position]]] + by_routes[:, end]


def _route_ends(
    chain: Chain, uses: sparse.csc_array, taken: Floats, entries: Ints
) -> tuple[Ints, sparse.csc_array]:
    """For each last arc in reach of an entry: the entry's position, and the least use on the way."""
    assert chain.routes
    commodity, found = chain.routes.commodity, []
    for own in np.unique(commodity[entries]):
        first, stop = np.searchsorted(commodity, [own, own + 1])
        arcs = np.arange(*np.searchsorted(chain.tail, [first, stop]))
        last, inner = arcs[chain.head[arcs] == 0], arcs[chain.head[arcs] > 0]
        credits, mine = taken[chain.leg[inner]], np.flatnonzero(commodity[entries] == own)
        graph = adjacency(chain.tail[inner] - first, chain.head[inner] - first, credits, stop - first)
        least = csgraph.dijkstra(graph, indices=entries[mine] - first)[:, chain.tail[last] - first]
        entry, end = np.nonzero(np.isfinite(least))
        # Before its last arc a route takes from one market only, so any leg that does so stands for all.
        dearest = chain.leg[inner[credits.argmax()]] if credits.any() else chain.leg[last[0]]
        amount = least[entry, end] / (taken[dearest] or 1.0)
        found.append((mine[entry], chain.leg[last[end]], np.full(len(end), dearest), amount))
    entry, last_leg, dearest, amount = (np.concatenate(column) for column in zip(*found, strict=True))
    return entry, sparse.csc_array(uses[:, last_leg] + uses[:, dearest] * amount)


def _selection(column: Ints, columns: int) -> sparse.csr_array:
    """A 1 in each row."""
    return sparse.csr_array(
        (np.ones(len(column)), column, np.arange(len(column) + 1)), (len(column), columns)
    )
