"""The Jacobian of a choice among a few paths for each trip, which is sparse: paths differ in few links."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse.linalg import splu

from parkpermit.models.arrays import Floats, Ints, alike_rows, totals
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.solvers.jacobians.dense import dense_solver
from parkpermit.solvers.jacobians.response import Response, Solver

PATHS = "path"  # the name of such a layer, which is the lowest
_MOST_DENSE = 2500  # resources in which any paths differ
_NEGLIGIBLE = 1e-4  # of a resource's own entry on the diagonal


def has_paths(game: Game) -> bool:
    return game.chain.layers[0].name == PATHS


def has_paths_alone(game: Game) -> bool:
    """Whether nothing else is chosen."""
    chain, paths = game.chain, game.chain.layers[0]
    one_arc_each = len(chain.tail) - paths.arcs.stop == chain.states - paths.states.stop
    return has_paths(game) and paths.arcs.start == 0 and one_arc_each


class _Detours(NamedTuple):
    """The paths that are not their trip's first. Many trips share one difference from that first path."""

    arc: Ints
    trip: Ints
    difference: Ints  # a row of the two matrices
    used: sparse.csr_array  # [difference, resource]
    faced: sparse.csr_array


class PathResponse(Response):
    """Of the lowest layer alone, with the number of people on each trip held."""

    def __init__(self, game: Game, loading: Loading, flow: Floats, faces: sparse.csr_array) -> None:
        if faces is game.resources.faces:
            detours = game.derived("detours", lambda: _detours(game, faces))
        else:
            detours = _detours(game, faces)
        self._symmetric = detours.faced is detours.used
        # Scale times flow times the covariance of the detours: diag(weight) - weight chance', trip by trip.
        weight = loading.chain.arc_scale[detours.arc] * flow[detours.arc]
        cells, differences = (detours.trip, detours.difference), detours.used.shape[0]
        shape = len(game.chain.layers[0].starts), differences
        weights, chances = (
            sparse.csr_array((part, cells), shape) for part in (weight, loading.chance[detours.arc])
        )
        covariance = sparse.diags_array(totals(detours.difference, weight, differences)) - weights.T @ chances
        self._matrix = sparse.csr_array(detours.used.T.tocsr() @ (covariance.tocsr() @ detours.faced))
        self.diagonal = np.maximum(self._matrix.diagonal(), 0.0)

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        return rise @ self._matrix if transposed else self._matrix @ rise

    def solver(self, own: Floats, unit: Floats, accuracy: float, transposed: bool) -> Solver:
        matrix = self._matrix
        row, column = np.repeat(np.arange(len(own)), np.diff(matrix.indptr)), matrix.indices
        value = unit[row] * matrix.data * unit[column]
        coupled = (
            totals(row, np.abs(value), len(own)) + totals(column, np.abs(value), len(own)) > _NEGLIGIBLE * own
        )
        kept = coupled[row] & coupled[column]
        number = np.cumsum(coupled) - 1
        count = int(coupled.sum())
        block = sparse.coo_array((value[kept], (number[row[kept]], number[column[kept]])), (count, count))
        solve = self._factored(block, own[coupled], transposed)

        def solved(right: Floats) -> Floats:
            answer = right / own
            answer[coupled] = solve(right[coupled])
            return answer

        return solved

    def _factored(self, block: sparse.coo_array, own: Floats, transposed: bool) -> Solver:
        if len(own) > _MOST_DENSE:
            factors = splu(
                (block + sparse.diags_array(own)).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.001
            )
            return lambda right: factors.solve(right, "T" if transposed else "N")
        if self._symmetric and len(own):
            whole = block.toarray()
            whole.flat[:: len(own) + 1] += own
            cholesky, failed = dpotrf(whole.T, lower=True, clean=False, overwrite_a=True)
            if not failed:
                return lambda right: dpotrs(cholesky, right, lower=True)[0]
        return dense_solver(block.toarray(), own, transposed)


def _detours(game: Game, faces: sparse.csr_array) -> _Detours:
    chain, layer, uses = game.chain, game.chain.layers[0], game.resources.uses
    later = np.flatnonzero(np.diff(layer.tail, prepend=-1) == 0)
    trip, legs = layer.tail[later], chain.leg[layer.arcs]

    def differences(by_leg: sparse.csr_array) -> sparse.csr_array:
        by_path = by_leg.T.tocsr()
        return by_path[legs[later]] - by_path[legs[layer.starts[trip]]]

    symmetric = faces is game.resources.faces and game.resources.symmetric
    used = differences(uses)
    faced = used if symmetric else differences(faces)
    example, difference = alike_rows(used if symmetric else sparse.hstack([used, faced], format="csr"))
    used = used[example]
    return _Detours(layer.arcs.start + later, trip, difference, used, used if symmetric else faced[example])
