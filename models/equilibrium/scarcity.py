"""Whether those who cannot do without something scarce fit into it, by linear programs over their ways.

Something is *scarce* if its use has a hard bound: a pole, or a limit with no ceiling. A class is *captive* if
every way to its destination uses something scarce, and only captives can fail to fit. Captive classes with
the same choices form a *crowd*. Ways through the layers are listed, and routes are generated as needed.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from parkpermit.models.arrays import Flags, Floats, Ints, ranges, totals
from parkpermit.models.equilibrium.chain import Chain
from parkpermit.models.equilibrium.cheapest import Cheapest, on_legs, ways
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.graphs import reached_from

SLIVER = 1e-7  # people
_MOST_CROWDS_ON_ROUTES = 20_000  # beyond that the programs would take far longer than the solve


class Shortfall(NamedTuple):
    people: float  # those left out; 0 if they fit exactly, and leave no room for a choice that a logit makes
    classes: Flags  # who compete
    resources: Ints  # what they compete for


class Needs:
    """What the captives' ways use. It depends only on the game's structure, and grows as routes are found."""

    def __init__(self, game: Game, scarce: Ints, captive: Flags) -> None:
        chain = game.chain
        self.scarce, self._chain, self._by_leg = scarce, chain, game.resources.uses[scarce].T.tocsr()
        self._search = Cheapest(chain, slice(0, len(chain.tail))) if game.on_routes[scarce].any() else None
        owner, entry, taken = _ways_to_routes(chain, chain.class_state[captive])
        uses = on_legs(chain, taken) @ self._by_leg
        # Equal ways have equal sums under any weights, and under random ones no others do.
        random = np.random.default_rng(0)
        label = uses @ random.random(len(scarce)) + (
            random.random(chain.states)[entry] if self._search else 0
        )
        _, example, way = np.unique(label, return_index=True, return_inverse=True)
        choices = [
            tuple(np.unique(own).tolist()) for own in np.split(way, np.flatnonzero(np.diff(owner)) + 1)
        ]
        number = {each: crowd for crowd, each in enumerate(dict.fromkeys(choices))}
        self.crowd_of = np.full(captive.shape, -1)
        self.crowd_of[captive] = [number[each] for each in choices]
        self._state = np.zeros(len(number), np.intp)  # of one class in each crowd
        self._state[self.crowd_of[captive]] = chain.class_state[captive]

        chosen = example[np.concatenate(list(number))]
        self.crowd = np.repeat(np.arange(len(number)), [len(each) for each in number])  # for each way
        self.uses = uses[chosen]  # [way, scarce]
        if self._search:
            self.uses += self._least(np.ones(len(scarce)), entry[chosen])
        # Each way's share of its crowd when they last fitted, which is tried first the next time.
        self.shares = 1 / np.bincount(self.crowd)[self.crowd]

    def add_ways(self, price: Floats, bound: Floats) -> bool:
        """Adds each crowd's cheapest way at these prices, if it costs less than the crowd's bound."""
        if not self._search:
            return False
        uses = self._least(price, self._state)
        better = np.flatnonzero(uses @ price < bound - 1e-9 * np.abs(bound) - 1e-6 * price.max(initial=0.0))
        self.uses = sparse.vstack([self.uses, uses[better]], format="csr")
        self.crowd, self.shares = np.append(self.crowd, better), np.append(self.shares, np.zeros(len(better)))
        return bool(len(better))

    def _least(self, price: Floats, starts: Ints) -> sparse.csr_array:
        assert self._search
        # Of ways that cost the same, the one that uses least.
        price = np.maximum(price, 0.0) + 1e-9 * price.max(initial=0.0)
        tree = self._search.tree((self._by_leg @ price)[self._chain.leg])
        return on_legs(self._chain, ways(self._chain, tree, starts)) @ self._by_leg


def needs_of(game: Game) -> Needs | None:
    """None if no class is captive."""
    chain, resources = game.chain, game.resources
    scarce = np.append(game.delays.poles, len(game.delays) + np.flatnonzero(np.isinf(game.limits.ceiling)))
    if not len(scarce):
        return None
    by_routes = game.on_routes[scarce].any()
    arcs = slice(0, None) if by_routes else chain.upper_arcs
    free = resources.uses[scarce].sum(axis=0)[chain.leg[arcs]] == 0
    ends = np.zeros(1, int) if by_routes else chain.entry_states[chain.entry_states < chain.first_upper_state]
    has_free_way = reached_from(ends, chain.head[arcs][free], chain.tail[arcs][free], chain.states)
    captive = (chain.class_state >= 0) & ~has_free_way[chain.class_state]
    if not captive.any() or (by_routes and captive.sum() > _MOST_CROWDS_ON_ROUTES):
        return None
    return Needs(game, scarce, captive)


def _ways_to_routes(chain: Chain, classes: Ints) -> tuple[Ints, Ints, sparse.csr_array]:
    """Each way down through the layers: its place in `classes`, where its route begins, and its arcs."""
    owner, state, steps = np.arange(len(classes)), classes, list[Ints]()
    while (above := state >= chain.first_upper_state).any():
        count = np.where(above, np.diff(chain.first_arc)[state], 1)
        before = np.repeat(np.arange(len(state)), count)
        arc = np.where(above[before], ranges(chain.first_arc[state], count), -1)
        owner, state = owner[before], np.where(arc >= 0, chain.head[arc], state[before])
        steps = [*(step[before] for step in steps), arc]
    arcs = np.column_stack(steps)
    way, step = np.nonzero(arcs >= 0)
    return (
        owner,
        state,
        sparse.csr_array((np.ones(len(way)), (way, arcs[way, step])), (len(owner), len(chain.tail))),
    )


class Fit:
    """The programs for one set of people and sizes."""

    def __init__(self, game: Game, needs: Needs) -> None:
        self._game, self._needs = game, needs
        self.size = np.append(game.delays.pole, game.limits.size)[needs.scarce]
        self._people = totals(needs.crowd_of.ravel() + 1, game.users.ravel(), 0)[1:]

    def has_room(self) -> bool:
        """Whether everybody fits, with some of everything to spare."""
        needs = self._needs
        if ((needs.shares * self._people[needs.crowd]) @ needs.uses < self.size - SLIVER).all():
            return True
        spare = self._widest(np.zeros(len(self._people)), np.ones(len(self.size)), most=1.0)
        if spare.status != 0 or spare.x[-1] <= 2 * SLIVER:
            return False
        people = self._people[needs.crowd]
        np.divide(spare.x[:-1], people, out=needs.shares, where=people > 0)
        return True

    def shortfall(self, counted: Flags) -> Shortfall | None:
        """How many people the counted resources leave out."""
        from scipy.optimize import linprog

        needs, crowds = self._needs, len(self._people)
        while True:
            placed, uses = self._placed(), needs.uses.T.tocsr()
            bounds = sparse.vstack([placed, uses[np.flatnonzero(counted)]])
            most = linprog(-np.ones(len(needs.crowd)), bounds, np.append(self._people, self.size[counted]))
            price = np.zeros(len(self.size))
            price[counted] = -most.ineqlin.marginals[crowds:]
            if not needs.add_ways(price, (1 + most.ineqlin.marginals[:crowds]) * (self._people > 0)):
                break
        left_out = float(self._people.sum() + most.fun)
        if left_out <= SLIVER:
            return None
        full = counted & (self.size - uses @ most.x < SLIVER)
        compete = self._people - placed @ most.x > SLIVER / crowds
        while True:  # those who hold the full places that these crowds want share the shortfall
            wanted = full & (uses @ compete[needs.crowd] > 0)
            grown = compete | (placed @ ((wanted @ uses > 0) & (most.x > SLIVER)) > 0)
            if (grown == compete).all():
                return Shortfall(left_out, self._members(compete), needs.scarce[wanted])
            compete = grown

    def exact_fill(self) -> Shortfall | None:
        """Where all fit: whether some of them can also take every alternative, as a logit has them do."""
        game, needs = self._game, self._needs
        must_have_room = needs.scarce < len(game.delays)
        tried = np.zeros(len(self.size))
        if not game.chain.is_sharp:
            others = game.chain.class_state[(game.users > 0) & (needs.crowd_of < 0)]
            reached = reached_from(others, game.chain.tail, game.chain.head, game.chain.states)
            uses = game.resources.uses[needs.scarce]
            must_have_room |= uses @ game.chain.by_leg(1.0 * reached[game.chain.tail]) > 0
            tried = uses @ _even_flows(game, game.users * (needs.crowd_of >= 0))
        # The last variable is the share of the captives who try everything.
        widest = self._widest(self._people * (not game.chain.is_sharp), tried + must_have_room, most=1.0)
        if widest.status == 0 and widest.x[-1] * self._people.sum() >= SLIVER / 10:
            return None
        blocking = np.abs(widest.ineqlin.marginals) > 0 if widest.status == 0 else needs.uses.sum(axis=0) > 0
        compete = (self._placed() @ (needs.uses @ blocking) > 0) & (self._people > 0)
        return Shortfall(0.0, self._members(compete), needs.scarce[blocking])

    def _widest(self, places: Floats, takes: Floats, most: float) -> Any:
        """Maximises one more variable, each unit of which places and takes so much."""
        from scipy.optimize import linprog

        needs = self._needs
        while True:
            used = sparse.hstack([needs.uses.T, takes[:, None]])
            placed = sparse.hstack([self._placed(), places[:, None]])
            bounds = [(0.0, None)] * len(needs.crowd) + [(0.0 if places.any() else None, most)]
            objective = np.append(np.zeros(len(needs.crowd)), -1.0)
            found = linprog(objective, used, self.size, placed, self._people, bounds)
            if found.status != 0 or found.x[-1] >= 1e-3:
                return found
            if not needs.add_ways(-found.ineqlin.marginals, found.eqlin.marginals * (self._people > 0)):
                return found

    def _placed(self) -> sparse.csr_array:
        crowd = self._needs.crowd
        return sparse.csr_array(
            (np.ones(len(crowd)), (crowd, np.arange(len(crowd)))), (len(self._people), len(crowd))
        )

    def _members(self, crowds: Flags) -> Flags:
        return np.append(crowds, False)[self._needs.crowd_of] & (self._game.users > 0)


def _even_flows(game: Game, users: Floats) -> Floats:
    """On each leg, if these people tossed a coin at every state."""
    chain = game.chain
    even = replace(chain, scale=np.ones(chain.states), prior=np.log(np.diff(chain.first_arc)[chain.tail]))
    return chain.by_leg(Loading(even, np.zeros(chain.legs)).flows(game.at_states(users)))
