"""What no flow changes, on each arc: the problem's named costs, in terms of their `Param`s."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from parkpermit.models.equilibrium.costs import Cost
from parkpermit.models.equilibrium.ledger import TOLLS
from parkpermit.models.formulations.components import arc_flows, has
from parkpermit.models.formulations.kinds import Key, Model
from parkpermit.models.formulations.parameters import cost_parameter, in_period
from parkpermit.models.parking.biting import bite
from parkpermit.models.parking.charges import FARES, FEES

OnLegs = Iterator[tuple[int, Any]]


def fixed_cost(model: Model, account: str | None = None) -> dict[Key, Any]:
    """For each arc: time that is never congested, fares, fees and the rules' costs; or those of one account.

    With no account it has the prior too (the size terms, and the random walk's), which nobody pays.
    """
    layout, problem = model.layout, model.layout.problem
    terms = defaultdict(list)
    for cost in problem.resources.costs:
        if account in (None, cost.account):
            for leg, amount in _on_legs(model, cost):
                terms[leg].append(amount)
    of_leg = {leg: sum(amounts) for leg, amounts in terms.items()}
    prior = problem.chain.prior if account is None else np.zeros(len(problem.chain.prior))
    return {key: of_leg.get(arc.leg, 0.0) + float(prior[arc.number]) for key, arc in layout.arcs.items()}


def add_rules_to_read(model: Model) -> None:
    """`rule_NAME`, for the rules that have no constraint or curve of their own:

    a cost        the sum of x * cost * rate, which is part of the arcs' costs
    takes_from    the sum of x * rate, which is part of the other rule's use
    a ban         a constraint with no rows, since what it bans has no variable
    """
    layout, problem, flow = model.layout, model.layout.problem, arc_flows(model)
    for name, rule in problem.policy.rules.items():
        stem = layout.stems[name]
        if has(model, stem) or name in layout.rule_limits or name in problem.policy.built_in:
            continue
        if rule.sort == "cost":
            cost = next(cost for cost in problem.resources.costs if _is_of_rule(cost, name))
            amount = dict(_on_legs(model, cost))
        elif rule.takes_from:
            amount = dict(_rates(model, name))
        else:
            why = "x = 0, so these flows have no variable" if rule.ban else "It changes no choice"
            model.add_component(stem, pyo.Constraint(pyo.Set(), doc=f"{why}: {rule.as_dict()}"))
            continue
        total = sum(amount[arc.leg] * flow[key] for key, arc in layout.arcs.items() if arc.leg in amount)
        model.add_component(stem, pyo.Expression(expr=total))


def _is_of_rule(cost: Cost, rule: str) -> bool:
    """A rule may have the name of a built-in cost, but those name no source."""
    return cost.name == rule and bool(cost.source)


def _on_legs(model: Model, cost: Cost) -> OnLegs:
    problem = model.layout.problem
    if problem.tolled and cost.account == "revenue":  # nobody pays it
        return iter(())
    if cost.source:
        parameter = model.component(cost_parameter(model.layout, cost.name))
        if parameter is not None:
            return ((leg, rate * parameter) for leg, rate in _rates(model, cost.name))
    elif cost.name == "time":
        return _time(model, cost)
    elif cost.name in (FARES, TOLLS):
        return _fares(model, on_roads=cost.name == TOLLS)
    elif cost.name == FEES:
        return _fees(model)
    return _amounts(model, cost)


def _amounts(model: Model, cost: Cost) -> OnLegs:
    legs = np.arange(model.layout.problem.chain.legs)[cost.legs]
    return zip(legs[cost.amount != 0].tolist(), cost.amount[cost.amount != 0].tolist(), strict=True)


def _rates(model: Model, rule: str) -> OnLegs:
    problem = model.layout.problem
    bitten = bite(problem.network, problem.policy.rules[rule], problem.legs)
    return zip(bitten.at.tolist(), bitten.rate.tolist(), strict=True)


def _time(model: Model, cost: Cost) -> OnLegs:
    problem, groups = model.layout.problem, model.layout.names.groups
    for leg, amount in _amounts(model, cost):
        row = problem.legs.row[leg]
        hours = amount / float(problem.network.rows.value_of_time[row])
        yield leg, hours * model.value_of_time[groups[row]]


def _fares(model: Model, on_roads: bool) -> OnLegs:
    problem, links = model.layout.problem, model.layout.names.links
    for leg in np.flatnonzero(problem.legs.link >= 0).tolist():
        link = problem.legs.link[leg]
        if problem.network.links.road[link] == on_roads:
            yield leg, float(problem.link_share[leg]) * model.fare[links[link]]


def _fees(model: Model) -> OnLegs:
    network, legs = model.layout.problem.network, model.layout.problem.legs
    for leg in np.flatnonzero(legs.lot >= 0).tolist():
        lot = model.layout.names.lots[legs.lot[leg]]
        stay = range(legs.period[leg], legs.until[leg] + 1)
        fee = model.fee[lot]
        for t in stay if has(model, "hourly_fee") else ():
            fee = fee + float(network.hours[t]) * in_period(model, "hourly_fee", lot, network.periods[t])
        yield leg, fee / float(network.modes.occupancy[legs.mode[leg]])
