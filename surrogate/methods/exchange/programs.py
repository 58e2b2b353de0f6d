"""The best allocation for the Gini coefficient at frozen costs under rotation, by linear programming.

A row's value is then linear in its permits, and the coefficient is a sum of absolute values of linear terms
over a linear term. Money is in units of the largest value, so that the solver's tolerances suit any currency.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from parkpermit.models.arrays import Floats, Ints
from parkpermit.surrogate.allocations.space import Space
from parkpermit.surrogate.methods.exchange.descent import better, descend
from parkpermit.surrogate.methods.exchange.frozen import NO_VALUE, FrozenEquity

MOST_ROWS, MOST_ROWS_WHOLE = 600, 30
_MOST_NODES = 2000  # a limit on work, not on time, so that the answer is the same on any machine


class Optimum(NamedTuple):
    permits: Ints
    bound: float  # no allocation is lower at these costs


def best_rotation(frozen: FrozenEquity, space: Space, whole: bool = True) -> Optimum | None:
    """The linear program's answer, rounded; and with `whole`, on a few rows, the mixed-integer program's.

    None if there are too many rows, or if the coefficient is nowhere defined.
    """
    if space.size > MOST_ROWS:
        return None
    program = _Program(frozen, space)
    relaxed = list(filter(None, map(program.fractional, (1, -1))))
    if not relaxed:
        return None
    bound, fractional = min(relaxed, key=lambda each: each[0])
    permits = descend(frozen, space, space.repair(fractional)[0], breadth=400)
    gini = frozen(permits[None])[0]
    while whole and space.size <= MOST_ROWS_WHOLE and bound < gini < NO_VALUE:
        # Dinkelbach's method: an allocation is below g exactly if differences - g * total is negative.
        found, least = program.whole(gini, permits)
        if program.least_mean > 0:
            bound = max(bound, gini + min(least, 0.0) / program.least_mean)
        if not better(after := frozen(found[None])[0], gini):
            break
        permits, gini = found, after
        if program.mean_is_fixed:
            break
    return Optimum(permits, max(0.0, min(bound, gini)))


class _Program:
    """Linear forms act on the allocation with a 1 appended."""

    def __init__(self, frozen: FrozenEquity, space: Space) -> None:
        self._space = space
        unit, share = np.abs(frozen.values).max() or 1.0, frozen.users / frozen.users.sum()
        values = sparse.hstack([sparse.diags_array(frozen.slope), frozen.values[:, :1]], format="csr") / unit
        one, other = np.nonzero(np.triu(np.outer(share, share), 1))
        self._differences, self._weights = values[one] - values[other], share[one] * share[other]
        # The absolute Gini is the same ratio, over a constant.
        self._mean = np.append(np.zeros(space.size), 1 / unit) if frozen.absolute else share @ values
        # The mean's range, with the total as the only limit.
        slopes = self._mean[:-1][space.width > 0] if space.width.any() else np.zeros(1)
        base = self._mean @ np.append(space.lower, 1)
        ends = base + (space.total - space.lower.sum()) * np.array([slopes.min(), slopes.max()])
        self._signs = set(np.sign(ends).tolist())
        self.least_mean = float(np.abs(ends).min()) if len(self._signs) == 1 else 0.0
        self.mean_is_fixed = np.ptp(ends) <= 1e-9 * self.least_mean

    def fractional(self, sign: int) -> tuple[float, Floats] | None:
        """The least coefficient among fractional allocations whose mean has this sign, and where it is.

        Dividing through by the mean (Charnes and Cooper) gives a linear program. We solve its dual, which
        has a constraint for each row where the program itself has two for each pair of rows.
        """
        from scipy.optimize import linprog

        if sign not in self._signs:
            return None
        space = self._space
        sums = np.vstack([np.eye(space.size), space.members.T, np.ones(space.size)])
        least = np.concatenate([space.lower, space.least, [space.total]])
        most = np.concatenate([space.upper, space.most, [space.total]])
        limits = sparse.csr_array(np.block([[sums, -most[:, None]], [-sums, least[:, None]]]))
        scale = len(self._weights) or 1
        columns = sparse.vstack([-self._differences, -limits, sign * self._mean[None]]).T
        bounds = np.vstack(
            [np.outer(self._weights * scale, [-1, 1]), np.tile([0, np.inf], (limits.shape[0] + 1, 1))]
        )
        gain = np.append(np.zeros(len(bounds) - 1), -1.0)
        found = linprog(gain, A_eq=columns, b_eq=np.zeros(space.size + 1), bounds=bounds, method="highs-ipm")
        if found.status != 0 or not found.eqlin.marginals[-1]:
            return (0.0, space.lower + 0.0) if found.status == 0 else None
        return -found.fun / scale, found.eqlin.marginals[:-1] / found.eqlin.marginals[-1]

    def whole(self, gini: float, start: Ints) -> tuple[Ints, float]:
        """Minimises differences - gini * |mean|, on `start`'s side of zero. Gives a lower bound on it too."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        space, pairs, scale = self._space, len(self._weights), 1e4
        mean = self._mean * np.sign(self._mean @ np.append(start, 1))
        sums = np.vstack([space.members.T, np.ones(space.size)])
        slack, differences = sparse.eye_array(pairs), self._differences * scale
        constraints = [
            LinearConstraint(sparse.hstack([differences, -slack, slack]), 0, 0),
            LinearConstraint(
                np.pad(sums, ((0, 0), (0, 1 + 2 * pairs))),
                np.append(space.least, space.total),
                np.append(space.most, space.total),
            ),
        ]
        bounds = Bounds(
            np.concatenate([space.lower, [1], np.zeros(2 * pairs)]),
            np.concatenate([space.upper, [1], np.full(2 * pairs, np.inf)]),
        )
        found = milp(
            np.concatenate([-gini * mean * scale, self._weights, self._weights]),
            constraints=constraints,
            integrality=np.arange(space.size + 1 + 2 * pairs) <= space.size,
            bounds=bounds,
            options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.0},
        )
        if found.x is None:
            return start, -np.inf
        return space.repair(np.round(found.x[: space.size]))[0], found.mip_dual_bound / scale
