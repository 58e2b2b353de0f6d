"""Derivatives of an equilibrium in the allocation and in the number of permits, by the adjoint method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from parkpermit.errors import InputError
from parkpermit.models.arrays import Floats
from parkpermit.models.equity import UndefinedMeasure, inequity
from parkpermit.models.parking.accounts import Accounts
from parkpermit.models.parking.compiling import compile_problem
from parkpermit.models.parking.policies import PERMITS
from parkpermit.solvers.check import check
from parkpermit.solvers.equilibrium import Equilibrium

_ACCURACY = 1e-8  # of an iterative linear solve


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
    return _of_costs(equilibrium, weights, basis).holders


def gradient(equilibrium: Equilibrium, name: str) -> Derivative:
    """Of one of `QUANTITIES`. Raises `UndefinedMeasure` where it has no value."""
    return QUANTITIES[name](equilibrium)


def sensitivities(equilibrium: Equilibrium) -> Sensitivities:
    problem, accounts = equilibrium.problem, equilibrium.accounts
    closed = problem.policy.kind == "permits" and accounts.permit_price is None
    if closed or not problem.policy.has_holders or equilibrium.solution.changed or problem.chain.is_sharp:
        raise InputError(
            "Sensitivities need an unchanged model with finite scales, under policy 'permits' or another that "
            "has holders, with at least 1 permit."
        )
    if problem.left_out.any():
        # A row of holders alone was compiled without the circling that its first non-holder would have.
        problem = compile_problem(problem.scenario, problem.functions, any_allocation=True, like=problem)
        tolerance = 2 * max(equilibrium.residual, 1e-4)
        equilibrium = replace(
            check(problem, equilibrium.solution, tolerance, "given"), baseline=equilibrium.baseline
        )
    derivatives = {}
    for name, derive in QUANTITIES.items():
        try:
            derivatives[name] = derive(equilibrium)
        except UndefinedMeasure:
            derivatives[name] = Derivative(np.full(len(problem.users), np.nan), np.nan)

    internal = problem.network.rows.internal
    by_row = pd.DataFrame({name: derivative.holders for name, derivative in derivatives.items()})
    market_size = pd.Series({name: derivative.limit for name, derivative in derivatives.items()})
    holders = problem.users[:, 1]
    pro_rata = holders[holders > 0] / (holders.sum() or 1.0) @ by_row[holders > 0]
    keys = problem.scenario.demand[["origin", "destination", "group"]]
    return Sensitivities(keys.join(by_row)[internal], market_size, market_size + pro_rata)


def linearised(equilibrium: Equilibrium) -> tuple[Floats, Floats]:
    """The `slope` and `damping` of `Response.balance` at an equilibrium: a price at its bound stays there."""
    problem, limits = equilibrium.problem, equilibrium.problem.limits
    resources, prices = problem.resources, equilibrium.accounts.prices
    moving = (limits.floor < prices) & (prices < limits.ceiling)
    slope = np.append(
        resources.worth * problem.delays.slope(equilibrium.unknowns[resources.loads]), 1.0 * moving
    )
    return slope, np.append(np.ones(len(problem.delays)), np.where(moving, 1e-12, 1.0))


def _of_resource_costs(equilibrium: Equilibrium, by_cost: Floats) -> Derivative:
    """For a quantity that has this gradient in the resources' costs."""
    problem, resources = equilibrium.problem, equilibrium.problem.resources
    per_use = equilibrium.response.balance(by_cost, *linearised(equilibrium), _ACCURACY, transposed=True)
    by_size, limits = -per_use[resources.prices], problem.limits
    through_sizes = _holder_less_non_holder(((by_size * limits.is_all_given) @ limits.given).reshape(-1, 2))
    holders = _holder_less_other(equilibrium, per_use @ resources.uses) + through_sizes
    return Derivative(holders, float(by_size[equilibrium.accounts.built_in_market(PERMITS)].sum()))


def _holder_less_non_holder(by_class: Floats) -> Floats:
    return by_class[:, 1] - by_class[:, 0]


def _holder_less_other(equilibrium: Equilibrium, reward: Floats) -> Floats:
    return _holder_less_non_holder(equilibrium.problem.at_classes(equilibrium.loading.expected(reward)))


def _through_choices(equilibrium: Equilibrium, flow: Floats, reward: Floats) -> Floats:
    """The gradient in the resources' costs of a reward on legs, as `flow`'s people choose otherwise."""
    loading = equilibrium.loading
    return equilibrium.problem.resources.faces @ loading.respond(loading.chain.arc_scale * flow, reward)


def _of_costs(equilibrium: Equilibrium, weights: Floats, basis: str = "cost") -> Derivative:
    problem, resources = equilibrium.problem, equilibrium.problem.resources
    flow = equilibrium.loading.flows(problem.at_states(weights))
    by_cost = resources.faces @ problem.chain.by_leg(flow)
    by_cost[resources.prices] -= (
        problem.limits.given @ np.where(problem.chain.class_state >= 0, weights, 0.0).ravel()
    )
    if basis != "surplus":
        # Unlike a logsum, a cost leaves out shadow prices, and moves as people choose otherwise.
        by_cost[resources.prices] *= ~problem.limits.shadow
        by_cost += _through_choices(equilibrium, flow, equilibrium.accounts.leg_outlay)
    return _of_resource_costs(equilibrium, by_cost)


def _of_price(equilibrium: Equilibrium) -> Derivative:
    if equilibrium.accounts.permit_price is None:
        raise UndefinedMeasure("only the policy 'permits' has a permit price")
    by_cost = np.zeros(equilibrium.problem.resources.count)
    by_cost[equilibrium.problem.places.rule(PERMITS)] = 1.0
    return _of_resource_costs(equilibrium, by_cost)


def _of_gains(equilibrium: Equilibrium, basis: str) -> Derivative:
    accounts = equilibrium.accounts
    getattr(accounts, basis)  # which raises where there is no baseline
    own = accounts.logsum if basis == "surplus" else accounts.cost
    through_costs = _of_costs(equilibrium, -equilibrium.problem.users, basis)
    return Derivative(through_costs.holders - _holder_less_non_holder(own), through_costs.limit)


def _of_social_welfare(equilibrium: Equilibrium, free_rationing: bool) -> Derivative:
    problem, accounts, resources = equilibrium.problem, equilibrium.accounts, equilibrium.problem.resources
    surplus = _of_gains(equilibrium, "surplus")
    received = accounts.leg_payment + free_rationing * accounts.leg_rationing
    by_cost = _through_choices(equilibrium, equilibrium.arc_flow, received)
    counted = problem.limits.paid | (problem.limits.shadow & free_rationing)
    by_cost[resources.prices] += counted * accounts.used - problem.limits.given @ problem.users.ravel()
    revenue = _of_resource_costs(equilibrium, by_cost)
    direct = _holder_less_other(equilibrium, received) - _holder_less_non_holder(accounts.endowment)
    return Derivative(surplus.holders + revenue.holders + direct, surplus.limit + revenue.limit)


def _of_equity(equilibrium: Equilibrium) -> Derivative:
    by_holders, by_cost = frozen_equity_gradient(equilibrium.accounts)
    through_costs = _of_costs(equilibrium, by_cost, equilibrium.problem.scenario.settings.equity.basis)
    return Derivative(through_costs.holders + by_holders, through_costs.limit)


QUANTITIES: dict[str, Callable[[Equilibrium], Derivative]] = {
    "permit_price": _of_price,
    "welfare": partial(_of_gains, basis="benefit"),
    "equity": _of_equity,
    "surplus": partial(_of_gains, basis="surplus"),
    "social_welfare": partial(_of_social_welfare, free_rationing=False),
    "social_welfare_free_rationing": partial(_of_social_welfare, free_rationing=True),
}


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
