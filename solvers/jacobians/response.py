"""How the use of resources answers to their costs: the exact Jacobian of the loading.

It is minus the scale times the covariance of what people use with what they face, summed over the states
of the chain. Costs are in currency, a delay's minutes being priced at its `worth`. The matrix is symmetric
when all drivers share one value of time and nobody stays beyond a period.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from parkpermit.models.arrays import Floats

Solver = Callable[[Floats], Floats]

_MOST_VECTORS, _MOST_KEPT_NUMBERS = 400, 40_000_000  # what GMRES holds before it restarts


class Response:
    """The matrix H: costs that rise by y make use fall by H y."""

    diagonal: Floats  # of H, or an estimate of it
    iterative = False

    def fall(self, rise: Floats, transposed: bool = False) -> Floats:
        raise NotImplementedError

    def solver(self, own: Floats, unit: Floats, accuracy: float, transposed: bool) -> Solver:
        """Solves (diag(own) + U H U) w = right, U being diag(unit)."""
        raise NotImplementedError

    def preconditioner(self, own: Floats, unit: Floats, transposed: bool) -> Solver:
        """A linear map that nearly does what `solver` does."""
        return self.solver(own, unit, 0.0, transposed)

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
        return self.balancer(slope, damping, accuracy, transposed)(excess)

    def balancer(self, slope: Floats, damping: Floats, accuracy: float, transposed: bool) -> Solver:
        """`balance` for any number of excesses, with one factorisation."""
        size = damping + slope * self.diagonal
        unit = np.sqrt(slope / size)
        solve = self.solver(damping / size, unit, accuracy, transposed)
        return lambda excess: unit * solve(unit * excess)


def iterative_solver(
    response: Response, own: Floats, unit: Floats, precondition: Solver, accuracy: float, transposed: bool
) -> Solver:
    """`Response.solver` by GMRES. An unfinished solve is still a step worth trying: the caller judges it."""

    def product(vector: Floats) -> Floats:
        w = precondition(vector)
        return own * w + unit * response.fall(unit * w, transposed)

    operator = LinearOperator((len(own), len(own)), product, dtype=float)
    vectors = int(np.clip(_MOST_KEPT_NUMBERS // max(len(own), 1), 20, _MOST_VECTORS))
    restarts = _MOST_VECTORS // vectors * (1 if accuracy > 1e-9 else 4)
    return lambda right: precondition(
        gmres(operator, right, rtol=accuracy, restart=vectors, maxiter=restarts)[0]
    )
