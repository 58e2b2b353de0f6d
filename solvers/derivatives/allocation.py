"""Derivatives of an equilibrium in the allocation and in the number of permits, by the adjoint method."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from parkpermit.errors import InputError
from parkpermit.models.arrays import Floats
from parkpermit.models.equity import UndefinedMeasure
from parkpermit.models.parking.compiling import compile_problem
from parkpermit.models.parking.policies import PERMITS
from parkpermit.solvers.check import check
from parkpermit.solvers.derivatives.linear import linearised
from parkpermit.solvers.derivatives.seeds import Seeds
from parkpermit.solvers.equilibrium import Equilibrium
from parkpermit.solvers.quantities import QUANTITIES, READINGS, Solved

MEASURES = ("permit_price", "welfare", "equity", "surplus", *READINGS)


class Derivative(NamedTuple):
    holders: Floats  # for each demand row: one more of its people holds a permit, the market's size fixed
    limit: float  # the market has one more permit, the holders fixed


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Derivatives of the permit price, of equity and of each measure of welfare; NaN where one is undefined.

    Attributes:
        allocation: For each internal demand row, the effect of one more holder there with the market's size
            fixed. Moving a permit from one row to another has the difference of their two effects.
        market_size: The effect of one more permit in each market, with the holders fixed.
        permits: The effect of one more permit issued, and shared out in proportion to the present allocation.
    """

    allocation: pd.DataFrame
    market_size: pd.Series
    permits: pd.Series


def feedback(equilibrium: Equilibrium, weights: Floats, basis: str = "cost") -> Floats:
    """The derivative in each row's permits of sum(weights * cost), weights being [row, holder].

    Under the basis `surplus` it is that of the logsum, whose rise lowers surplus as a cost's lowers benefit.
    """
    return _derivative(
        equilibrium, Seeds(logsum=weights) if basis == "surplus" else Seeds(cost=weights)
    ).holders


def gradient(result: Solved, name: str) -> Derivative:
    """Of one of `MEASURES`. Raises `UndefinedMeasure` where it has no value."""
    quantity = QUANTITIES[name]
    quantity.required(result)
    assert quantity.gradient
    return _derivative(result.equilibrium, quantity.gradient(result))


def _derivative(equilibrium: Equilibrium, seeds: Seeds) -> Derivative:
    """The baseline keeps the given allocation."""
    if not np.isfinite(seeds.cost + seeds.logsum).all():
        raise UndefinedMeasure("it has no value at the slightest change")
    problem, adjoint = equilibrium.problem, linearised(equilibrium).adjoint(seeds)
    by_size, limits = -adjoint.excess[problem.resources.prices], problem.limits
    by_class = (adjoint.users + (by_size * limits.is_all_given) @ limits.given).reshape(-1, 2)
    market = equilibrium.accounts.built_in_market(PERMITS)
    return Derivative(by_class[:, 1] - by_class[:, 0], float(by_size[market].sum()))


def sensitivities(result: Solved) -> Sensitivities:
    equilibrium = result.equilibrium
    problem, accounts = equilibrium.problem, equilibrium.accounts
    closed = problem.policy.kind == "permits" and accounts.permit_price is None
    if closed or not problem.policy.has_holders or equilibrium.solution.changed or problem.chain.is_sharp:
        raise InputError(
            "Sensitivities need an unchanged model with finite scales, under policy 'permits' or another "
            "that has holders, with at least 1 permit."
        )
    if problem.left_out.any():
        # A row of holders alone was compiled without the circling that its first non-holder would have.
        problem = compile_problem(problem.scenario, problem.functions, any_allocation=True, like=problem)
        tolerance = 2 * max(equilibrium.residual, 1e-4)
        equilibrium = replace(
            check(problem, equilibrium.solution, tolerance, "given"), baseline=equilibrium.baseline
        )
        result = replace(result, equilibrium=equilibrium)
    derivatives = {}
    for name in MEASURES:
        try:
            derivatives[name] = gradient(result, name)
        except UndefinedMeasure:
            derivatives[name] = Derivative(np.full(len(problem.users), np.nan), np.nan)

    internal = problem.network.rows.internal
    by_row = pd.DataFrame({name: derivative.holders for name, derivative in derivatives.items()})
    market_size = pd.Series({name: derivative.limit for name, derivative in derivatives.items()})
    holders = problem.users[:, 1]
    pro_rata = holders[holders > 0] / (holders.sum() or 1.0) @ by_row[holders > 0]
    keys = problem.scenario.demand[["origin", "destination", "group"]]
    return Sensitivities(keys.join(by_row)[internal], market_size, market_size + pro_rata)
