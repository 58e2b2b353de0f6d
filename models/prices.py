"""Which prices to report, where a whole range of them clears the markets."""

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.models.problem import Problem


def settle_prices(problem: Problem, prices: Floats, slack: Floats, tolerance: float) -> Floats:
    """Zero for every limit with room left. Of the prices that give the same choices as these, the
    market's highest (or its lowest, where there is no top), and then the lots' lowest.
    """
    tight = slack <= tolerance
    # Only a price that is itself within tolerance is rounded off: a larger one is for the check to refuse.
    prices = np.where(~tight & (prices <= tolerance), 0.0, np.maximum(prices, 0.0))
    if not tight.any():
        return prices
    menus = problem.outcomes.menus[0][problem.outcomes.in_use(problem.users)[0]]
    menu, outcome = np.nonzero(menus)
    pairs = np.unique(menus.argmax(axis=1)[menu] * menus.shape[1] + outcome)
    paid = problem.outcomes.uses.toarray()[tight].T
    # A shift in prices goes unnoticed if it changes no difference between two outcomes on one menu.
    differences = paid[pairs // menus.shape[1]] - paid[pairs % menus.shape[1]]
    if np.linalg.eigvalsh(differences.T @ differences)[0] > 1e-8:
        return prices
    from scipy.optimize import linprog

    def best_shift(objective: Floats, bounds: Floats) -> Floats | None:
        found = linprog(objective, A_eq=differences, b_eq=np.zeros(len(differences)), bounds=bounds)
        return found.x if found.status == 0 else None

    # In units of the largest price, so that the linear program's tolerances suit any currency.
    unit = prices.max() or 1.0
    bounds = np.column_stack([-prices[tight] / unit, np.full(tight.sum(), np.inf)])
    if problem.resources.has_market and tight[-1]:
        market = np.eye(len(bounds))[-1]
        shift = best_shift(-market, bounds)
        shift = best_shift(market, bounds) if shift is None else shift
        bounds[-1] = 0.0 if shift is None else shift[-1]
    shift = best_shift(np.ones(len(bounds)), bounds)
    if shift is not None:
        shifted = prices[tight] + unit * shift
        prices[tight] = np.where(shifted > 1e-12 * unit, shifted, 0.0)
    return prices
