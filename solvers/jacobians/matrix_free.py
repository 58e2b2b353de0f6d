"""The Jacobian of a large game by its products alone, each a sweep back and one forward over the chain."""

import numpy as np
from scipy import sparse

from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.graphs import refilled
from parkpermit.solvers.jacobians.response import Response, Solver, iterative_solver


class MatrixFreeResponse(Response):
    """The stiff parts have cheap Jacobians of their own, which precondition the whole: `above` for the
    `upper_resources`, and `paths` for a choice among paths.
    """

    iterative = True

    def __init__(
        self,
        game: Game,
        loading: Loading,
        flow: Floats,
        faces: sparse.csr_array,
        above: Response | None,
        paths: Response | None,
    ) -> None:
        chain = game.chain
        self._uses, self._faces, self._loading = game.resources.uses, faces, loading
        self._weight, self._upper = loading.chain.arc_scale * flow, game.upper_resources
        self._last: tuple[Floats, bool, Floats] | None = None
        self.above, self.paths = above, paths

        by_leg = chain.by_leg(self._weight)
        if paths:
            by_leg[chain.leg[chain.layers[0].arcs]] = 0.0
        if above:
            by_leg[chain.upper_legs] = 0.0
        # The variance of a link's use is below its mean, by a factor that differs from link to link.
        self._rest = 0.25 * (refilled(self._uses, self._uses.data**2) @ by_leg)
        self._by_routes = self._rest + paths.diagonal if paths else self._rest
        self.diagonal = self._by_routes.copy()
        if above:
            self.diagonal[self._upper] += above.diagonal

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        if not (self._last and self._last[1] == transposed and np.array_equal(rise, self._last[0])):
            into, out = (self._uses, self._faces) if transposed else (self._faces, self._uses)
            self._last = rise.copy(), transposed, -(out @ self._loading.respond(self._weight, rise @ into))
        return self._last[2]

    def solver(self, own: Floats, unit: Floats, accuracy: float, transposed: bool) -> Solver:
        upper = self._upper
        on_paths = self.paths and self.paths.preconditioner(own + unit**2 * self._rest, unit, transposed)
        with_routes = (own + unit**2 * self._by_routes)[upper]
        above = self.above and self.above.preconditioner(with_routes, unit[upper], transposed)

        def precondition(vector: Floats) -> Floats:
            solved = on_paths(vector) if on_paths else vector.copy()
            if above:
                solved[upper] = above(vector[upper])
            return solved

        return iterative_solver(self, own, unit, precondition, accuracy, transposed)
