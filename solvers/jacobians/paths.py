"""The Jacobian of a choice among a few paths for each trip, which is sparse: paths differ in few links."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from parkpermit.models.arrays import Floats, Ints, totals
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.solvers.jacobians.dense import dense_solver
from parkpermit.solvers.jacobians.response import Response, Solver

PATHS = "path"  # the name of such a layer, which is the lowest
_MOST_DENSE = 2500  # resources in which any paths differ
_NEGLIGIBLE = 1e-6  # against a diagonal of 1


def has_paths(game: Game) -> bool:
    return game.chain.layers[0].name == PATHS


def has_paths_alone(game: Game) -> bool:
    """Whether nothing else is chosen."""
    chain, paths = game.chain, game.chain.layers[0]
    return (
        has_paths(game)
        and paths.arcs.start == 0
        and len(chain.tail) - paths.arcs.stop == chain.states - paths.states.stop
    )


class _Detours(NamedTuple):
    """The paths that are not their trip's first, with the legs of both."""

    arc: Ints
    trip: Ints
    difference: sparse.csr_array  # [detour, leg]


class PathResponse(Response):
    """Of the lowest layer alone, with the number of people on each trip held."""

    def __init__(self, game: Game, loading: Loading, flow: Floats, faces: sparse.csr_array) -> None:
        resources, layer = game.resources, game.chain.layers[0]
        detours = game.derived("detours", lambda: _detours(game))
        used = game.derived("used by detours", lambda: detours.difference @ resources.uses.T)
        if faces is not resources.faces:
            faced = detours.difference @ faces.T
        elif resources.symmetric:
            faced = used
        else:
            faced = game.derived("faced by detours", lambda: detours.difference @ faces.T)
        # Scale times flow times the covariance of the detours: diag(w) - w chance', trip by trip.
        weight, chance = (loading.chain.arc_scale * flow)[detours.arc], loading.chance[detours.arc]
        count = np.arange(len(weight))
        mean = sparse.csr_array((chance, (detours.trip, count)), (len(layer.starts), len(weight))) @ faced
        self._matrix = sparse.csr_array(used.T @ (sparse.diags_array(weight) @ (faced - mean[detours.trip])))
        self.diagonal = np.maximum(self._matrix.diagonal(), 0.0)

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        return rise @ self._matrix if transposed else self._matrix @ rise

    def solver(self, own: Floats, unit: Floats, accuracy: float, transposed: bool) -> Solver:
        entries = self._matrix.tocoo()
        value = unit[entries.row] * entries.data * unit[entries.col]
        size = totals(entries.row, np.abs(value), len(own)) + totals(entries.col, np.abs(value), len(own))
        coupled = size > _NEGLIGIBLE * own
        kept, number, count = (
            coupled[entries.row] & coupled[entries.col],
            np.cumsum(coupled) - 1,
            int(coupled.sum()),
        )
        block = sparse.coo_array(
            (value[kept], (number[entries.row[kept]], number[entries.col[kept]])), (count, count)
        )
        if count <= _MOST_DENSE:
            solve = dense_solver(block.toarray(), own[coupled], transposed)
        else:
            factors = splu(
                (block + sparse.diags_array(own[coupled])).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.001
            )
            solve = lambda right: factors.solve(right, "T" if transposed else "N")  # noqa: E731

        def solved(right: Floats) -> Floats:
            answer = right / own
            answer[coupled] = solve(right[coupled])
            return answer

        return solved


def _detours(game: Game) -> _Detours:
    chain, layer = game.chain, game.chain.layers[0]
    later = np.flatnonzero(np.diff(layer.tail, prepend=-1) == 0)
    trip, legs = layer.tail[later], chain.leg[layer.arcs]
    columns = np.column_stack([legs[layer.starts[trip]], legs[later]]).ravel()
    entries = np.tile([-1.0, 1.0], len(later)), columns, 2 * np.arange(len(later) + 1)
    return _Detours(layer.arcs.start + later, trip, sparse.csr_array(entries, (len(later), chain.legs)))
