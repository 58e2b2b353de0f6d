"""What taking turns with the permits would achieve, shown beside a search that keeps them fixed."""

from dataclasses import dataclass

import numpy as np

from parkpermit.errors import NoEquilibriumError, SolverError
from parkpermit.models.arrays import Ints
from parkpermit.solvers import Result
from parkpermit.surrogate.allocations.evaluation import AllocationEvaluator
from parkpermit.surrogate.allocations.space import Space
from parkpermit.surrogate.allocations.structure import frozen_cost
from parkpermit.surrogate.methods.exchange.descent import descend
from parkpermit.surrogate.methods.exchange.frozen import FrozenEquity
from parkpermit.surrogate.methods.exchange.programs import best_rotation


@dataclass(frozen=True, eq=False)
class Rotation:
    """An allocation for rotating permits. Its figures are those of a checked equilibrium, not a forecast.

    Attributes:
        gini: The Gini if people take turns with these permits.
        fixed_gini: That of the search's own best allocation, with permits fixed.
        basis: What both are a Gini of.
        permits: The permits of each internal demand row.
        welfare: The welfare of this allocation.
    """

    gini: float
    fixed_gini: float | None
    basis: str
    permits: Ints
    welfare: float | None

    def __str__(self) -> str:
        fixed = (
            "" if self.fixed_gini is None else f", against {self.fixed_gini:.3f} for the best fixed one found"
        )
        return (
            f"If each row's people took turns with its permits, an allocation would give a Gini of "
            f"{self.basis} of {self.gini:.3f}{fixed}. "
            'To search under that rule, set equity.sharing = "rotating".'
        )


def rotation_beside(best: Result, evaluator: AllocationEvaluator, space: Space) -> Rotation | None:
    """One linear program at the best allocation's costs, and one solve. None if that gives no Gini."""
    model = evaluator.model
    frozen = FrozenEquity(model, frozen_cost(model, best), "gini", "rotating")
    optimum = best_rotation(frozen, space, whole=False)
    pro_rata = space.repair(model.users * space.total / model.users.sum())[0]
    permits = optimum.permits if optimum else descend(frozen, space, pro_rata, breadth=400)
    try:
        result = evaluator.result(permits)
    except (NoEquilibriumError, SolverError):
        return None
    gini, own = (each.measure("gini", sharing="rotating") for each in (result, best))
    if own is not None and (gini is None or own < gini):  # costs that move much make a poor forecast
        gini, result, permits = own, best, best.scenario.permits[model.rows]
    if gini is None:
        return None
    return Rotation(
        gini, best.measure("gini"), model.scenario.settings.equity.basis, np.array(permits), result.welfare
    )
