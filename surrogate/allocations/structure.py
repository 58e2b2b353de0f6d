"""All that the searches over allocations read of a solve's insides. Arrays are over the internal rows."""

import copy
from dataclasses import replace

import numpy as np

from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.models.equity import People
from parkpermit.models.parking.compiling import reads_the_allocation
from parkpermit.solvers import Result
from parkpermit.solvers.allocation import AllocationModel
from parkpermit.solvers.derivatives.allocation import feedback, gradient
from parkpermit.solvers.derivatives.seeds import frozen_inequity_gradient


def given_result(model: AllocationModel) -> Result:
    """The equilibrium of the scenario's own allocation."""
    return Result(model.reference, model.formulation, model.settings, 0.0)


def starting_from(model: AllocationModel, result: Result) -> AllocationModel:
    twin = copy.copy(model)
    twin.reference = result.equilibrium
    return twin


def with_given_baseline(model: AllocationModel, result: Result) -> Result:
    """So that an allocation cannot gain by making the baseline worse."""
    return replace(result, equilibrium=replace(result.equilibrium, baseline=model.reference.baseline))


def input_notices(model: AllocationModel) -> tuple[str, ...]:
    return tuple(model.problem.notices)


def is_sharp(model: AllocationModel) -> bool:
    """Whether a scale is infinite, so that the equilibrium has no derivatives."""
    return model.problem.chain.is_sharp


def has_a_car(model: AllocationModel) -> Flags:
    network = model.problem.network
    return network.rows.modes[model.rows] @ network.modes.by_vehicle


def is_independent(model: AllocationModel) -> bool:
    """Whether the equilibrium is the same for all allocations: a holder chooses as a non-holder does."""
    found, problem, rows = model.reference, model.problem, model.rows[model.room > 0]
    if reads_the_allocation(model.scenario) or model.scenario.settings.variants:
        return False
    # Those who use the same under random weights, and expect the same, choose alike.
    weights = np.random.default_rng(0).random(problem.resources.count) @ problem.resources.uses
    by_class = (
        problem.at_classes(by_state)[rows]
        for by_state in (found.loading.expected(weights), found.loading.logsum)
    )
    if not all(np.allclose(values[:, 0], values[:, 1], rtol=1e-12, atol=0) for values in by_class):
        return False
    given = problem.limits.given[np.flatnonzero(problem.limits.is_all_given)].toarray()
    for_a_permit = (given[:, 1::2] - given[:, ::2])[:, rows]
    return bool((for_a_permit == for_a_permit[:, :1]).all())


def frozen_cost(model: AllocationModel, result: Result) -> Floats:
    """[row, holder]: each class's cost. Under the basis `surplus` it moves as the logsum does."""
    accounts, given = result.equilibrium.accounts, model.reference.accounts
    if model.scenario.settings.equity.basis == "surplus":
        return (given.cost + accounts.logsum - given.logsum)[model.rows]
    return accounts.cost[model.rows]


def has_a_steady_basis(model: AllocationModel) -> bool:
    """Whether a class's gain is counted from the same cost whatever the allocation.

    It is not where the baseline has holders: a row that keeps them all is compared class by class.
    """
    before, basis = model.reference.baseline(), model.scenario.settings.equity.basis
    return basis not in ("benefit", "surplus") or isinstance(before, str) or not before.users[:, 1].any()


def has_constant_welfare(model: AllocationModel) -> bool:
    """Whether a permit changes nobody's choice, and is worth the same to all who may hold it."""
    if not is_independent(model):
        return False
    accounts, rows = model.reference.accounts, model.rows[model.room > 0]
    noise = 1e-9 * np.nanmax(np.abs(accounts.cost))
    worths = (np.diff(values[rows], axis=1) for values in (accounts.cost, accounts.logsum))
    return all(np.allclose(worth, worth[:1], rtol=0, atol=noise) for worth in worths)


def frozen_values(model: AllocationModel, cost: Floats) -> Floats:
    """[row, holder]: what the equity measure compares, at these costs."""
    accounts, basis = model.reference.accounts, model.scenario.settings.equity.basis
    if basis == "cost":
        return cost
    return (getattr(accounts, basis) + accounts.cost)[model.rows] - cost - _above_row_mean(model)


def frozen_people(model: AllocationModel, cost: Floats, point: Ints, sharing: str | None = None) -> People:
    """The people as an equity measure sees them, with this allocation and at these costs."""
    accounts = model.reference.accounts
    users, all_costs = np.zeros(accounts.cost.shape), accounts.cost.copy()
    users[model.rows] = np.column_stack([model.users - point, point])
    all_costs[model.rows] = cost + _above_row_mean(model)
    return accounts.people(sharing=sharing, users=users, cost=all_costs)


def _above_row_mean(model: AllocationModel) -> Floats:
    """[row, holder]: what the given allocation's gains are counted from, less what any other's are."""
    accounts, basis = model.reference.accounts, model.scenario.settings.equity.basis
    if basis not in ("benefit", "surplus") or isinstance(before := accounts.baseline, str):
        return np.zeros((len(model.rows), 2))
    values = before.cost if basis == "benefit" else before.logsum
    by_class, by_row = (before.against(users, values) for users in (accounts.users, before.users + 1))
    return np.nan_to_num(by_class - by_row)[model.rows]


def welfare_slope(model: AllocationModel, result: Result, name: str) -> Floats:
    """What one more holder in each row adds to a measure of welfare."""
    return gradient(result, name).holders[model.rows]


def equity_feedback(model: AllocationModel, result: Result, by_cost: Floats | None) -> Floats:
    """What one more holder adds to inequity by moving costs. `by_cost` is its slope in them, if known."""
    equilibrium = result.equilibrium
    if by_cost is None:
        weights = np.nan_to_num(frozen_inequity_gradient(equilibrium.accounts)[1])
    else:
        weights = np.zeros(equilibrium.accounts.cost.shape)
        weights[model.rows] = by_cost
    return feedback(equilibrium, weights, model.scenario.settings.equity.basis)[model.rows]
