"""The Jacobian of a large game with no routes, kept in sparse factors."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from parkpermit.models.arrays import Floats, Ints, alike_rows, totals
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.solvers.jacobians.response import Response, Solver, iterative_solver


class _Shape(NamedTuple):
    """An *item* is a state of the lowest layer, or a higher arc that meets a resource.

    Arcs that use and face the same are of one *kind*, and items that offer the same kinds of one *family*.
    """

    higher: Ints  # the arcs that are items
    first: Ints  # where each item's arcs begin
    kind: Ints  # of each item's arcs in turn
    uses: sparse.csr_array  # [resource, kind]
    faces: sparse.csr_array
    family: Ints  # of each item


class LayeredResponse(Response):
    """H = uses (W + P' M P) faces'. W is diagonal, P has each item's chance of each kind, and M is how the
    items' flows answer to their costs, with a small block for each class.

    Systems are solved by iteration. The preconditioner is H with one mean item for each family, whose size
    does not grow with the number of classes.
    """

    def __init__(self, game: Game, loading: Loading, flow: Floats, faces: sparse.csr_array) -> None:
        if faces is game.resources.faces:
            shape = game.derived("shape", lambda: _shape(game, faces))
        else:
            shape = _shape(game, faces)
        lowest, weight = game.chain.layers[0], loading.chain.arc_scale * flow
        items, kinds, in_lowest = len(shape.family), shape.uses.shape[1], lowest.arcs.stop
        chance = np.append(loading.chance[:in_lowest], np.ones(len(shape.higher)))
        self._uses, self._faces = shape.uses, shape.faces
        self._weight = totals(shape.kind[:in_lowest], weight[:in_lowest], kinds)
        self._chances = sparse.csr_array((chance, shape.kind, shape.first), (items, kinds))
        self._among = _among_items(game, loading, weight, shape.higher)

        size = np.abs(self._among.diagonal()) + 1e-300
        members = sparse.csr_array((np.ones(items), (shape.family, np.arange(items))))
        mean = sparse.csr_array(members * (size / (members @ size)[shape.family])) @ self._chances
        self._own = sparse.csr_array(self._uses * self._weight) @ self._faces.T
        self._used = self._uses @ mean.T
        self._faced = members @ self._among @ self._chances @ self._faces.T
        self.diagonal = np.maximum(self._own.diagonal() + (self._used * self._faced.T).sum(axis=1), 0.0)

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        into, out = (self._uses, self._faces) if transposed else (self._faces, self._uses)
        dearer = rise @ into
        by_item = self._among @ (self._chances @ dearer)  # M is symmetric
        return out @ (self._weight * dearer + by_item @ self._chances)

    def solver(self, own: Floats, unit: Floats, accuracy: float, transposed: bool) -> Solver:
        nearly = self.preconditioner(own, unit, transposed)
        return iterative_solver(
            self, own, unit, nearly, max(accuracy, 1e-9) if accuracy else 1e-6, transposed
        )

    def preconditioner(self, own: Floats, unit: Floats, transposed: bool) -> Solver:
        # A resource that is held, or that nobody meets, stands alone.
        moving = np.flatnonzero((unit > 0) & (np.diff(self._uses.indptr) + np.diff(self._faces.indptr) > 0))
        scaling, families = sparse.diags_array(unit, format="csr")[moving], self._faced.shape[0]
        # With the families' flows as further unknowns, and last, the factors stay sparse.
        system = sparse.block_array(
            [
                [sparse.diags_array(own[moving]) + scaling @ self._own @ scaling.T, scaling @ self._used],
                [self._faced @ scaling.T, -sparse.eye_array(families)],
            ],
            format="csc",
        )
        order = _least_coupled_first(self._own[moving][:, moving])
        order = np.append(order, len(moving) + np.arange(families))
        try:
            factors = splu(system[order][:, order], "NATURAL", diag_pivot_thresh=0.001)
        except RuntimeError:  # singular, which the line search answers as it does any useless step
            return lambda right: np.full(len(right), np.nan)
        moving = moving[order[: len(moving)]]

        def solved(right: Floats) -> Floats:
            answer, padded = right / own, np.append(right[moving], np.zeros(families))
            answer[moving] = factors.solve(padded, "T" if transposed else "N")[: len(moving)]
            return answer

        return solved


def _least_coupled_first(coupling: sparse.csr_array) -> Ints:
    """An order of elimination: those with the fewest neighbours first, so that a shared limit comes last."""
    return np.argsort(np.diff(coupling.indptr), kind="stable")


def _shape(game: Game, faces: sparse.csr_array) -> _Shape:
    uses, lowest = game.resources.uses, game.chain.layers[0]
    meets = np.flatnonzero(uses.sum(axis=0) + faces.sum(axis=0))
    higher = meets[meets >= lowest.arcs.stop]
    arcs = np.append(np.arange(lowest.arcs.stop), higher)
    first = np.append(lowest.starts, lowest.arcs.stop + np.arange(len(higher) + 1))
    example, kind = alike_rows(sparse.vstack([uses, faces], format="csr").T)
    offers = sparse.csr_array((np.ones(len(arcs)), kind[arcs], first), (len(first) - 1, len(example)))
    return _Shape(higher, first, kind[arcs], uses[:, example], faces[:, example], alike_rows(offers)[1])


def _among_items(game: Game, loading: Loading, weight: Floats, higher: Ints) -> sparse.csr_array:
    """M: scale times flow times the covariance of meeting two items, over the layers above the lowest."""
    chain, lowest = game.chain, game.chain.layers[0]
    states, passing = len(lowest.starts), totals(chain.tail, weight, chain.states)
    items = states + len(higher)
    among = -sparse.diags_array(np.append(passing[lowest.states], np.zeros(len(higher))), format="csr")
    is_item = sparse.csr_array(
        (np.ones(len(higher)), (higher, np.arange(states, items))), (len(weight), items)
    )
    ahead = sparse.eye_array(1 + states, items, k=-1, format="csr")  # [state, item]: the chance of meeting it
    for layer in chain.layers[1:]:
        met = is_item[layer.arcs] + ahead[chain.head[layer.arcs]]
        arcs = met.shape[0]
        here = (
            sparse.csr_array((loading.chance[layer.arcs], np.arange(arcs), np.append(layer.starts, arcs)))
            @ met
        )
        among += met.T @ (met * weight[layer.arcs, None]) - here.T @ (here * passing[layer.states, None])
        ahead = sparse.vstack([ahead, here], format="csr")
    return sparse.csr_array(among)
