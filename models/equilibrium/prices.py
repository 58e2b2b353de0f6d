"""Which prices to report, where a whole range of them clears the markets."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from parkpermit.models.arrays import Floats, Ints, alike_rows
from parkpermit.models.equilibrium.chain import Chain
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.limits import Limits
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.graphs import reached_from

_MOST_DOUBLINGS = 24


def settle_prices(
    game: Game,
    prices: Floats,
    use: Floats,
    tolerance: float,
    may_tie: bool = True,
    loading: Loading | None = None,
) -> Floats:
    """The floor for every limit with room left, and one choice among prices that give the same flows.

    It has the least queues; then the highest sum of the markets' prices (the lowest, where there is no top),
    paid ones first; then the least sum of the other prices; and is then the most even. A sharp game needs its
    `loading`.
    """
    limits = game.limits
    # Only a price that is itself within tolerance is rounded off: a larger one is for the check to refuse.
    prices = np.where(
        (limits.size - use > tolerance) & (prices - limits.floor <= tolerance), limits.floor, prices
    )
    prices = np.where(
        (use - limits.size > tolerance) & (limits.ceiling - prices <= tolerance), limits.ceiling, prices
    )
    full = full_limits(game, use, tolerance)
    if not (may_tie and len(full)):
        return prices
    regret: Floats
    if loading is None:
        gram = noticed(game, full)
        unused = sparse.csr_array((0, len(full)))
        regret = np.zeros(0)
    else:
        gram, unused, regret = _noticed_sharply(game, loading, full, tolerance)
    strength, vectors = np.linalg.eigh(gram)
    ties = vectors[:, strength < 1e-9]
    if ties.size:
        # In units of the largest price, so that the programs' tolerances suit any currency.
        unit, floor, ceiling = prices.max() or 1.0, limits.floor[full], limits.ceiling[full]
        capped = np.flatnonzero(np.isfinite(ceiling))
        each = sparse.eye_array(len(full), format="csr")
        rows = sparse.vstack([-each, each[capped], -unused], format="csr")
        room = np.concatenate([prices[full] - floor, (ceiling - prices[full])[capped], regret])
        shifted = unit * _preferred(prices[full] / unit, ties, rows, room / unit, limits.take(full))
        prices[full] = np.where(shifted - floor > 1e-9 * unit, np.minimum(shifted, ceiling), floor)
    return prices


def full_limits(game: Game, use: Floats, tolerance: float) -> Ints:
    """The limits whose prices could move without ceasing to clear."""
    limits = game.limits
    return np.flatnonzero((np.abs(use - limits.size) <= tolerance) & (limits.floor < limits.ceiling))


def noticed(game: Game, limits: Ints) -> Floats:
    """A matrix G such that a shift d in these limits' prices changes no logit choice exactly if G d = 0."""

    def gram() -> Floats:
        live = _differences(game.chain, game.resources.bears[limits])[0][np.flatnonzero(game.live_arcs)]
        live = live[alike_rows(live)[0]]
        return (live.T @ live).toarray()

    return game.derived("noticed", gram, (game.users > 0).tobytes() + limits.tobytes())


def without_needless_queues(game: Game) -> Limits:
    """A queue stays at 0 where a price in money keeps the same use within its size."""
    limits, chain = game.limits, game.chain
    keeps = ~limits.queue & np.isinf(limits.ceiling)
    if not (limits.queue.any() and keeps.any()):
        return limits
    # Two limits count the same, whatever people choose, if they agree under random weights.
    by_arc, by_state = _differences(chain, game.resources.takes)
    random = np.random.default_rng(0)
    label = (
        random.random(len(chain.tail)) @ by_arc + game.at_states(random.random(game.users.shape)) @ by_state
    )
    keepers, ceiling = np.flatnonzero(keeps), limits.ceiling.copy()
    for queue in np.flatnonzero(limits.queue):
        alike = np.isclose(label[keepers], label[queue], rtol=1e-11, atol=0)
        if (limits.size[keepers[alike]] <= limits.size[queue] * (1 + 1e-12)).any():
            ceiling[queue] = 0.0
    return replace(limits, ceiling=ceiling)


def _differences(
    chain: Chain, by_leg: sparse.csr_array, rank: Floats | None = None
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """[arc, limit]: how much more is met by way of the arc than by one fixed way on from its tail; and
    [state, limit]: how much is met on that way. It takes the arcs of least `rank`.
    """
    met = by_leg.T.tocsr()[chain.leg]
    # Each state's lowest head is lower than itself, so following those arcs ends at state 0.
    order = (chain.head, chain.tail) if rank is None else (chain.head, rank, chain.tail)
    fixed = np.lexsort(order)[chain.first_arc[1:-1]]
    ahead = sparse.vstack([sparse.csr_array((1, met.shape[1])), met[fixed]], format="csr")
    onward = np.append(0, chain.head[fixed])
    for _ in range(_MOST_DOUBLINGS):  # each round doubles the arcs that `ahead` covers
        if onward.any():
            ahead, onward = ahead + ahead[onward], onward[onward]
    return met + ahead[chain.head] - ahead[chain.tail], ahead


def _noticed_sharply(
    game: Game, loading: Loading, full: Ints, tolerance: float
) -> tuple[Floats, sparse.csr_array, Floats]:
    """G, for the arcs in use; and for the sharp arcs that are not, the differences and what they may lose."""
    chain, flow = game.chain, loading.flows(game.arrivals)
    taken = ~chain.sharp_arcs | (flow > tolerance)
    starts = np.flatnonzero(game.arrivals)
    taken &= reached_from(starts, chain.tail[taken], chain.head[taken], chain.states)[chain.tail]
    rank = np.where(chain.sharp_arcs, -loading.chance, 0.0)
    differences = _differences(chain, game.resources.bears[full], rank)[0]
    in_use = differences[np.flatnonzero(taken)]
    unused = np.flatnonzero(chain.sharp_arcs & ~taken & game.live_arcs & (np.diff(differences.indptr) > 0))
    return (in_use.T @ in_use).toarray(), differences[unused], np.maximum(loading.regret[unused], 0.0)


def _preferred(prices: Floats, ties: Floats, rows: sparse.csr_array, room: Floats, limits: Limits) -> Floats:
    """The columns of `ties` are orthonormal directions in which prices may move by d, if rows d <= room."""
    from scipy.linalg import null_space
    from scipy.optimize import linprog, minimize

    first = prices

    def bounds() -> tuple[Floats, Floats]:
        along = rows @ ties
        along[np.abs(along) < 1e-10] = 0.0
        binding = along.any(axis=1)
        return along[binding], np.maximum(room - rows @ (prices - first), 0.0)[binding]

    least, highest_or_least = (1,), (-1, 1)
    others = ~limits.queue & ~limits.market
    for summed, signs in (
        (limits.queue, least),
        (limits.market & limits.paid, highest_or_least),  # or a cap of its size would take half its price
        (limits.market & ~limits.paid, highest_or_least),
        (others, least),
    ):
        slope = summed @ ties
        if np.abs(slope).max(initial=0.0) > 1e-9:
            tries = (linprog(sign * slope, *bounds(), bounds=(None, None)) for sign in signs)
            prices = prices + next((ties @ found.x for found in tries if found.status == 0), 0.0)
            ties = ties @ null_space(slope[None])
    if not ties.size:
        return prices
    along, left = bounds()
    evenest = minimize(
        lambda move: (((prices + ties @ move) ** 2).sum() / 2, (prices + ties @ move) @ ties),
        np.zeros(ties.shape[1]),
        jac=True,
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda move: left + 1e-12 - along @ move,
            "jac": lambda _: -along,
        },
        options={"ftol": 1e-15},
    ).x
    return prices + ties @ evenest if (along @ evenest <= left + 1e-9).all() else prices
