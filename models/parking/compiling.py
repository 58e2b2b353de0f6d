"""From a scenario to its problem, or to the reason why it has no equilibrium."""

from dataclasses import replace
from typing import Any

import numpy as np

from parkpermit.errors import InputError
from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.prices import without_needless_queues
from parkpermit.models.equity import measure_named
from parkpermit.models.parking.alternatives import find_alternatives
from parkpermit.models.parking.bans import Bans
from parkpermit.models.parking.choices import build_choices
from parkpermit.models.parking.diagnosis import notices
from parkpermit.models.parking.diagnosis.circling import require_bounded_circling
from parkpermit.models.parking.diagnosis.feasibility import require_enough_room
from parkpermit.models.parking.diagnosis.routes import require_routes
from parkpermit.models.parking.network import Network, compile_network
from parkpermit.models.parking.policies import Policy, policy_of
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.resources import compile_resources, given_by
from parkpermit.models.parking.times import CostFunctions
from parkpermit.models.variants import require_registered
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.rules import ALL_THAT_IS_GIVEN
from parkpermit.scenarios.settings import OPTIMUM


def compile_problem(
    scenario: Scenario,
    functions: CostFunctions | None = None,
    any_allocation: bool = False,
    like: Problem | None = None,
    hold_routes: bool = False,
) -> Problem:
    """Raises `InputError` for a row with no way to go, and `NoEquilibriumError` where none can exist.

    With `any_allocation`, non-holders keep their circling even in rows where everybody holds a permit.
    `like` is an earlier problem, whose routes are taken over if they are the same. With `hold_routes`,
    which is for derivatives, its times and fares decide which links are efficient.
    """
    require_registered(scenario)
    network = compile_network(scenario, like.network if like else None)
    if not len(network.rows.users):
        raise InputError("demand.csv has no rows. Add who travels: origin, destination, group and users.")
    policy, functions = policy_of(scenario), functions or CostFunctions()
    users = _class_users(scenario, network, policy)
    bans = Bans(network, policy, _nothing_given(network, policy, users))
    routes, judge = like.chain.routes if like else None, like.network if like and hold_routes else None
    found = find_alternatives(network, policy, bans, (users > 0) | any_allocation, routes, judge)
    choices = build_choices(network, found)
    compiled = compile_resources(network, policy, bans, choices.legs, users, functions)
    cut_off = notices.lots_cut_off(network, found)
    problem = Problem(
        chain=choices.chain,
        resources=compiled.resources,
        limits=compiled.limits,
        users=users,
        tolled=policy.kind == OPTIMUM,
        scenario=scenario,
        network=network,
        policy=policy,
        functions=functions,
        legs=choices.legs,
        leg_nest=choices.leg_nest,
        places=compiled.places,
        left_out=found.left_out,
        notices=(
            *notices.closed_limits(policy, bans),
            *notices.closed_lots(network),
            *notices.modes_without_route(network, policy, found),
            *notices.idle_rules(policy, compiled.biting),
            *cut_off,
        ),
    )
    problem = replace(problem, limits=without_needless_queues(problem))
    if like and _same_structure(problem, like):
        problem._derived["structure"] = like._structure
    require_routes(problem, bans)
    require_enough_room(problem, "".join(cut_off))
    require_bounded_circling(problem)
    return problem


def reallocated(problem: Problem, scenario: Scenario) -> Problem | None:
    """The problem under another allocation of permits; None if the scenario needs compiling anew."""
    if not problem.scenario.same_but_permits(scenario):
        return None
    network, policy, limits = problem.network, problem.policy, problem.limits
    users = _class_users(scenario, network, policy)
    fills_a_missing_class = (problem.left_out | (problem.chain.class_state < 0))[users > 0].any()
    if fills_a_missing_class or reads_the_allocation(scenario):
        return None
    if scenario.issued_permits != problem.scenario.issued_permits:
        return None
    if limits.is_all_given.any() or any(rule.limit == ALL_THAT_IS_GIVEN for rule in policy.rules.values()):
        closed = (_nothing_given(network, policy, people) for people in (users, problem.users))
        if len(set(closed)) > 1 or limits.queue.any():
            return None
        limits = limits.for_people(users)
    problem = replace(problem, scenario=scenario, limits=limits, users=users)
    require_enough_room(problem)
    return problem


def diagnose(scenario: Scenario) -> tuple[str, ...]:
    """The notices for a scenario. Raises what a solve would raise before its solver starts.

    Args:
        scenario: The scenario, under its own policy.
    """
    require_known_measure(scenario)
    problem = compile_problem(scenario)
    return (*problem.notices, *notices.inconsistent_scales(problem.network))


def require_known_measure(scenario: Scenario) -> None:
    measure_named(scenario.settings.equity.measure)


def _class_users(scenario: Scenario, network: Network, policy: Policy) -> Floats:
    holders = scenario.permits * float(policy.has_holders)
    return np.column_stack([network.rows.users - holders, holders])


def _nothing_given(network: Network, policy: Policy, users: Floats) -> frozenset[str]:
    return frozenset(
        name
        for name, rule in policy.rules.items()
        if rule.limit == ALL_THAT_IS_GIVEN and not (given_by(network, rule) * users).any()
    )


def reads_the_allocation(scenario: Scenario) -> bool:
    """Whether a rule names the column `permits`."""
    return any(
        "permits" in (*rule.where, *rule.unless, *rule.given_to)
        or ("demand", "permits") in rule.number_columns().values()
        for rule in scenario.settings.rules.values()
    )


def _same_structure(one: Problem, other: Problem) -> bool:
    def parts(problem: Problem) -> list[Any]:
        chain, resources = problem.chain, problem.resources
        matrices = [part for m in (resources.uses, resources.faces) for part in (m.indptr, m.indices, m.data)]
        upper = chain.tail[chain.upper_arcs], chain.head[chain.upper_arcs], chain.class_state
        layers = [layer.states.start for layer in chain.layers]
        return [*upper, layers, *matrices, problem.resource_ids, np.isinf(problem.limits.ceiling)]

    return one.chain.routes is other.chain.routes and all(map(np.array_equal, parts(one), parts(other)))
