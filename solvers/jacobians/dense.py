"""The whole Jacobian as an array, for a small game."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs

from parkpermit.models.arrays import Floats, Ints, totals
from parkpermit.models.equilibrium.chain import Chain
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.graphs import refilled
from parkpermit.solvers.jacobians.response import Response, Solver


class _ByArc(NamedTuple):
    """A matrix [resource, leg] as entries over the arcs."""

    resource: Ints
    arc: Ints
    by_head: sparse.csr_array  # each entry in the column of its arc's head

    @classmethod
    def of(cls, by_leg: sparse.csr_array, chain: Chain) -> "_ByArc":
        by_arc = by_leg[:, chain.leg]
        resource = np.repeat(np.arange(by_arc.shape[0]), np.diff(by_arc.indptr))
        entries = by_arc.data, chain.head[by_arc.indices], by_arc.indptr
        return cls(resource, by_arc.indices, sparse.csr_array(entries, (by_arc.shape[0], chain.states)))

    def ahead(self, loading: Loading) -> Floats:
        """[state, resource]: the expected sum from each state on."""
        chain, count = loading.chain, self.by_head.shape[0]
        cell = chain.tail[self.arc] * count + self.resource
        amount = loading.chance[self.arc] * self.by_head.data
        return loading.accumulate(totals(cell, amount, chain.states * count).reshape(chain.states, count))

    def times(self, weight: Floats, by_state: Floats) -> Floats:
        return refilled(self.by_head, self.by_head.data * weight[self.arc]) @ by_state


class DenseResponse(Response):
    """All of H, from one sweep that carries every resource's expected use."""

    def __init__(self, game: Game, loading: Loading, flow: Floats, faces: sparse.csr_array) -> None:
        chain, resources = game.chain, game.resources
        weight, entries = loading.chain.arc_scale * flow, chain.entry_states
        used = game.derived("uses by arc", lambda: _ByArc.of(resources.uses, chain))
        used_ahead = faced_ahead = used.ahead(loading)
        if faces is resources.faces and resources.symmetric:
            cross = used.times(weight, used_ahead)
            cross = cross + cross.T
        else:
            make = partial(_ByArc.of, faces, chain)
            faced = game.derived("faces by arc", make) if faces is resources.faces else make()
            faced_ahead = faced.ahead(loading)
            cross = used.times(weight, faced_ahead) + faced.times(weight, used_ahead).T
        # The sum over arcs of weight * g h', g and h being what is used and faced on the arc and ahead of its
        # head, less that ahead of its tail. Inside one commodity most of the terms cancel.
        net = (totals(chain.head, weight, chain.states) - totals(chain.tail, weight, chain.states))[entries]
        self.matrix = cross + used_ahead[entries].T @ (net[:, None] * faced_ahead[entries])
        pairs = partial(_pairs, resources.uses, faces)
        cell, leg, product = game.derived("pairs", pairs) if faces is resources.faces else pairs()
        on_one_leg = totals(cell, product * chain.by_leg(weight)[leg], self.matrix.size)
        self.matrix += on_one_leg.reshape(self.matrix.shape)
        self.diagonal = np.maximum(self.matrix.diagonal(), 0.0)

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        return rise @ self.matrix if transposed else self.matrix @ rise

    def solver(self, own: Floats, unit: Floats, accuracy: float, transposed: bool) -> Solver:
        return dense_solver(unit[:, None] * self.matrix * unit, own, transposed)


def dense_solver(matrix: Floats, own: Floats, transposed: bool) -> Solver:
    """For matrix + diag(own). The matrix is overwritten."""
    if not len(own):
        return lambda right: right
    matrix.flat[:: len(own) + 1] += own
    factors, pivots, _ = dgetrf(matrix.T, overwrite_a=True)
    return lambda right: dgetrs(factors, pivots, right, trans=not transposed)[0]


def _pairs(uses: sparse.csr_array, faces: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """For each leg, and each resource used with each one faced: H's cell, the leg, the product."""
    used = uses.tocoo()
    faced = faces.T.tocsr()[used.col].tocoo()
    cell = used.row[faced.row].astype(np.intp) * uses.shape[0] + faced.col
    return cell, used.col[faced.row], used.data[faced.row] * faced.data
