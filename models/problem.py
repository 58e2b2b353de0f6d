"""A scenario compiled for solving: the one statement of the model that every formulation reads."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parkpermit.errors import InputError
from parkpermit.models.arrays import Flags, Floats, Ints, totals
from parkpermit.models.choice.alternatives import find_options
from parkpermit.models.choice.chain import Chain, build_chain
from parkpermit.models.choice.cycles import Cycles
from parkpermit.models.choice.loading import Loading
from parkpermit.models.choice.routes import Commodities
from parkpermit.models.costs import CostFunctions, Delays
from parkpermit.models.diagnosis import routes as diagnosis
from parkpermit.models.diagnosis.feasibility import require_bounded_circling, require_enough_spaces
from parkpermit.models.diagnosis.outcomes import Outcomes
from parkpermit.models.graphs import reached_from
from parkpermit.models.network import BOOKED, CRUISE, Network, compile_network
from parkpermit.models.policy import Policy, policy_of
from parkpermit.models.resources import Resources
from parkpermit.models.solution import Solution
from parkpermit.scenarios import Scenario


@dataclass(frozen=True, eq=False)
class Problem:
    scenario: Scenario
    network: Network
    policy: Policy
    commodities: Commodities
    chain: Chain
    cycles: Cycles
    resources: Resources
    outcomes: Outcomes
    wanted: Flags  # [row, mode]: what the chain was built to hold
    users: Floats  # [row, holder]
    notices: tuple[str, ...]

    @property
    def delays(self) -> Delays:
        return self.resources.delays

    @cached_property
    def limits(self) -> Floats:
        """The spaces of each limited lot, then the policy's limit if it has one."""
        spaces = self.network.lots.spaces[self.resources.limited_lots]
        return spaces if self.policy.limit is None else np.append(spaces, self.policy.limit)

    @cached_property
    def arrivals(self) -> Floats:
        """How many people start at each state."""
        return self.at_states(self.users)

    @cached_property
    def live_arcs(self) -> Flags:
        """The arcs that somebody can reach. At equilibrium exactly these have a positive flow."""
        chain = self.chain
        return reached_from(np.flatnonzero(self.arrivals), chain.tail, chain.head, chain.states)[chain.tail]

    def at_states(self, by_class: Floats) -> Floats:
        """Values for each [row, holder], put at the classes' states."""
        exists = self.chain.class_state >= 0
        return totals(self.chain.class_state[exists], by_class[exists], self.chain.states)

    def at_classes(self, by_state: Floats) -> Floats:
        """Values for each state, read at the classes as [row, holder]; NaN where there is no such class."""
        return np.append(by_state, np.nan)[self.chain.class_state]

    def load(self, levels: Floats, link_toll: Floats | None = None) -> Loading:
        """Everyone's choices, when the delays have these loads and the limits these prices."""
        resources = self.resources
        cost = resources.arc_cost(
            self.delays.minutes(levels[resources.loads]), levels[resources.prices], link_toll
        )
        return Loading(self.chain, self.cycles, cost + self.chain.prior, self.chain.scale)

    def levels_of(self, solution: Solution) -> Floats:
        """A solution's loads and prices, one for each resource."""
        visits = self.visits(solution.link_flow) if solution.visits is None else solution.visits
        market = [solution.market_price] * self.resources.has_market
        loads = solution.link_flow[self.delays.links], visits[self.delays.lots]
        return np.concatenate([*loads, solution.lot_price[self.resources.limited_lots], market])

    def solution_at(self, levels: Floats, link_flow: Floats) -> Solution:
        """The inverse of `levels_of`; `link_flow` supplies the flows that are no resource's load."""
        delays, limited = self.delays, self.resources.limited_lots
        link_flow, visits = link_flow.copy(), self.visits(link_flow)
        link_flow[delays.links], visits[delays.lots] = np.split(levels[: len(delays)], [len(delays.links)])
        lot_price = np.zeros(len(visits))
        lot_price[limited] = levels[len(delays) : len(delays) + len(limited)]
        return Solution(link_flow, lot_price, float(levels[-1]) if self.resources.has_market else 0.0, visits)

    def visits(self, link_flow: Floats) -> Floats:
        return self._by_lot(self.network.links.visited_lot, link_flow)

    def parked(self, link_flow: Floats) -> Floats:
        return self._by_lot(self.network.links.parked_lot, link_flow)

    def _by_lot(self, lot: Ints, link_flow: Floats) -> Floats:
        return totals(lot + 1, link_flow, len(self.network.lots.node) + 1)[1:]

    def reallocated(self, scenario: Scenario) -> "Problem | None":
        """This problem under another allocation of permits; None if the scenario needs compiling anew."""
        if not self.scenario.same_but_permits(scenario):
            return None
        policy = policy_of(scenario, self.network.rows)
        users = _class_users(scenario, self.network, policy)
        if (policy.limit is None) != (self.policy.limit is None):
            return None
        if (_wanted_modes(self.network, policy, users[:, 0] > 0) & ~self.wanted).any():
            return None
        problem = replace(self, scenario=scenario, policy=policy, users=users)
        problem._require_a_place_for_everyone()
        return problem

    def unshared(self) -> "Problem":
        """The same scenario under the policy `none`. Raises as `compile_problem` does."""
        scenario = self.scenario.with_settings({"policy.kind": "none"})
        return _compile(scenario, self.network, self.delays.functions, any_allocation=False)

    def _require_a_place_for_everyone(self) -> None:
        diagnosis.require_routes(self.scenario, self.network, self.policy, self.chain, self.users)
        require_enough_spaces(self.outcomes, self.users, self.limits)


def compile_problem(
    scenario: Scenario, functions: CostFunctions | None = None, any_allocation: bool = False
) -> Problem:
    """Raises `InputError` for a row with no route, and `NoEquilibriumError` where none can exist.

    With `any_allocation`, non-holders keep their cruising even in rows where everybody holds a permit.
    """
    return _compile(scenario, compile_network(scenario), functions, any_allocation)


def _compile(
    scenario: Scenario, network: Network, functions: CostFunctions | None, any_allocation: bool
) -> Problem:
    if not len(network.rows.users):
        raise InputError("demand.csv has no rows. Add who travels: origin, destination, group and users.")
    policy = policy_of(scenario, network.rows)
    users = _class_users(scenario, network, policy)
    wanted = _wanted_modes(network, policy, any_allocation | (users[:, 0] > 0))
    options, commodities, routes = find_options(network, scenario.settings, wanted)
    chain = build_chain(network, policy, options, commodities, routes)
    delays = Delays(network, scenario.settings, functions or CostFunctions())
    resources = Resources(network, chain, delays, has_market=policy.limit is not None)
    notices = (
        *policy.notices,
        *diagnosis.closed_lots(network),
        *diagnosis.modes_without_route(scenario, wanted, options),
        *diagnosis.lots_cut_off(network, options, commodities, routes),
    )
    problem = Problem(
        scenario,
        network,
        policy,
        commodities,
        chain,
        Cycles(chain),
        resources,
        Outcomes(resources),
        wanted,
        users,
        notices,
    )
    problem._require_a_place_for_everyone()
    require_bounded_circling(resources, problem.cycles, commodities, scenario.settings)
    return problem


def diagnose(scenario: Scenario) -> tuple[str, ...]:
    """The notices for a scenario. Raises what a solve would raise before its solver starts."""
    diagnosis.require_known_measure(scenario)
    problem = compile_problem(scenario)
    return (*problem.notices, *diagnosis.inconsistent_scales(scenario, problem.network))


def _class_users(scenario: Scenario, network: Network, policy: Policy) -> Floats:
    holders = scenario.permits * float(policy.tradable)
    return np.column_stack([network.rows.users - holders, holders])


def _wanted_modes(network: Network, policy: Policy, has_non_holders: Flags) -> Flags:
    wanted = network.rows.modes & (network.rows.users > 0)[:, None]
    wanted[:, BOOKED] &= policy.may_book
    wanted[:, CRUISE] &= has_non_holders | policy.holders_may_cruise
    return wanted
