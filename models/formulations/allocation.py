"""The allocation as a decision in `complementarity`: the paper's MPEC, but for its objective."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkpermit.errors import InputError
from parkpermit.models.formulations.flows import entering
from parkpermit.models.formulations.kinds import Key, Model
from parkpermit.models.formulations.sets import set_of
from parkpermit.models.formulations.values import start_at_free_flow
from parkpermit.models.parking.problem import Problem

_SPRINKLED = 1e-3  # of a row's people


def with_every_class(problem: Problem) -> Problem:
    """Close to its allocation, with somebody in each class: a model leaves out choices that nobody has."""
    if not problem.policy.tradable or problem.policy.limit is None:
        raise InputError(
            'There is no allocation to choose: set policy.kind = "permits", and issue some permits.'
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
    model.permit_total = pyo.Constraint(
        expr=sum(model.holders.values()) == model.permits - layout.problem.scenario.settings.policy.auctioned
        if rows
        else pyo.Constraint.Skip
    )
    model.class_size = pyo.Expression(model.classes, rule=lambda m, *who: entering(m, {}, who))
    for who in model.classes:
        model.flow_conservation[who] = model.point_flow[who] == model.class_size[who]
    add_class_costs(model)
    start_at_free_flow(model)


def add_class_costs(model: Model) -> None:
    """expected_cost[point] = the sum over its arcs of  share * (outlay + expected_cost[the next point]).

    An outlay is a cost without the prior and the shadow prices, which nobody pays. A holder's class_cost (53)
    and class_logsum are less the price of a permit in each market.
    """
    layout, prior = model.layout, model.layout.problem.chain.prior
    costs = {"mode": model.mode_cost, "lot": model.lot_cost, "route": model.route_cost}
    unpaid: dict[Key, list[Any]] = defaultdict(list)
    for lot, limit in layout.lot_limits.items():
        for arc, amount in limit.takes.items():
            unpaid[arc].append(amount * model.lot_price[lot])
    model.expected_cost = pyo.Var(model.points)

    def onward(key: Key) -> Any:
        arc = layout.arcs[key]
        cost = costs[arc.choice][key] - float(prior[arc.number]) - sum(unpaid[key])
        return cost - model.logsum[arc.head] + model.expected_cost[arc.head] if arc.head else cost

    model.cost_ahead = pyo.Constraint(
        model.points,
        rule=lambda m, *point: (
            m.expected_cost[point]
            == sum(m.chance[arc] * onward(arc) for arc in layout.points[point].arcs_out)
        ),
    )
    idle = int(layout.problem.limits.held.sum()) - len(layout.markets)  # markets that nobody can use
    sale = sum(model.permit_price[t] for t in layout.markets) + idle * model.price_floor
    model.permit_value = pyo.Expression(expr=sale)
    for name, value in (("class_cost", model.expected_cost), ("class_logsum", model.logsum)):
        net = {who: value[who] - (model.permit_value if who[1] == "holder" else 0) for who in model.classes}
        model.add_component(name, pyo.Expression(model.classes, initialize=net))
    model.total_cost = pyo.Expression(
        expr=sum(model.class_size[c] * model.class_cost[c] for c in model.classes)
    )
