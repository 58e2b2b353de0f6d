"""Recursive logit on the chain at given costs: logsums, chances, flows and their derivatives."""

import numpy as np

from parkpermit.models.arrays import Floats, totals
from parkpermit.models.equilibrium.chain import Chain, Layer
from parkpermit.models.equilibrium.cheapest import Cheapest, GivenRoutes
from parkpermit.models.equilibrium.cycles import CycleSolver

_SAFE = 1e100  # sums of weights between this and its inverse have lost nothing to underflow


class Loading:
    """Raises `EndlessCircling` where the costs make a logsum infinite.

    `cost` has one entry for each leg. `near` is a loading at similar costs, which only saves time.

    Costs do not say how people split at a sharp state. They split as `shares` do, which has a flow or a
    chance for each arc; where it has none, they all take one cheapest arc. `regret` then says if they should.
    """

    def __init__(
        self, chain: Chain, cost: Floats, near: "Loading | None" = None, shares: Floats | None = None
    ) -> None:
        self.chain, self.cost = chain, cost
        self.logsum = np.zeros(chain.states)
        self.chance = np.empty(len(chain.tail))
        self._swept = self.chance[chain.cycles.arcs.stop :]  # the chances that the sweeps follow
        self._backwards: Floats | None = None  # those in reverse
        self._cycles: CycleSolver | None = None
        self._given: GivenRoutes | None = None
        if chain.routes:
            self._choose_routes(near if near and near.chain.routes is chain.routes else None)
        if chain.is_sharp:
            self._choose_sharply(np.zeros(len(chain.tail)) if shares is None else np.maximum(shares, 0.0))
        else:
            for layer in chain.layers:
                self._choose_in(layer, chain.scale[layer.states])

    @property
    def regret(self) -> Floats:
        """For each arc, how much more it costs to go that way than the logsum of its tail."""
        chain = self.chain
        return self._arc_cost(slice(None)) + self.logsum.take(chain.head) - self.logsum.take(chain.tail)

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
        if self._given:
            rewards[self._sharp_states] = self._given.gather(rewards[self._sharp_states])
        self.chain.sweeps.gather(self._swept, rewards)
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
        if self._backwards is None:
            self._backwards = self._swept[::-1].copy()
        self.chain.sweeps.spread(self._backwards, people)
        if self._given:
            people[self._sharp_states] = self._given.spread(people[self._sharp_states])
        if self._cycles:
            states = self.chain.cycles.states
            people[states] = self._cycles.spread(people[states])
        return people

    def _arc_cost(self, arcs: slice) -> Floats:
        cost = self.cost.take(self.chain.leg[arcs])
        cost += self.chain.prior[arcs]
        return cost

    def _choose_in(self, layer: Layer, scale: Floats) -> Floats:
        """A logit at each of the layer's states. Returns how much dearer than the cheapest each arc is."""
        onward = self._arc_cost(layer.arcs) + self.logsum.take(self.chain.head[layer.arcs])
        least = np.minimum.reduceat(onward, layer.starts)
        dearer = onward - least.take(layer.tail)
        weight = np.exp(-scale.take(layer.tail) * dearer)
        total = np.bincount(layer.tail, weight)
        self.logsum[layer.states] = least - np.log(total) / self.chain.scale[layer.states]
        self.chance[layer.arcs] = weight / total.take(layer.tail)
        return dearer

    def _choose_sharply(self, shares: Floats) -> None:
        chain, routes = self.chain, self.chain.routes
        cheapest = np.zeros(len(shares), bool)
        self._sharp_states = states = slice(
            routes.first_sharp_state if routes else 1, chain.first_upper_state
        )
        arcs = slice(routes.first_sharp_arc if routes else 0, chain.upper_arcs.start)
        if arcs.start < arcs.stop:
            tree = Cheapest(chain, arcs).tree(self._arc_cost(arcs))
            self.logsum[states] = tree.cost[states]
            cheapest[tree.arc[states]] = True
        for layer in chain.layers:
            dearer = self._choose_in(layer, np.nan_to_num(chain.scale[layer.states], posinf=0.0))
            best = np.lexsort((dearer, layer.tail))[layer.starts]
            cheapest[layer.arcs.start + best] = True
        total = totals(chain.tail, shares, chain.states).take(chain.tail)
        np.divide(shares, total, out=self.chance, where=chain.sharp_arcs & (total > 0))
        np.copyto(self.chance, cheapest, where=chain.sharp_arcs & (total == 0))
        if arcs.start < arcs.stop:
            self._given = GivenRoutes(chain, states, arcs, self.chance, self.logsum)
            swept = self.chance.copy()
            swept[arcs] = 0.0
            self._swept = swept[chain.cycles.arcs.stop :]

    def _choose_routes(self, near: "Loading | None") -> None:
        chain, cycles = self.chain, self.chain.cycles
        assert chain.routes
        states, arcs = slice(0, chain.routes.first_sharp_state), slice(0, chain.routes.first_sharp_arc)
        legs = slice(0, len(chain.routes.leg_link))
        if not arcs.stop:
            return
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
                    self._sweep_from(Cheapest(chain, arcs).tree(self._arc_cost(arcs)).cost, states, arcs)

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
        chain.sweeps.gather(self._swept, total)
        weight *= total.take(head)
        weight /= total.take(tail)
        self.logsum[states] = guess[states] - np.log(total[states]) / chain.scale[states]
        return bool(total[states].min() > 1 / _SAFE and total[states].max() < _SAFE)
