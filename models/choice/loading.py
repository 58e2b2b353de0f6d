"""Logit choice on the chain at given costs: logsums, chances, flows and their derivatives."""

import numpy as np
from scipy.sparse import csgraph

from parkpermit.models.arrays import Floats, totals
from parkpermit.models.choice.chain import Chain
from parkpermit.models.choice.cycles import CycleSolver
from parkpermit.models.graphs import adjacency

_SAFE = 1e100  # sums of weights between this and its inverse have lost nothing to underflow


class Loading:
    """Raises `EndlessCircling` where the costs make a logsum infinite.

    `cost` has one entry for each leg. `near` is a loading at similar costs, which only saves time.
    """

    def __init__(self, chain: Chain, cost: Floats, near: "Loading | None" = None) -> None:
        self.chain, self.cost = chain, cost
        self.logsum = logsum = np.zeros(chain.states)
        self.chance = chance = np.empty(len(chain.tail))
        self._cycles: CycleSolver | None = None
        self._swept = slice(chain.cycles.arcs.stop, len(chance))
        if chain.routes:
            self._choose_routes(near if near and near.chain.routes is chain.routes else None)
        for states, arcs, starts, tail in (chain.nests, chain.classes):
            onward = self._arc_cost(arcs) + logsum[chain.head[arcs]]
            least = np.minimum.reduceat(onward, starts)
            weight = np.exp(chain.scale[states][tail] * (least[tail] - onward))
            total = np.bincount(tail, weight)
            logsum[states] = least - np.log(total) / chain.scale[states]
            chance[arcs] = weight / total[tail]

    def flows(self, arrivals: Floats) -> Floats:
        """The flow on each arc, when so many people start at each state."""
        flow = self._passing(arrivals.copy()).take(self.chain.tail)
        flow *= self.chance
        return flow

    def expected(self, reward: Floats) -> Floats:
        """From each state, the expected sum of a reward that is earned on legs."""
        return self._expected(reward.take(self.chain.leg))

    def accumulate(self, rewards: Floats) -> Floats:
        """As `expected`, for rewards that are earned at states ([state] or [state, k]); works in place."""
        if self._cycles:
            states = self.chain.cycles.states
            rewards[states] = self._cycles.gather(rewards[states])
        self.chain.sweeps.gather(self.chance[self._swept], rewards)
        return rewards

    def respond(self, weight: Floats, cost_change: Floats) -> Floats:
        """The derivative of the legs' flows along a change in their costs. `weight` is scale times flow."""
        chain = self.chain
        diverted = cost_change.take(chain.leg)
        ahead = self._expected(diverted)
        diverted += ahead.take(chain.head)
        diverted -= ahead.take(chain.tail)
        diverted *= weight
        onward = self._passing(totals(chain.head, diverted, chain.states)).take(chain.tail)
        onward *= self.chance
        onward += diverted
        return -chain.by_leg(onward)

    def _expected(self, by_arc: Floats) -> Floats:
        return self.accumulate(totals(self.chain.tail, self.chance * by_arc, self.chain.states))

    def _passing(self, people: Floats) -> Floats:
        """Sends on those who start at each state, and counts all who pass it; works in place."""
        self.chain.sweeps.spread(self.chance[self._swept], people)
        if self._cycles:
            states = self.chain.cycles.states
            people[states] = self._cycles.spread(people[states])
        return people

    def _arc_cost(self, arcs: slice) -> Floats:
        cost = self.cost.take(self.chain.leg[arcs])
        cost += self.chain.prior[arcs]
        return cost

    def _choose_routes(self, near: "Loading | None") -> None:
        chain, cycles = self.chain, self.chain.cycles
        assert chain.routes
        states, arcs = slice(0, chain.nests.states.start), slice(0, chain.nests.arcs.start)
        legs = slice(0, chain.upper_legs.start)
        if (
            near
            and np.array_equal(near.cost[legs], self.cost[legs])
            and np.array_equal(near.chain.scale[states], chain.scale[states])
            and np.array_equal(near.chain.prior[arcs], chain.prior[arcs])
        ):
            self.logsum[states], self.chance[arcs] = near.logsum[states], near.chance[arcs]
            self._cycles = near._cycles
            return
        if cycles.size:
            guess = near.logsum[cycles.states] if near else None
            chosen = cycles.choose(self._arc_cost(cycles.arcs), chain.scale[cycles.states], guess)
            self.logsum[cycles.states], self.chance[cycles.arcs], self._cycles = chosen
        states, arcs = slice(cycles.states.stop, states.stop), slice(cycles.arcs.stop, arcs.stop)
        if arcs.start < arcs.stop:
            with np.errstate(all="ignore"):
                if not self._sweep_from(near.logsum if near else chain.routes.nearness, states, arcs):
                    self._sweep_from(self._least_costs(arcs), states, arcs)

    def _sweep_from(self, guess: Floats, states: slice, arcs: slice) -> bool:
        """exp(scale * (guess - logsum)) solves a triangular system. False if the guess was too far off."""
        chain = self.chain
        tail, head, weight = chain.tail[arcs], chain.head[arcs], self.chance[arcs]
        np.subtract(guess.take(tail), guess.take(head), out=weight)
        weight -= self._arc_cost(arcs)
        weight *= chain.arc_scale[arcs]
        np.exp(weight, out=weight)
        self.chance[arcs.stop :] = 0.0
        total = np.zeros(chain.states)
        total[0] = 1.0
        chain.sweeps.gather(self.chance[self._swept], total)
        weight *= total.take(head)
        weight /= total.take(tail)
        self.logsum[states] = guess[states] - np.log(total[states]) / chain.scale[states]
        return bool(total[states].min() > 1 / _SAFE and total[states].max() < _SAFE)

    def _least_costs(self, arcs: slice) -> Floats:
        chain, cost = self.chain, self._arc_cost(arcs)
        search = csgraph.bellman_ford if cost.min() < 0 else csgraph.dijkstra  # a toll may be a subsidy
        return search(adjacency(chain.head[arcs], chain.tail[arcs], cost, chain.states), indices=0)
