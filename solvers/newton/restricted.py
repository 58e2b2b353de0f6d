"""A sharp game as a logit over a few paths, with last round's chances as its priors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from parkpermit.models.arrays import Flags, Floats, Ints
from parkpermit.models.equilibrium.chain import Chain, chain_of, layer_of
from parkpermit.models.equilibrium.cheapest import Tree, on_legs, ways
from parkpermit.models.equilibrium.costs import Cost
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.resources import Resources
from parkpermit.solvers.jacobians.paths import PATHS

_LEAST_LOG_CHANCE = -40.0
_DEAD = -25.0  # the log chance at which a path is dropped


@dataclass(frozen=True, eq=False)
class Restricted:
    """A *trip* is a state where people enter the sharp routes. Paths are sorted by their trips."""

    chain: Chain  # the whole one
    trips: Ints
    trip: Ints  # of each path, as a place in `trips`
    paths: sparse.csr_array  # [path, arc of the whole chain]
    path_prior: Floats  # log chances
    upper_prior: Floats  # those of the arcs above the routes, of which only the sharp ones count

    @classmethod
    def first(cls, chain: Chain, tree: Tree) -> Self:
        """The cheapest path of each trip, and even chances above them."""
        assert chain.routes
        entries = np.unique(chain.head[chain.upper_arcs])
        trips = entries[(entries >= chain.routes.first_sharp_state) & (entries < chain.first_upper_state)]
        even = -np.log(np.diff(chain.first_arc)[chain.tail[chain.upper_arcs]])
        return cls(chain, trips, np.arange(len(trips)), ways(chain, tree, trips), np.zeros(len(trips)), even)

    def suits(self, chain: Chain) -> bool:
        ours, theirs = self.chain, chain
        ends = (
            np.array_equal(a[ours.upper_arcs], b[theirs.upper_arcs])
            for a, b in ((ours.tail, theirs.tail), (ours.head, theirs.head))
        )
        return ours.routes is theirs.routes and all(ends)

    @property
    def path_arcs(self) -> slice:
        """In the restricted chain."""
        assert self.chain.routes
        first = self.chain.routes.first_sharp_arc
        return slice(first, first + len(self.trip))

    def game(self, whole: Game, scale: float) -> Game:
        """With `scale` in the place of every infinite one."""
        chain, resources, routes = whole.chain, whole.resources, whole.chain.routes
        assert routes
        logit_states = routes.first_sharp_state
        logit_arcs = slice(0, routes.first_sharp_arc)
        upper = chain.upper_arcs
        dropped = chain.first_upper_state - logit_states - len(self.trips)
        number = np.arange(chain.states)
        number[self.trips] = logit_states + np.arange(len(self.trips))
        number[chain.first_upper_state :] -= dropped

        route_legs, paths = chain.upper_legs.start, len(self.trip)
        upper_prior = np.where(chain.sharp_arcs[upper], -self.upper_prior / scale, 0.0) + chain.prior[upper]
        scales = np.concatenate(
            [chain.scale[:logit_states], chain.scale[self.trips], chain.scale[chain.first_upper_state :]]
        )
        layers = [layer.moved(-dropped, self.path_arcs.stop - upper.start) for layer in chain.layers]
        if paths:
            layers.insert(0, layer_of(PATHS, self.trip, logit_states, logit_arcs.stop))
        restricted = chain_of(
            routes=routes,
            scale=np.nan_to_num(scales, posinf=scale),
            tail=np.concatenate(
                [chain.tail[logit_arcs], logit_states + self.trip, number[chain.tail[upper]]]
            ),
            head=np.concatenate(
                [chain.head[logit_arcs], np.zeros(paths, np.intp), number[chain.head[upper]]]
            ),
            leg=np.concatenate(
                [chain.leg[logit_arcs], route_legs + np.arange(paths), chain.leg[upper] + paths]
            ),
            prior=np.concatenate([chain.prior[logit_arcs], -self.path_prior / scale, upper_prior]),
            layers=layers,
            class_state=np.where(chain.class_state >= 0, chain.class_state - dropped, -1),
            first_upper_state=logit_states + len(self.trips),
        )
        # Each path is one more leg, which is the sum of its links' legs.
        each, summed = sparse.eye_array(chain.legs, format="csr"), on_legs(chain, self.paths)
        legs = sparse.vstack([each[:route_legs], summed, each[route_legs:]], format="csr")
        uses = (legs @ resources.uses.T).T.tocsr()
        faces = uses if resources.symmetric else (legs @ resources.faces.T).T.tocsr()
        value = resources.relative_value[legs.indices[legs.indptr[:-1]]]
        costs = [Cost("all", "loss", slice(None), legs @ resources.fixed_cost)]
        return Game(
            chain=restricted,
            resources=Resources(resources.delays, uses, faces, costs, resources.per_minute, value),
            limits=whole.limits,
            users=whole.users,
            tolled=whole.tolled,
        )

    def arc_flow(self, flow: Floats) -> Floats:
        """Flows of the restricted chain, on the whole one."""
        whole, paths = flow[self.path_arcs] @ self.paths, self.path_arcs
        whole[: paths.start] = flow[: paths.start]
        whole[self.chain.upper_arcs] = flow[paths.stop :]
        return whole

    def centred_on(self, chance: Floats, revived: Flags, least: float) -> Self:
        """With these chances as priors. Upper arcs to be `revived` get at least `least`."""
        prior = np.maximum(np.log(chance[self.path_arcs.start :]), _LEAST_LOG_CHANCE)
        path_prior, upper_prior = np.split(prior, [len(self.trip)])
        upper_prior = np.where(revived, np.maximum(upper_prior, np.log(least)), upper_prior)
        return replace(self, path_prior=path_prior, upper_prior=upper_prior)

    def with_paths(self, tree: Tree, trips: Ints, least: float) -> Self:
        """Gives these trips the tree's path, new or not, with a chance of `least` or more; drops the dead."""
        found = ways(self.chain, tree, self.trips[trips])
        # Equal paths have equal sums under any weights, and under whole random ones no others do.
        weights = np.random.default_rng(0).integers(2**40, size=len(self.chain.tail)).astype(float)
        label = np.full(len(self.trips), -1.0)
        label[trips] = found @ weights
        again = self.paths @ weights == label[self.trip]
        is_new = ~np.isin(trips, self.trip[again])
        prior = np.where(again, np.maximum(self.path_prior, np.log(least)), self.path_prior)
        alive = np.flatnonzero(prior > _DEAD)
        trip = np.append(self.trip[alive], trips[is_new])
        prior = np.append(prior[alive], np.full(is_new.sum(), np.log(least)))
        # Each trip's likeliest path comes first, which keeps the Jacobian's differences small.
        order = np.lexsort((-prior, trip))
        source = np.append(alive, len(self.trip) + np.flatnonzero(is_new))[order]
        paths = sparse.vstack([self.paths, found], format="csr")[source]
        return replace(self, trip=trip[order], paths=paths, path_prior=prior[order])
