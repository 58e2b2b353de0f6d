"""Logit choice on the chain at given arc costs: logsums, chances, flows and their derivatives."""

from functools import cached_property

import numpy as np

from parkpermit.models.arrays import Floats, totals
from parkpermit.models.choice.chain import Chain
from parkpermit.models.choice.cycles import Cycles, CycleSolver
from parkpermit.models.graphs import refilled


class Loading:
    """Raises `EndlessCircling` where the costs make a logsum infinite."""

    def __init__(self, chain: Chain, cycles: Cycles, cost: Floats, scale: Floats) -> None:
        self.chain, self.scale = chain, scale
        self.logsum = logsum = np.zeros(chain.states)
        self.chance = chance = np.empty(len(cost))
        self._cycles: CycleSolver | None = None
        if cycles.size:
            states, arcs = chain.cyclic.states, chain.cyclic.arcs
            logsum[states], chance[arcs], self._cycles = cycles.choose(cost[arcs], scale[states])
        for states, arcs, starts, tail in chain.layers:
            onward = cost[arcs] + logsum[chain.head[arcs]]
            least = np.minimum.reduceat(onward, starts)
            weight = np.exp(scale[chain.tail[arcs]] * (least[tail] - onward))
            total = np.bincount(tail, weight)
            logsum[states] = least - np.log(total) / scale[states]
            chance[arcs] = weight / total[tail]

    def flows(self, arrivals: Floats) -> Floats:
        """The flow on each arc, when so many people start at each state."""
        return self._carry(arrivals.copy(), np.zeros(len(self.chance)))

    def expected(self, reward: Floats) -> Floats:
        """From each state, the expected sum of a reward that is earned on arcs."""
        return self._look_ahead(reward.copy())

    def accumulate(self, rewards: Floats) -> Floats:
        """As `expected`, for many rewards that are earned at states ([state, k]); works in place."""
        if self._cycles:
            states = self.chain.cyclic.states
            rewards[states] = self._cycles.gather(rewards[states])
        for layer, pattern in zip(self.chain.layers, self.chain.layer_patterns, strict=True):
            rewards[layer.states] += refilled(pattern, self.chance[layer.arcs]) @ rewards
        return rewards

    def respond(self, flow: Floats, cost_change: Floats) -> Floats:
        """The derivative of the arc flows `flow` along a change in arc costs."""
        diverted = cost_change.copy()
        self._look_ahead(diverted)
        diverted *= flow
        diverted *= self._arc_scale
        return self._carry(np.zeros(self.chain.states), diverted)

    # Both sweeps work in place: on a large network, fresh arrays cost as much as the arithmetic.

    def _look_ahead(self, reward: Floats) -> Floats:
        """The expected rewards. Leaves in `reward` by how much each arc falls short of its tail's."""
        chain = self.chain
        ahead = np.zeros(chain.states)
        if self._cycles:
            states, arcs, _, tail = chain.cyclic
            ahead[states] = self._cycles.gather(totals(tail, self.chance[arcs] * reward[arcs], 0))
            reward[arcs] = ahead[chain.tail[arcs]] - reward[arcs] - ahead[chain.head[arcs]]
        for states, arcs, _, tail in chain.layers:
            onward = reward[arcs] + ahead[chain.head[arcs]]
            ahead[states] = mean = np.bincount(tail, self.chance[arcs] * onward)
            np.subtract(mean[tail], onward, out=reward[arcs])
        return ahead

    def _carry(self, passing: Floats, flow: Floats) -> Floats:
        """Sends on to the targets the people who start at states, and those who start on arcs."""
        chain = self.chain
        for _, arcs, _, _ in reversed(chain.layers):
            moving = flow[arcs]
            moving += self.chance[arcs] * passing[chain.tail[arcs]]
            np.add.at(passing, chain.head[arcs], moving)
        if self._cycles:
            states, arcs, _, tail = chain.cyclic
            np.add.at(passing, chain.head[arcs], flow[arcs])
            flow[arcs] += self.chance[arcs] * self._cycles.spread(passing[states])[tail]
        return flow

    @cached_property
    def _arc_scale(self) -> Floats:
        return self.scale[self.chain.tail]
