"""Derivatives of an equilibrium in the allocation and in the number of permits, by the adjoint method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from parkpermit.errors import InputError
from parkpermit.models.accounts import Accounts
from parkpermit.models.arrays import Floats
from parkpermit.models.equity import UndefinedMeasure, inequity
from parkpermit.models.problem import compile_problem
from parkpermit.solvers.check import Equilibrium, check
from parkpermit.solvers.response import slopes


class Derivative(NamedTuple):
    holders: Floats  # for each demand row: one more of its people holds a permit, the market's size fixed
    limit: float  # the market has one more permit, the holders fixed


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Derivatives of `permit_price`, `welfare` and `equity`; NaN where the quantity is undefined.

    allocation: for each internal demand row, the effect of one more holder there with the market's size
        fixed. Moving a permit from one row to another has the difference of their two effects.
    market_size: the effect of one more permit on the market, with the holders fixed.
    permits: the effect of one more permit issued, and shared out in proportion to the present allocation.
    """

    allocation: pd.DataFrame
    market_size: pd.Series
    permits: pd.Series


def feedback(equilibrium: Equilibrium, weights: Floats) -> Floats:
    """The derivative of sum(weights * cost), weights being [row, holder], in each row's permits."""
    return _of_costs(equilibrium, weights).holders


def sensitivities(equilibrium: Equilibrium) -> Sensitivities:
    problem, accounts = equilibrium.problem, equilibrium.accounts
    if accounts.permit_price is None or equilibrium.solution.changed:
        raise InputError(
            "Sensitivities need an unchanged model under policy 'permits', with at least 1 permit."
        )
    if not problem.users[problem.network.rows.internal, 0].all():
        # A row of holders alone was compiled without the cruising that its first non-holder would have.
        problem = compile_problem(problem.scenario, problem.delays.functions, any_allocation=True)
        tolerance = 2 * max(equilibrium.residual, 1e-4)
        equilibrium = replace(
            check(problem, equilibrium.solution, tolerance, "given"), baseline=equilibrium.baseline
        )
    price = np.zeros(problem.resources.count)
    price[-1] = 1.0
    derivatives = {"permit_price": _of_resource_costs(equilibrium, price)}
    for name, derive in (("welfare", _of_welfare), ("equity", _of_equity)):
        try:
            derivatives[name] = derive(equilibrium)
        except UndefinedMeasure:
            derivatives[name] = Derivative(np.full(len(problem.users), np.nan), np.nan)

    internal = problem.network.rows.internal
    by_row = pd.DataFrame({name: derivative.holders for name, derivative in derivatives.items()})
    market_size = pd.Series({name: derivative.limit for name, derivative in derivatives.items()})
    holders = problem.users[:, 1]
    pro_rata = holders[holders > 0] / holders.sum() @ by_row[holders > 0]
    keys = problem.scenario.demand[["origin", "destination", "group"]]
    return Sensitivities(keys.join(by_row)[internal], market_size, market_size + pro_rata)


def _of_resource_costs(equilibrium: Equilibrium, gradient: Floats) -> Derivative:
    """For a quantity that has this gradient in the resources' costs."""
    problem, levels = equilibrium.problem, equilibrium.levels
    resources = problem.resources
    slope = slopes(problem, levels, levels[resources.prices] > 0)
    damping = np.append(np.ones(len(problem.delays)), np.where(slope[resources.prices], 1e-12, 1.0))
    per_use = equilibrium.response.balance(gradient, slope, damping, transposed=True)
    per_person = problem.at_classes(equilibrium.loading.expected(per_use @ resources.incidence))
    return Derivative(per_person[:, 1] - per_person[:, 0], -float(per_use[-1]))


def _of_costs(equilibrium: Equilibrium, weights: Floats) -> Derivative:
    problem, loading = equilibrium.problem, equilibrium.loading
    resources = problem.resources
    flow = loading.flows(problem.at_states(weights))
    # Costs move because people choose otherwise, because delays lengthen, and with the permit price.
    gradient = resources.exposure(loading.respond(flow, equilibrium.accounts.arc_outlay))
    direct = resources.exposure(flow)
    gradient[resources.loads] += direct[resources.loads]
    if equilibrium.accounts.permit_price is not None:
        gradient[-1] += direct[-1] - weights[problem.chain.class_state[:, 1] >= 0, 1].sum()
    return _of_resource_costs(equilibrium, gradient)


def _of_welfare(equilibrium: Equilibrium) -> Derivative:
    benefit = equilibrium.accounts.benefit
    through_costs = _of_costs(equilibrium, -equilibrium.problem.users)
    return Derivative(through_costs.holders + benefit[:, 1] - benefit[:, 0], through_costs.limit)


def _of_equity(equilibrium: Equilibrium) -> Derivative:
    by_holders, by_cost = frozen_equity_gradient(equilibrium.accounts)
    through_costs = _of_costs(equilibrium, by_cost)
    return Derivative(through_costs.holders + by_holders, through_costs.limit)


def frozen_equity_gradient(accounts: Accounts) -> tuple[Floats, Floats]:
    """In each row's holders and each class's cost. A measure is any function, so this is by differences."""
    measure, users, cost = accounts.problem.scenario.settings.equity.measure, accounts.users, accounts.cost
    people = accounts.people()
    inequity(measure, people)
    by_holders, by_cost = np.full(len(users), np.nan), np.zeros(users.shape)
    for row in np.flatnonzero(np.isfinite(cost).all(axis=1)):
        transfer = np.zeros(users.shape)
        transfer[row] = -1, 1
        step = 1e-5 * users[row].sum()
        down, up = np.minimum(step, users[row, ::-1])
        by_holders[row] = _difference(
            lambda x: inequity(measure, accounts.people(users=x)), users, transfer, down, up
        )
    for row, holder in np.argwhere((users > 0) & accounts.problem.network.rows.internal[:, None]):
        dearer = np.zeros(users.shape)
        dearer[row, holder] = 1
        step = people.noise or 1e-9
        by_cost[row, holder] = _difference(
            lambda x: inequity(measure, accounts.people(cost=x)), cost, dearer, step, step
        )
    return by_holders, by_cost


def _difference(
    function: Callable[[Floats], float], at: Floats, along: Floats, down: float, up: float
) -> float:
    try:
        return (function(at + up * along) - function(at - down * along)) / (up + down)
    except UndefinedMeasure:
        return np.nan
