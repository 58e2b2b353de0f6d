"""The Jacobian of a large game with no routes, kept in sparse factors."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from parkpermit.models.arrays import Floats, Ints, totals
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.graphs import refilled
from parkpermit.solvers.jacobians.response import Response, Solver


class LayeredResponse(Response):
    """H = S + B M C. S is nearly diagonal, and is what the lowest layer's arcs use and face themselves.

    An *item* is a state of that layer, or a higher arc that meets a resource. B and C have the mean use and
    cost of each item, and M is how the items' flows answer to their costs; it has a small block for each class.
    """

    def __init__(self, game: Game, loading: Loading, flow: Floats, faces: sparse.csr_array) -> None:
        chain, uses, lowest = game.chain, game.resources.uses, game.chain.layers[0]
        self._game, weight = game, loading.chain.arc_scale * flow
        higher = game.derived("higher items", lambda: _higher_items(game))
        states, arcs = len(lowest.starts), lowest.arcs.stop
        shares = np.append(loading.chance[:arcs], np.ones(len(higher)))
        first = np.concatenate([lowest.starts, arcs + np.arange(len(higher) + 1)])
        mean = sparse.csr_array(
            (shares, np.append(np.arange(arcs), higher), first), (len(first) - 1, len(flow))
        )

        passing = totals(chain.tail, weight, chain.states)
        among = -sparse.diags_array(np.append(passing[lowest.states], np.zeros(len(higher))), format="csr")
        items = mean.shape[0]
        own_item = sparse.csr_array(
            (np.ones(len(higher)), (higher, states + np.arange(len(higher)))), (len(flow), items)
        )
        ahead = sparse.eye_array(
            1 + states, items, k=-1, format="csr"
        )  # [state, item]: the chance of meeting it
        for layer in chain.layers[1:]:
            met = own_item[layer.arcs] + ahead[chain.head[layer.arcs]]
            count = met.shape[0]
            chances = sparse.csr_array(
                (loading.chance[layer.arcs], np.arange(count), np.append(layer.starts, count))
            )
            here = chances @ met
            among += met.T @ (met * weight[layer.arcs, None]) - here.T @ (here * passing[layer.states, None])
            ahead = sparse.vstack([ahead, here], format="csr")

        weight[arcs:] = 0.0
        self._own = refilled(uses, uses.data * weight[uses.indices]) @ faces.T
        self._used, self._faced = uses @ mean.T, sparse.csr_array(among @ (mean @ faces.T))
        self.diagonal = np.maximum(self._own.diagonal() + (self._used * self._faced.T).sum(axis=1), 0.0)

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        if transposed:
            return rise @ self._own + rise @ self._used @ self._faced
        return self._own @ rise + self._used @ (self._faced @ rise)

    def solver(self, own: Floats, unit: Floats, accuracy: float, transposed: bool) -> Solver:
        scaling, items = sparse.diags_array(unit), self._faced.shape[0]
        # With M C U w as further unknowns the system stays sparse.
        system = sparse.block_array(
            [
                [sparse.diags_array(own) + scaling @ self._own @ scaling, scaling @ self._used],
                [self._faced @ scaling, -sparse.eye_array(items)],
            ],
            format="csc",
        )
        try:
            factors = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.001)
        except RuntimeError:  # singular, which the line search answers as it does any useless step
            return lambda right: np.full(len(right), np.nan)
        return lambda right: factors.solve(np.append(right, np.zeros(items)), "NT"[transposed])[: len(own)]


def _higher_items(game: Game) -> Ints:
    resources = game.resources
    meets = np.flatnonzero(resources.uses.sum(axis=0) + resources.faces.sum(axis=0))
    return meets[meets >= game.chain.layers[0].arcs.stop]
