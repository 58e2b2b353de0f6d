"""How the use of resources answers to their costs: the exact Jacobian of the loading.

It is minus the scale times the covariance of use, summed over the states of the chain. Costs are in
currency, a delay's minutes being priced at one reference value of time. The matrix is symmetric when
all drivers share that value.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from parkpermit.models.arrays import Flags, Floats, totals
from parkpermit.models.choice.loading import Loading
from parkpermit.models.graphs import refilled
from parkpermit.models.problem import Problem

_MOST_DENSE_ENTRIES = 1_500_000  # states times resources


class Response:
    """The matrix H: costs that rise by y make use fall by H y."""

    diagonal: Floats  # of H, or an estimate of it

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        raise NotImplementedError

    def _solve_scaled(
        self, own: Floats, unit: Floats, right: Floats, accuracy: float, transposed: bool
    ) -> Floats:
        """Solves (diag(own) + U H U) w = right, U being diag(unit)."""
        raise NotImplementedError

    def balance(
        self,
        excess: Floats,
        slope: Floats,
        damping: Floats,
        accuracy: float = 1e-11,
        transposed: bool = False,
    ) -> Floats:
        """The rise in costs that takes up an excess of use: the y of (damping / slope + H) y = excess.

        A delay has its slope and a damping of 1. A price has a slope of 1, or of 0 to hold it still.
        """
        size = damping + slope * self.diagonal
        unit = np.sqrt(slope / size)
        return unit * self._solve_scaled(damping / size, unit, unit * excess, accuracy, transposed)


class DenseResponse(Response):
    """All of H, from one sweep that carries every resource's expected use."""

    def __init__(self, problem: Problem, loading: Loading, flow: Floats) -> None:
        chain, resources = problem.chain, problem.resources
        resource, arc = resources.arc_uses
        count = resources.count
        at_tail = totals(chain.tail[arc] * count + resource, loading.chance[arc], chain.states * count)
        ahead = loading.accumulate(at_tail.reshape(chain.states, count))

        def covariance(weight: Floats) -> Floats:
            # The sum over arcs of weight * g g', g being the arc's own use plus the use ahead of its
            # head, less that ahead of its tail. Inside one commodity most of the terms cancel.
            cross = refilled(resources.use_by_head, weight[arc]) @ ahead
            net = totals(chain.head, weight, chain.states) - totals(chain.tail, weight, chain.states)
            entries = ahead[chain.entry_states]
            together = resources.joint_use(totals(chain.item, weight, resources.items))
            return together + cross + cross.T + entries.T @ (net[chain.entry_states, None] * entries)

        weight = loading.scale[chain.tail] * flow
        self.matrix = covariance(weight)
        if resources.mixed_values_of_time:
            self.matrix[:, resources.loads] = covariance(weight * resources.impatience)[:, resources.loads]
        self.diagonal = np.maximum(self.matrix.diagonal(), 0.0)

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        return rise @ self.matrix if transposed else self.matrix @ rise

    def _solve_scaled(
        self, own: Floats, unit: Floats, right: Floats, accuracy: float, transposed: bool
    ) -> Floats:
        scaled = unit[:, None] * (self.matrix.T if transposed else self.matrix) * unit
        scaled.flat[:: len(own) + 1] += own
        return np.linalg.solve(scaled, right)


class MatrixFreeResponse(Response):
    """Products with H, each a sweep back and a sweep forward over the chain."""

    def __init__(self, problem: Problem, loading: Loading, flow: Floats) -> None:
        self._resources, self._loading, self._flow = problem.resources, loading, flow
        # The variance of a link's use is below its mean, by a factor that differs from link to link.
        self.diagonal = 0.25 * problem.resources.use(loading.scale[problem.chain.tail] * flow)

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        resources = self._resources
        if transposed:
            return -resources.exposure(self._loading.respond(self._flow, rise @ resources.incidence))
        return -resources.use(self._loading.respond(self._flow, resources.arc_cost_change(rise)))

    def _solve_scaled(
        self, own: Floats, unit: Floats, right: Floats, accuracy: float, transposed: bool
    ) -> Floats:
        operator = LinearOperator(
            (len(own), len(own)), lambda w: own * w + unit * self.fall(unit * w, transposed), dtype=float
        )
        # An unfinished solve is still a step worth trying; the line search and the check judge it.
        return gmres(operator, right, rtol=accuracy, restart=400, maxiter=1 if accuracy > 1e-9 else 4)[0]


def response_at(problem: Problem, loading: Loading, flow: Floats, dense: bool | None = None) -> Response:
    if dense is None:
        dense = problem.chain.states * problem.resources.count <= _MOST_DENSE_ENTRIES
    return (DenseResponse if dense else MatrixFreeResponse)(problem, loading, flow)


def slopes(problem: Problem, levels: Floats, moving_prices: Flags) -> Floats:
    """The `slope` of `Response.balance`: currency per person for a delay, 1 or 0 for a price."""
    resources = problem.resources
    return np.append(resources.per_minute * problem.delays.slope(levels[resources.loads]), moving_prices)
