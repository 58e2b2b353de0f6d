"""A scenario compiled for solving: the one statement of the model that every formulation reads."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from parkpermit.errors import InputError, SolverError
from parkpermit.models.arrays import Flags, Floats, Ints, totals
from parkpermit.models.choice.alternatives import find_alternatives
from parkpermit.models.choice.chain import Chain, build_chain
from parkpermit.models.choice.cycles import EndlessCircling
from parkpermit.models.choice.loading import Loading
from parkpermit.models.choice.routes import route_rules
from parkpermit.models.costs import CostFunctions, Delays
from parkpermit.models.diagnosis import routes as diagnosis
from parkpermit.models.diagnosis.circling import require_bounded_circling
from parkpermit.models.diagnosis.feasibility import require_enough_spaces
from parkpermit.models.diagnosis.needs import needs_of
from parkpermit.models.graphs import reached_from
from parkpermit.models.limits import ResourceLimits, limits_of
from parkpermit.models.network import CRUISE, OUTSIDE, Network, compile_network
from parkpermit.models.policy import Policy, policy_of
from parkpermit.models.resources import Resources
from parkpermit.models.solution import Solution
from parkpermit.scenarios import Scenario

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Problem:
    scenario: Scenario
    network: Network
    policy: Policy
    limits: ResourceLimits
    chain: Chain
    resources: Resources
    wanted: Flags  # [row, mode]: what the chain was built to hold
    users: Floats  # [row, holder]
    notices: tuple[str, ...]
    _derived: dict[object, Any] = field(default_factory=dict)  # shared by all allocations

    @property
    def delays(self) -> Delays:
        return self.resources.delays

    @cached_property
    def arrivals(self) -> Floats:
        """How many people start at each state."""
        return self.at_states(self.users)

    @cached_property
    def live_arcs(self) -> Flags:
        """The arcs that somebody can reach. At equilibrium exactly these have a positive flow."""
        chain = self.chain
        return reached_from(np.flatnonzero(self.arrivals), chain.tail, chain.head, chain.states)[chain.tail]

    @cached_property
    def separable(self) -> bool:
        """Whether routes meet no lot's search and no price, so that road times alone fix their logsums."""
        uses = self.resources.uses
        return bool(
            (uses.indices[uses.indptr[self.delays.on_roads.stop] :] >= self.chain.upper_legs.start).all()
        )

    def derived(self, key: str, make: Callable[[], T], version: bytes = b"") -> T:
        """Something that depends only on the arcs and on what they use and face, kept in its last version."""
        kept = self._structure.get(key)
        if kept is None or kept[0] != version:
            kept = self._structure[key] = version, make()
        return kept[1]

    @property
    def _structure(self) -> dict[object, Any]:
        """Shared with later problems that differ only in costs, scales and numbers of people or spaces."""
        return self._derived.setdefault("structure", {})

    def at_states(self, by_class: Floats) -> Floats:
        """Values for each [row, holder], put at the classes' states."""
        exists = self.chain.class_state >= 0
        return totals(self.chain.class_state[exists], by_class[exists], self.chain.states)

    def at_classes(self, by_state: Floats) -> Floats:
        """Values for each state, read at the classes as [row, holder]; NaN where there is no such class."""
        return np.where(self.chain.class_state >= 0, by_state[self.chain.class_state], np.nan)

    def bounded(self, unknowns: Floats) -> Floats:
        """The nearest unknowns with no load below 0, and every price between its floor and ceiling."""
        unknowns = np.maximum(unknowns, 0.0)
        prices = self.resources.prices
        unknowns[prices] = np.clip(unknowns[prices], self.limits.floor, self.limits.ceiling)
        return unknowns

    def load(
        self,
        unknowns: Floats,
        tolls: Floats | None = None,
        link_toll: Floats | None = None,
        near: Loading | None = None,
    ) -> Loading:
        """Everyone's choices, at these loads and prices."""
        resources = self.resources
        minutes = self.delays.minutes(unknowns[resources.loads])
        return Loading(
            self.chain, resources.leg_cost(minutes, unknowns[resources.prices], tolls, link_toll), near
        )

    def with_finite_costs(self, unknowns: Floats, evaluate: Callable[[Floats], T | None]) -> tuple[Floats, T]:
        """Where circling is endless at these loads, adds congestion until `evaluate` has an answer."""
        extra = np.append(0.25 * self.delays.size, np.zeros(len(self.limits)))
        for _ in range(60):
            try:
                with np.errstate(all="ignore"):
                    if (found := evaluate(unknowns)) is not None:
                        return unknowns, found
            except EndlessCircling:
                pass
            unknowns, extra = unknowns + extra, 1.5 * extra
        raise SolverError(
            "No congestion was found at which every cost is finite. Raise the scales, or use "
            'choice.cruising = "direct" or choice.cruise_prior = "random_walk", and choice.routes = '
            '"efficient".'
        )

    def solution_at(self, unknowns: Floats, link_flow: Floats, tolls: Floats | None = None) -> Solution:
        """`link_flow` supplies the flows that are no delay's load."""
        delays = self.delays
        by_period = link_flow.reshape(len(self.network.periods), -1).copy()
        by_period[:, delays.links] = unknowns[delays.on_roads].reshape(len(by_period), -1)
        return Solution(by_period.ravel(), unknowns, tolls)

    def unknowns_like(self, other: "Problem", unknowns: Floats) -> Floats:
        """Another problem's unknowns, for the resources that this one has too."""
        if np.array_equal(self.resource_ids, other.resource_ids):
            return self.bounded(unknowns)
        _, ours, theirs = np.intersect1d(self.resource_ids, other.resource_ids, return_indices=True)
        shared = np.zeros(self.resources.count)
        shared[ours] = unknowns[theirs]
        return self.bounded(shared)

    @cached_property
    def resource_ids(self) -> Ints:
        """A number for each resource, from its sort, its period, and its link or lot."""
        delays, periods = self.delays, np.arange(len(self.network.periods))[:, None]
        parts = (
            (0, periods, delays.links),
            (1 + delays.direct, periods, delays.lots),
            (3, self.limits.period + 1, self.limits.lot + 1),
        )
        return np.concatenate(
            [((sort << 56) + (period << 32) + place).ravel() for sort, period, place in parts]
        )

    def parking(self, logsum: Floats, chain: Chain | None = None) -> "Problem":
        """The choices of mode and lot at frozen logsums of the routes, with every resource but the roads."""

        if "parking" not in self._derived:
            upper = self.chain.without_routes()
            delays = Delays(self.network, self.scenario.settings, self.delays.functions, roads=False)
            resources = Resources(self.network, self.policy, upper.legs, delays, self.limits)
            self._derived["parking"] = upper, resources, {"structure": self.derived("parking", dict)}
        upper, resources, derived = self._derived["parking"]
        upper = upper.with_routes_at(chain or self.chain, logsum)
        return replace(self, chain=upper, resources=resources, _derived=derived)

    def parking_at(self, loading: Loading) -> tuple["Problem", Loading]:
        """`parking` at a loading's logsums, and the same choices as a loading of it."""
        parking = self.parking(loading.logsum, loading.chain)
        return parking, Loading(parking.chain, loading.cost[self.chain.upper_legs])

    def reallocated(self, scenario: Scenario) -> "Problem | None":
        """This problem under another allocation of permits; None if the scenario needs compiling anew."""
        if not self.scenario.same_but_permits(scenario):
            return None
        policy = policy_of(scenario)
        users = _class_users(scenario, self.network, policy)
        if (policy.limit is None) != (self.policy.limit is None):
            return None
        if (_wanted_modes(self.network, policy, users[:, 0] > 0) & ~self.wanted).any():
            return None
        limits = self.limits if policy.limit == self.policy.limit else limits_of(self.network, policy)
        problem = replace(self, scenario=scenario, policy=policy, limits=limits, users=users)
        problem._require_a_place_for_everyone()
        return problem

    def _require_a_place_for_everyone(self, hint: str = "") -> None:
        diagnosis.require_routes(self.scenario, self.network, self.policy, self.chain, self.users)
        needs = self.derived("needs", lambda: needs_of(self.chain, self.resources, self.limits))
        if needs is not None:
            require_enough_spaces(needs, self.chain, self.resources, self.limits, self.users, hint)


def compile_problem(
    scenario: Scenario,
    functions: CostFunctions | None = None,
    any_allocation: bool = False,
    like: Problem | None = None,
) -> Problem:
    """Raises `InputError` for a row with no route, and `NoEquilibriumError` where none can exist.

    With `any_allocation`, non-holders keep their cruising even in rows where everybody holds a permit.
    `like` is an earlier problem, whose routes are taken over if they are the same.
    """
    network = compile_network(scenario, (like.scenario, like.network) if like else None)
    if not len(network.rows.users):
        raise InputError("demand.csv has no rows. Add who travels: origin, destination, group and users.")
    policy, choice = policy_of(scenario), scenario.settings.choice
    users = _class_users(scenario, network, policy)
    wanted = _wanted_modes(network, policy, any_allocation | (users[:, 0] > 0))
    rules = route_rules(network, policy.open_links(network), choice.routes == "all")
    found, routes, scale = find_alternatives(
        network, policy, rules, wanted, like.chain.routes if like else None
    )
    random_walk = choice.cruise_prior == "random_walk" and not network.direct
    chain = build_chain(network, policy, found, routes, scale, random_walk)
    limits, delays = (
        limits_of(network, policy),
        Delays(network, scenario.settings, functions or CostFunctions()),
    )
    resources = Resources(network, policy, chain.legs, delays, limits)
    cut_off = diagnosis.lots_cut_off(network, rules, found, routes)
    notices = (
        *policy.notices,
        *diagnosis.closed_lots(network),
        *diagnosis.modes_without_route(scenario, network, policy, wanted[:, :OUTSIDE], found),
        *cut_off,
    )
    problem = Problem(scenario, network, policy, limits, chain, resources, wanted, users, notices)
    if like and _same_structure(problem, like):
        problem._derived["structure"] = like._structure
    problem._require_a_place_for_everyone("".join(cut_off))
    require_bounded_circling(chain, resources, limits, scenario.settings)
    return problem


def diagnose(scenario: Scenario) -> tuple[str, ...]:
    """The notices for a scenario. Raises what a solve would raise before its solver starts.

    Args:
        scenario: The scenario, under its own policy.
    """
    diagnosis.require_known_measure(scenario)
    problem = compile_problem(scenario)
    return (*problem.notices, *diagnosis.inconsistent_scales(scenario, problem.network))


def _same_structure(one: Problem, other: Problem) -> bool:
    def parts(problem: Problem) -> list[Any]:
        chain, resources = problem.chain, problem.resources
        matrices = [part for m in (resources.uses, resources.faces) for part in (m.indptr, m.indices, m.data)]
        upper = chain.tail[chain.upper_arcs], chain.head[chain.upper_arcs], chain.class_state
        return [*upper, *matrices, problem.resource_ids, np.isinf(problem.limits.ceiling)]

    return one.chain.routes is other.chain.routes and all(map(np.array_equal, parts(one), parts(other)))


def _class_users(scenario: Scenario, network: Network, policy: Policy) -> Floats:
    holders = scenario.permits * float(policy.tradable)
    return np.column_stack([network.rows.users - holders, holders])


def _wanted_modes(network: Network, policy: Policy, has_non_holders: Flags) -> Flags:
    wanted = network.rows.modes & (network.rows.users > 0)[:, None]
    wanted[:, CRUISE] &= has_non_holders | policy.holders_may_cruise
    return wanted
