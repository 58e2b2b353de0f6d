"""How the use of resources answers to their costs: the exact Jacobian of the loading.

It is minus the scale times the covariance of what people use with what they face, summed over the states
of the chain. Costs are in currency, a delay's minutes being priced at its `worth`. The matrix is symmetric
when all drivers share one value of time and nobody stays beyond a period.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import LinearOperator, gmres, splu

from parkpermit.models.arrays import Floats, Ints, totals
from parkpermit.models.choice.chain import Chain
from parkpermit.models.choice.loading import Loading
from parkpermit.models.graphs import refilled
from parkpermit.models.problem import Problem

_MOST_DENSE_ENTRIES = 1_500_000  # states times resources
_MOST_DENSE_PARKING = 400  # resources

Solver = Callable[[Floats], Floats]


class Response:
    """The matrix H: costs that rise by y make use fall by H y."""

    diagonal: Floats  # of H, or an estimate of it
    iterative = False

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        raise NotImplementedError

    def solver(self, own: Floats, unit: Floats, accuracy: float, transposed: bool) -> Solver:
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
        return unit * self.solver(damping / size, unit, accuracy, transposed)(unit * excess)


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
        cell, amount = (
            chain.tail[self.arc] * count + self.resource,
            loading.chance[self.arc] * self.by_head.data,
        )
        return loading.accumulate(totals(cell, amount, chain.states * count).reshape(chain.states, count))

    def times(self, weight: Floats, by_state: Floats) -> Floats:
        return refilled(self.by_head, self.by_head.data * weight[self.arc]) @ by_state


class DenseResponse(Response):
    """All of H, from one sweep that carries every resource's expected use."""

    def __init__(self, problem: Problem, loading: Loading, flow: Floats, faces: sparse.csr_array) -> None:
        chain, resources = problem.chain, problem.resources
        weight, entries = loading.chain.arc_scale * flow, chain.entry_states
        used = problem.derived("uses by arc", lambda: _ByArc.of(resources.uses, chain))
        used_ahead = faced_ahead = used.ahead(loading)
        if faces is resources.faces and resources.symmetric:
            cross = used.times(weight, used_ahead)
            cross = cross + cross.T
        else:
            make = partial(_ByArc.of, faces, chain)
            faced = problem.derived("faces by arc", make) if faces is resources.faces else make()
            faced_ahead = faced.ahead(loading)
            cross = used.times(weight, faced_ahead) + faced.times(weight, used_ahead).T
        # The sum over arcs of weight * g h', g and h being what is used and faced on the arc and ahead of its
        # head, less that ahead of its tail. Inside one commodity most of the terms cancel.
        net = (totals(chain.head, weight, chain.states) - totals(chain.tail, weight, chain.states))[entries]
        self.matrix = cross + used_ahead[entries].T @ (net[:, None] * faced_ahead[entries])
        pairs = partial(_pairs, resources.uses, faces)
        cell, leg, product = problem.derived("pairs", pairs) if faces is resources.faces else pairs()
        self.matrix += totals(cell, product * chain.by_leg(weight)[leg], self.matrix.size).reshape(
            self.matrix.shape
        )
        self.diagonal = np.maximum(self.matrix.diagonal(), 0.0)

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        return rise @ self.matrix if transposed else self.matrix @ rise

    def solver(self, own: Floats, unit: Floats, accuracy: float, transposed: bool) -> Solver:
        if not len(own):
            return lambda right: right
        scaled = unit[:, None] * self.matrix * unit
        scaled.flat[:: len(own) + 1] += own
        factors, pivots, _ = dgetrf(scaled.T, overwrite_a=True)
        return lambda right: dgetrs(factors, pivots, right, trans=not transposed)[0]


class ParkingResponse(Response):
    """H for a chain with no routes, as S + B' C: S is nearly diagonal; B and C have a row a nest."""

    def __init__(self, problem: Problem, loading: Loading, flow: Floats, faces: sparse.csr_array) -> None:
        chain, nests, classes = problem.chain, problem.chain.nests, problem.chain.classes
        weight, uses, size = loading.chain.arc_scale * flow, problem.resources.uses, len(nests.starts)
        lots = np.arange(nests.arcs.stop)
        choose_lot = sparse.csr_array(
            (loading.chance[lots], lots, np.append(nests.starts, len(lots))), (size, len(flow))
        )
        to_nest = np.flatnonzero(chain.head[classes.arcs] > 0)
        nest, arc = chain.head[classes.arcs][to_nest] - 1, classes.arcs.start + to_nest
        choose_nest = sparse.csr_array(
            (loading.chance[arc], (classes.tail[to_nest], nest)), (len(classes.starts), size)
        )
        passing = totals(chain.tail, weight, chain.states)
        among_nests = sparse.diags_array(totals(nest, weight[arc], size) - passing[nests.states])
        among_nests -= choose_nest.T @ (choose_nest * passing[classes.states, None])
        self._own = refilled(uses, uses.data * weight[uses.indices]) @ faces.T
        self._used, self._faced = uses @ choose_lot.T, among_nests @ (choose_lot @ faces.T)
        self.diagonal = np.maximum(self._own.diagonal() + (self._used * self._faced.T).sum(axis=1), 0.0)

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        if transposed:
            return rise @ self._own + rise @ self._used @ self._faced
        return self._own @ rise + self._used @ (self._faced @ rise)

    def solver(self, own: Floats, unit: Floats, accuracy: float, transposed: bool) -> Solver:
        scaling, nests = sparse.diags_array(unit), self._faced.shape[0]
        # With C U w as further unknowns the system stays sparse.
        system = sparse.block_array(
            [
                [sparse.diags_array(own) + scaling @ self._own @ scaling, scaling @ self._used],
                [self._faced @ scaling, -sparse.eye_array(nests)],
            ],
            format="csc",
        )
        try:
            factors = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.001)
        except RuntimeError:  # singular, which the line search answers as it does any useless step
            return lambda right: np.full(len(right), np.nan)
        return lambda right: factors.solve(np.append(right, np.zeros(nests)), "NT"[transposed])[: len(own)]


class MatrixFreeResponse(Response):
    """Products with H, each a sweep back and a sweep forward over the chain."""

    iterative = True
    _by_routes: Floats  # their part of the diagonal

    def __init__(
        self, problem: Problem, loading: Loading, flow: Floats, faces: sparse.csr_array, like: Response | None
    ) -> None:
        self._uses, self._faces, self._loading = problem.resources.uses, faces, loading
        self._weight, self._rest = loading.chain.arc_scale * flow, slice(problem.delays.on_roads.stop, None)
        self._last: tuple[Floats, bool, Floats] | None = None
        self._parking: Response | None = None
        if isinstance(like, MatrixFreeResponse):
            self._parking, self._by_routes, self.diagonal = like._parking, like._by_routes, like.diagonal
        else:
            self._prepare_preconditioner(problem, flow)

    def _prepare_preconditioner(self, problem: Problem, flow: Floats) -> None:
        by_leg, loading, faces = problem.chain.by_leg(self._weight), self._loading, self._faces
        if problem.network.direct:
            # Lots and markets are the stiff part, and their own Jacobian is cheap: it preconditions the rest.
            upper, (parking, choices) = problem.chain.upper_legs, problem.parking_at(loading)
            faced = None if faces is problem.resources.faces else faces[self._rest][:, upper]
            self._parking = response_at(parking, choices, flow[problem.chain.upper_arcs], faces=faced)
            by_leg[upper] = 0.0
        # The variance of a link's use is below its mean, by a factor that differs from link to link.
        self._by_routes = 0.25 * (refilled(self._uses, self._uses.data**2) @ by_leg)
        self.diagonal = self._by_routes.copy()
        if self._parking:
            self.diagonal[self._rest] += self._parking.diagonal

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        if not (self._last and self._last[1] == transposed and np.array_equal(rise, self._last[0])):
            into, out = (self._uses, self._faces) if transposed else (self._faces, self._uses)
            self._last = rise.copy(), transposed, -(out @ self._loading.respond(self._weight, rise @ into))
        return self._last[2]

    def solver(self, own: Floats, unit: Floats, accuracy: float, transposed: bool) -> Solver:
        rest, stiff = self._rest, None
        if self._parking:
            stiff = self._parking.solver(
                (own + unit**2 * self._by_routes)[rest], unit[rest], accuracy, transposed
            )

        def precondition(vector: Floats) -> Floats:
            return np.append(vector[: rest.start], stiff(vector[rest])) if stiff else vector

        def product(vector: Floats) -> Floats:
            w = precondition(vector)
            return own * w + unit * self.fall(unit * w, transposed)

        operator = LinearOperator((len(own), len(own)), product, dtype=float)
        # An unfinished solve is still a step worth trying; the line search and the check judge it.
        solve = partial(gmres, operator, rtol=accuracy, restart=400, maxiter=1 if accuracy > 1e-9 else 4)
        return lambda right: precondition(solve(right)[0])


def is_small(problem: Problem) -> bool:
    """Whether the whole Jacobian is quicker to form than to iterate with."""
    return problem.chain.states * problem.resources.count <= _MOST_DENSE_ENTRIES


def response_at(
    problem: Problem,
    loading: Loading,
    flow: Floats,
    dense: bool | None = None,
    faces: sparse.csr_array | None = None,
    like: Response | None = None,
) -> Response:
    """`faces` stands in for the resources' own, where a rise in a delay's cost is partly a toll.

    `like` is a response from close by, whose preconditioner will do.
    """
    faces = problem.resources.faces if faces is None else faces
    if problem.chain.routes is None:
        few = is_small(problem) and problem.resources.count <= _MOST_DENSE_PARKING
        return (DenseResponse if few else ParkingResponse)(problem, loading, flow, faces)
    if is_small(problem) if dense is None else dense:
        return DenseResponse(problem, loading, flow, faces)
    return MatrixFreeResponse(problem, loading, flow, faces, like)


def _pairs(uses: sparse.csr_array, faces: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """For each leg, and each resource used with each one faced: H's cell, the leg, the product."""
    used = uses.tocoo()
    faced = faces.T.tocsr()[used.col].tocoo()
    cell = used.row[faced.row].astype(np.intp) * uses.shape[0] + faced.col
    return cell, used.col[faced.row], used.data[faced.row] * faced.data
