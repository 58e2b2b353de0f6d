"""The allocation as a decision in `complementarity`: the paper's MPEC, but for its objective."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkpermit.errors import InputError
from parkpermit.models.formulations.components import by_arc, has, set_of
from parkpermit.models.formulations.costs import fixed_cost
from parkpermit.models.formulations.kinds import Key, Model
from parkpermit.models.formulations.limits import given_in, is_all_given, price_of, total_given
from parkpermit.models.formulations.parameters import class_size
from parkpermit.models.formulations.values import start_at_free_flow
from parkpermit.models.parking.compiling import reads_the_allocation
from parkpermit.models.parking.policies import PERMITS
from parkpermit.models.parking.problem import Problem

_SPRINKLED = 1e-3  # of a row's people


def with_every_class(problem: Problem) -> Problem:
    """Close to its allocation, with somebody in each class: a model leaves out choices that nobody has."""
    if not (problem.policy.has_holders and problem.scenario.issued_permits):
        raise InputError(
            'There is no allocation to choose: set policy.kind = "permits", and issue some permits.'
        )
    if problem.chain.is_sharp:
        raise InputError(
            "The allocation cannot be a decision at an infinite scale. Give large finite scales."
        )
    if reads_the_allocation(problem.scenario):
        raise InputError(
            "The allocation cannot be a decision where a rule names the column 'permits'. Let it name holder."
        )
    people, exists = problem.users.sum(axis=1), problem.chain.class_state >= 0
    holders = problem.users[:, 1]
    holders = np.where(
        exists.all(axis=1), np.clip(holders, _SPRINKLED * people, (1 - _SPRINKLED) * people), holders
    )
    return replace(problem, users=np.column_stack([people - holders, holders]))


def add_allocation(model: Model) -> None:
    """0 <= holders[row] <= users[row],  and they add up to the permits that are not auctioned."""
    layout = model.layout
    rows = [row for row, status in model.classes if status == "holder"]
    model.del_component("holders")
    model.holders = pyo.Var(
        set_of(rows, 1),
        bounds=lambda m, row: (0 if (row, "non_holder") in m.classes else m.users[row], m.users[row]),
    )
    held = layout.problem.scenario.total_permits
    if has(model, "permits"):
        held = model.permits - layout.problem.scenario.settings.policy.auctioned
    model.permit_total = pyo.Constraint(
        expr=sum(model.holders.values()) == held if rows else pyo.Constraint.Skip
    )
    model.class_size = pyo.Expression(model.classes, rule=lambda m, *who: class_size(m, who))
    for family in layout.rule_limits.values():
        if is_all_given(model, family):
            model.component(family.names.size).set_value(total_given(model, family))
    for who in model.classes:
        model.flow_conservation[who] = model.point_flow[who] == model.class_size[who]
    add_class_costs(model)
    start_at_free_flow(model)


def add_class_costs(model: Model) -> None:
    """expected_cost[point] = the sum over its arcs of  share * (outlay + expected_cost[the next point]).

    An outlay is a cost without the prior, the tastes and the shadow prices, which nobody pays.
    class_cost (53) and class_logsum are less the class's `endowment`, the worth of what it is given.
    """
    layout, problem = model.layout, model.layout.problem
    cost = by_arc(model, "cost")
    taste = fixed_cost(model, "taste")
    unpaid = {key: [float(problem.chain.prior[arc.number]), taste[key]] for key, arc in layout.arcs.items()}
    for limit in layout.limits:
        for arc, amount in limit.takes.items() if problem.limits.shadow[limit.row] else ():
            unpaid[arc].append(amount * price_of(model, limit))
    model.expected_cost = pyo.Var(model.points)

    def onward(key: Key) -> Any:
        outlay, head = cost[key] - sum(unpaid[key]), layout.arcs[key].head
        return outlay - model.logsum[head] + model.expected_cost[head] if head else outlay

    model.cost_ahead = pyo.Constraint(
        model.points,
        rule=lambda m, *point: (
            m.expected_cost[point]
            == sum(m.chance[arc] * onward(arc) for arc in layout.points[point].arcs_out)
        ),
    )
    add_endowments(model)
    for name, value in (("class_cost", model.expected_cost), ("class_logsum", model.logsum)):
        net = {who: value[who] - model.endowment[who] for who in model.classes}
        model.add_component(name, pyo.Expression(model.classes, initialize=net))
    model.total_cost = pyo.Expression(
        expr=sum(model.class_size[c] * model.class_cost[c] for c in model.classes)
    )


def add_endowments(model: Model) -> None:
    """endowment[class] = the sum over markets of  given * price.  An idle market is at its floor."""
    problem = model.layout.problem
    prices = problem.limits.floor.tolist()
    for limit in model.layout.limits:
        prices[limit.row] = price_of(model, limit)
    worth: dict[Key, list[Any]] = defaultdict(list)
    for row in np.flatnonzero(problem.limits.paid).tolist():
        for who, amount in given_in(model, row).items():
            worth[who].append(amount * prices[row])
    model.endowment = pyo.Expression(model.classes, rule=lambda _, *who: sum(worth[who]))
    model.permit_value = pyo.Expression(expr=sum(prices[row] for row in problem.limit_places.rule(PERMITS)))
