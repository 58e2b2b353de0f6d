"""How strongly drivers answer the lots' fees: the figure to set beside published elasticities."""

from dataclasses import replace

import numpy as np

from parkpermit.errors import NoEquilibriumError, SolverError
from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.costs import Cost, summed
from parkpermit.models.equilibrium.resources import Resources
from parkpermit.models.equity import UndefinedMeasure
from parkpermit.models.formulations import REDUCED
from parkpermit.models.parking.charges import FEES
from parkpermit.solvers.baseline import equilibrium_of
from parkpermit.solvers.derivatives.linear import linearised
from parkpermit.solvers.equilibrium import Equilibrium
from parkpermit.solvers.settings import NEWTON, SolverSettings

_STEP = 0.01  # of the fees, where there is no derivative


def fee_elasticity(found: Equilibrium) -> float | None:
    """Of the cars that arrive at lots that charge, in every `fee` and `hourly_fee` together."""
    problem, lots, legs = found.problem, found.problem.network.lots, found.problem.legs
    fees = summed((cost for cost in problem.resources.costs if cost.name == FEES), problem.chain.legs)
    charges = (lots.fee != 0) | lots.period_fee.any(axis=0)
    cars = np.append(charges, False)[legs.lot] / problem.network.modes.occupancy[legs.mode]
    arriving = float(cars @ found.leg_flow)
    if not fees.any() or arriving <= 1e-6:
        return None
    if found.solution.changed:
        raise UndefinedMeasure("the model was changed, so its derivatives are not known")
    return float(cars @ (_by_difference if problem.chain.is_sharp else _derivative)(found, fees) / arriving)


def _derivative(found: Equilibrium, dearer: Floats) -> Floats:
    """Of the legs' flows along a change in their costs, with loads and prices following."""
    resources, linear = found.problem.resources, linearised(found)
    try:
        rise = linear.balance(resources.uses @ linear.respond(dearer))
    except SolverError:
        return _by_difference(found, dearer)
    return linear.respond(dearer + rise @ resources.faces)


def _by_difference(found: Equilibrium, dearer: Floats) -> Floats:
    given = found.problem.resources
    costs = [*given.costs, Cost("more", "revenue", slice(None), _STEP * dearer)]
    resources = Resources(
        given.delays, given.uses, given.faces, costs, given.per_minute, given.relative_value
    )
    problem = replace(found.problem, resources=resources, _derived={})
    try:
        return (
            equilibrium_of(problem, REDUCED, SolverSettings(NEWTON), found).leg_flow - found.leg_flow
        ) / _STEP
    except (SolverError, NoEquilibriumError) as error:
        raise UndefinedMeasure(f"the scenario could not be solved with dearer fees. {error}") from None
