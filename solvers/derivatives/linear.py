"""The equilibrium conditions, linearised: forward to a changed problem, and backward from a quantity.

A price at its floor or ceiling stays there, so at a kink the derivatives are those of one side.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parkpermit.errors import InputError, SolverError
from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.cycles import EndlessCircling
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.prices import noticed
from parkpermit.models.parking.problem import Problem
from parkpermit.solvers.derivatives.seeds import Seeds
from parkpermit.solvers.equilibrium import Equilibrium
from parkpermit.solvers.jacobians.response import Solver

_ACCURACY = 1e-8  # of an iterative linear solve
_WORST_MISS = 1e-4  # of its equations, relative to their right side
_DAMPING = 1e-11  # of a price, as a share of its response: it keeps tied prices from being singular


class Jump(InputError):
    """The equilibrium does not follow the change smoothly."""


class Primitives(NamedTuple):
    """What a compiled problem comes to at given loads and prices; or a quantity's derivatives in that."""

    # For each leg.
    cost: Any  # as it enters choices
    outlay: Any
    payment: Any
    rationing: Any
    # For each resource.
    excess: Any
    minutes: Any  # 0 for a limit
    # For each class.
    users: Any
    endowment: Any


def linearised(found: Equilibrium) -> "Linearised":
    """It is kept with the equilibrium, so that further quantities use the same factors."""
    if "linearised" not in vars(found):
        vars(found)["linearised"] = Linearised(found)
    return vars(found)["linearised"]


class Linearised:
    def __init__(self, found: Equilibrium) -> None:
        self.problem = problem = found.problem
        # Link flows as `moved` gives them, so that what the solver left cancels in a difference.
        solution = problem.solution_at(
            found.unknowns, problem.link_flow(found.leg_flow), found.solution.tolls
        )
        self.found = replace(found, solution=solution)
        resources, limits, prices = problem.resources, problem.limits, found.accounts.prices
        self._moving = (limits.floor < prices) & (prices < limits.ceiling)
        self._slope = np.append(
            resources.worth * problem.delays.slope(found.unknowns[resources.loads]), 1.0 * self._moving
        )
        self._solvers: dict[bool, Solver] = {}

    def respond(self, dearer: Floats, flow: Floats | None = None) -> Floats:
        """Of the legs' flows along a change in their costs, at fixed loads and prices. It is symmetric."""
        loading = self.found.loading
        if not dearer.any():
            return np.zeros(len(dearer))
        weight = loading.chain.arc_scale * (self.found.arc_flow if flow is None else flow)
        return loading.respond(weight, dearer)

    def balance(self, right: Floats, transposed: bool = False) -> Floats:
        """The rise in the resources' costs that takes up an excess of use; or the adjoint of that."""
        if not right.any():
            return np.zeros(len(right))
        response, right = self.found.response, self._untied(right)
        if transposed not in self._solvers:
            self._solvers[transposed] = response.balancer(self._slope, self._damping, _ACCURACY, transposed)
        solved = self._solvers[transposed](right)
        unit = np.sqrt(self._slope / (self._damping + self._slope * response.diagonal))
        own = np.divide(self._damping * solved, self._slope, out=np.zeros(len(right)), where=self._slope > 0)
        miss = unit * (right - own - response.fall(solved, transposed))
        if not np.linalg.norm(miss) <= _WORST_MISS * np.linalg.norm(unit * right):
            raise SolverError(
                "The equilibrium is too close to singular for derivatives, as when people fill limits "
                "exactly. Compare whole solves instead."
            )
        return self._untied(solved)

    def moved(self, problem: Problem) -> Equilibrium:
        """The equilibrium of a slightly changed problem, to first order. It is for differences only."""
        base, loads, prices = self.found, problem.resources.loads, problem.resources.prices
        if not np.array_equal(problem.resource_ids, self.problem.resource_ids):
            raise Jump("it opens or closes a road, a lot or a limit")
        unknowns, limits = base.unknowns.copy(), problem.limits
        at_ceiling = unknowns[prices] >= self.problem.limits.ceiling
        at_bound = np.where(at_ceiling & np.isfinite(limits.ceiling), limits.ceiling, limits.floor)
        unknowns[prices] = np.where(self._moving, unknowns[prices], at_bound)
        before = self._loaded(problem, unknowns)
        excess = _excess(before) - self._excess
        untaken = np.abs(excess - self._untied(excess)).max(initial=0.0)
        if untaken > 1e-3 * np.abs(excess).max(initial=0.0) + 1e-12 * problem.users.sum():
            raise Jump("it parts limits that are filled by exactly the same people")
        rise, response = self.balance(excess), base.response
        # A load's step follows from its cost's if it is steep, and from its use if it is flat.
        left = excess - response.fall(rise) + response.diagonal * rise
        step = (left / (self._damping + self._slope * response.diagonal))[loads]
        step = np.append(step * problem.delays.effective_per_load(unknowns[loads]), rise[prices])
        return self._loaded(problem, problem.bounded(unknowns + step))

    def adjoint(self, seeds: Seeds) -> Primitives:
        """A quantity's derivatives in the primitives, with loads and prices following."""
        problem, loading, accounts = self.problem, self.found.loading, self.found.accounts
        resources, limits, flow = problem.resources, problem.limits, self.found.leg_flow
        loads, prices = resources.loads, resources.prices
        exists, no_legs = problem.chain.class_state >= 0, np.zeros(resources.legs)
        of_cost, of_logsum = (np.where(exists, weight, 0.0) for weight in (seeds.cost, seeds.logsum))

        reward = no_legs + seeds.flow
        if seeds.revenue or seeds.rationing:
            reward += seeds.revenue * accounts.leg_payment + seeds.rationing * accounts.leg_rationing
        by_cost, by_outlay = self.respond(reward), no_legs
        if of_logsum.any():
            by_cost += problem.chain.by_leg(loading.flows(problem.at_states(of_logsum)))
        if of_cost.any():  # unlike a logsum, a cost moves as people choose otherwise
            weighted = loading.flows(problem.at_states(of_cost))
            by_cost += self.respond(accounts.leg_outlay, weighted)
            by_outlay = problem.chain.by_leg(weighted)
        by_endowment = (-of_cost - of_logsum - seeds.revenue * problem.users).ravel()

        by_minutes, by_rise = np.zeros(resources.count), resources.faces @ by_outlay
        by_minutes[loads] = seeds.minutes
        by_rise[prices] *= ~limits.shadow
        by_rise += resources.faces @ by_cost
        counted = seeds.revenue * limits.paid + seeds.rationing * limits.shadow
        by_rise[prices] += seeds.prices + counted * accounts.used + limits.given @ by_endowment
        felt = resources.worth > 0
        by_rise[loads] += np.divide(by_minutes[loads], resources.worth, out=np.zeros(len(felt)), where=felt)
        by_excess = np.zeros(resources.count)
        if by_minutes[loads][~felt].any():  # minutes that cost nothing still follow their loads
            by_excess[loads] = ~felt * by_minutes[loads] * problem.delays.slope(self.found.unknowns[loads])
            by_rise -= self.found.response.fall(by_excess, transposed=True)
        by_excess += self.balance(by_rise, transposed=True)

        through_use = by_excess @ resources.uses
        by_users = problem.at_classes(loading.expected(reward + through_use))
        return Primitives(
            cost=by_cost + self.respond(through_use),
            outlay=by_outlay,
            payment=seeds.revenue * flow,
            rationing=seeds.rationing * flow,
            excess=by_excess,
            minutes=by_minutes,
            users=(by_users + seeds.users - seeds.revenue * accounts.endowment).ravel(),
            endowment=by_endowment,
        )

    def _loaded(self, problem: Problem, unknowns: Floats) -> Equilibrium:
        try:
            loading = problem.load(unknowns, near=self.found.loading)
        except EndlessCircling:
            raise Jump("it makes circling endless") from None
        flow = loading.flows(problem.arrivals)
        leg_flow = problem.chain.by_leg(flow)
        solution = problem.solution_at(unknowns, problem.link_flow(leg_flow))
        return Equilibrium(problem, solution, unknowns, loading, flow, leg_flow, self.found.residual)

    @cached_property
    def _excess(self) -> Floats:
        """What the solver left, which is no effect of a change."""
        return _excess(self.found)

    @cached_property
    def _damping(self) -> Floats:
        problem, prices = self.problem, self.problem.resources.prices
        usual = np.maximum(problem.limits.size, 1.0) * problem.chain.scale[1:].min(initial=1.0)
        least = _DAMPING * (self.found.response.diagonal[prices] + 1e-3 * usual)
        return np.append(np.ones(len(problem.delays)), np.where(self._moving, least, 1.0))

    @cached_property
    def _ties(self) -> Floats:
        """[limit that moves, direction]: where prices can go together with nobody noticing."""
        game: Game = self.problem
        if not self._moving.any():
            return np.zeros((0, 0))
        if game.separable and len(game.upper_limits) == len(game.limits):
            game = game.upper(self.found.loading)
        strength, vectors = np.linalg.eigh(noticed(game, np.flatnonzero(self._moving)))
        return vectors[:, strength < 1e-9]

    def _untied(self, by_resource: Floats) -> Floats:
        """Tied prices are reported at their most even, and so do not move along a tie."""
        moving = len(self.problem.delays) + np.flatnonzero(self._moving)
        untied = by_resource.copy()
        untied[moving] -= self._ties @ (by_resource[moving] @ self._ties)
        return untied


def supply(problem: Problem, unknowns: Floats) -> Floats:
    """The use of each resource that is in balance with these unknowns."""
    return np.append(problem.delays.load(unknowns[problem.resources.loads]), problem.limits.size)


def _excess(found: Equilibrium) -> Floats:
    return found.problem.resources.uses @ found.leg_flow - supply(found.problem, found.unknowns)
