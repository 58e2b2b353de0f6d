"""Which prices to report, where a whole range of them clears the markets."""

import numpy as np
from scipy import sparse

from parkpermit.models.arrays import Flags, Floats, Ints, first_positions
from parkpermit.models.problem import Problem


def settle_prices(
    problem: Problem, prices: Floats, use: Floats, tolerance: float, may_tie: bool = True
) -> Floats:
    """The floor for every limit with room left, and one choice among prices that give the same flows.

    It has the highest sum of the markets' prices (the lowest, where there is no top), then the least sum of
    the lots' prices, and is then the most even.
    """
    limits = problem.limits
    # Only a price that is itself within tolerance is rounded off: a larger one is for the check to refuse.
    prices = np.where(
        (limits.size - use > tolerance) & (prices - limits.floor <= tolerance), limits.floor, prices
    )
    prices = np.where(
        (use - limits.size > tolerance) & (limits.ceiling - prices <= tolerance), limits.ceiling, prices
    )
    full = full_limits(problem, use, tolerance)
    if not (may_tie and len(full)):
        return prices
    strength, vectors = np.linalg.eigh(noticed(problem, full))
    ties = vectors[:, strength < 1e-9]
    if ties.size:
        # In units of the largest price, so that the programs' tolerances suit any currency.
        unit, floor, ceiling = prices.max() or 1.0, limits.floor[full], limits.ceiling[full]
        shifted = unit * _preferred(
            prices[full] / unit, ties, floor / unit, ceiling / unit, limits.market[full]
        )
        prices[full] = np.where(shifted - floor > 1e-9 * unit, np.minimum(shifted, ceiling), floor)
    return prices


def full_limits(problem: Problem, use: Floats, tolerance: float) -> Ints:
    """The limits whose prices could move without ceasing to clear."""
    limits = problem.limits
    return np.flatnonzero((np.abs(use - limits.size) <= tolerance) & (limits.floor < limits.ceiling))


def noticed(problem: Problem, limits: Ints) -> Floats:
    """A matrix G such that a shift d in these limits' prices changes no choice exactly if G d = 0."""

    def gram() -> Floats:
        live = problem.derived("differences", lambda: _differences(problem))[
            np.flatnonzero(problem.live_arcs)
        ]
        return (live.T @ live).toarray()

    return problem.derived("noticed", gram, (problem.users > 0).tobytes())[np.ix_(limits, limits)]


def _differences(problem: Problem) -> sparse.csr_array:
    """[arc, limit]: how much more is taken by way of the arc than by one fixed way on from its tail."""
    chain = problem.chain
    takes = problem.resources.takes.T.tocsr()[chain.leg]
    # Each state's lowest head is lower than itself, so following those arcs ends at state 0.
    fixed = np.lexsort((chain.head, chain.tail))[first_positions(chain.tail, chain.states)[1:-1]]
    ahead = sparse.vstack([sparse.csr_array((1, takes.shape[1])), takes[fixed]], format="csr")
    onward = np.append(0, chain.head[fixed])
    while onward.any():  # each round doubles the arcs that `ahead` covers
        ahead, onward = ahead + ahead[onward], onward[onward]
    return takes + ahead[chain.head] - ahead[chain.tail]


def _preferred(prices: Floats, ties: Floats, floor: Floats, ceiling: Floats, market: Flags) -> Floats:
    """The columns of `ties` are orthonormal directions in which the prices may move."""
    from scipy.linalg import null_space
    from scipy.optimize import linprog, minimize

    def bounds() -> tuple[Floats, Floats]:
        capped = np.isfinite(ceiling)
        room = np.append(prices - floor, (ceiling - prices)[capped])
        rows = np.vstack([-ties, ties[capped]])
        return np.where(np.abs(rows) > 1e-10, rows, 0.0), np.maximum(room, 0.0)

    for summed, signs in ((market, (-1, 1)), (~market, (1,))):
        slope = summed @ ties
        if np.abs(slope).max(initial=0.0) > 1e-9:
            tries = (linprog(sign * slope, *bounds(), bounds=(None, None)) for sign in signs)
            prices = prices + next((ties @ found.x for found in tries if found.status == 0), 0.0)
            ties = ties @ null_space(slope[None])
    if not ties.size:
        return prices
    rows, room = bounds()
    evenest = minimize(
        lambda move: (((prices + ties @ move) ** 2).sum() / 2, (prices + ties @ move) @ ties),
        np.zeros(ties.shape[1]),
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda move: room + 1e-12 - rows @ move, "jac": lambda _: -rows},
        options={"ftol": 1e-15},
    ).x
    return prices + ties @ evenest if (rows @ evenest <= room + 1e-9).all() else prices
