"""A congestion game with limits: classes of people, their choices, and what they compete for."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from parkpermit.errors import SolverError
from parkpermit.models.arrays import Flags, Floats, Ints, totals
from parkpermit.models.equilibrium.chain import Chain
from parkpermit.models.equilibrium.cycles import EndlessCircling
from parkpermit.models.equilibrium.delays import Delays
from parkpermit.models.equilibrium.limits import Limits
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.equilibrium.resources import Resources
from parkpermit.models.graphs import reached_from

T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class Game:
    chain: Chain
    resources: Resources
    limits: Limits
    users: Floats  # the people of each class, shaped as `chain.class_state`
    tolled: bool = False  # whether each load carries its marginal cost, which makes this an optimum
    _derived: dict[object, Any] = field(default_factory=dict)  # shared by games that differ only in `users`

    @property
    def delays(self) -> Delays:
        return self.resources.delays

    @cached_property
    def arrivals(self) -> Floats:
        """How many people start at each state."""
        return self.at_states(self.users)

    @cached_property
    def live_arcs(self) -> Flags:
        """The arcs that somebody can reach. With finite scales, exactly these have a positive flow."""
        chain = self.chain
        starts = np.flatnonzero(self.arrivals)
        return reached_from(starts, chain.tail, chain.head, chain.states, chain.first_arc)[chain.tail]

    def derived(self, key: str, make: Callable[[], T], version: bytes = b"") -> T:
        """Something that depends only on the arcs and on what they use and face, kept in its last version."""
        kept = self._structure.get(key)
        if kept is None or kept[0] != version:
            kept = self._structure[key] = version, make()
        return kept[1]

    @property
    def _structure(self) -> dict[object, Any]:
        """Shared with later games that differ only in costs, scales and sizes."""
        return self._derived.setdefault("structure", {})

    def at_states(self, by_class: Floats) -> Floats:
        """Values for each class, put at the classes' states."""
        exists = self.chain.class_state >= 0
        return totals(self.chain.class_state[exists], by_class[exists], self.chain.states)

    def at_classes(self, by_state: Floats) -> Floats:
        """Values for each state, read at the classes; NaN where there is no such class."""
        return np.where(self.chain.class_state >= 0, by_state[self.chain.class_state], np.nan)

    def bounded(self, unknowns: Floats) -> Floats:
        """The nearest unknowns with no load below 0, and every price between its floor and ceiling."""
        unknowns = np.maximum(unknowns, 0.0)
        prices = self.resources.prices
        unknowns[prices] = np.clip(unknowns[prices], self.limits.floor, self.limits.ceiling)
        return unknowns

    def leg_cost(self, unknowns: Floats, tolls: Floats | None = None) -> Floats:
        resources = self.resources
        return resources.leg_cost(
            self.delays.minutes(unknowns[resources.loads]), unknowns[resources.prices], tolls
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

    @property
    def on_routes(self) -> Flags:
        """For each resource, whether a route uses or faces it."""
        return self._met[0]

    @property
    def upper_resources(self) -> Ints:
        """Those that are used or faced above the routes, and the limits that nobody meets at all."""
        on_routes, above = self._met
        return np.flatnonzero(above | (~on_routes & (np.arange(len(above)) >= len(self.delays))))

    @property
    def separable(self) -> bool:
        """Whether routes meet none of the `upper_resources`, so that their logsums do not move with those."""
        return not self.on_routes[self.upper_resources].any()

    @property
    def _met(self) -> tuple[Flags, Flags]:
        def make() -> tuple[Flags, Flags]:
            is_upper = np.arange(self.chain.legs) >= self.chain.upper_legs.start
            uses, faces = self.resources.uses, self.resources.faces  # no entry of either is below 0
            return uses @ ~is_upper + faces @ ~is_upper > 0, uses @ is_upper + faces @ is_upper > 0

        return self.derived("met", make)

    def upper(self, loading: Loading) -> "Game":
        """The choices above the routes, with the `upper_resources`, at a loading's logsums of the routes."""
        limits = self.upper_limits
        if "upper" not in self._derived:
            chain = self.derived("chain without routes", self.chain.without_routes)
            self._derived["upper"] = Game(
                chain=chain,
                resources=self.resources.part(self.upper_resources, self.chain.upper_legs),
                limits=self.limits.take(limits),
                users=self.users,
                tolled=self.tolled,
                _derived={"structure": self.derived("upper", dict)},
            )
        kept = self._derived["upper"]
        bounds = {name: getattr(self.limits, name)[limits] for name in ("size", "floor", "ceiling")}
        return replace(
            kept,
            chain=kept.chain.with_routes_at(loading.chain, loading.logsum),
            limits=replace(kept.limits, **bounds),
            users=self.users,
        )

    @property
    def upper_limits(self) -> Ints:
        chosen = self.upper_resources
        return chosen[chosen >= len(self.delays)] - len(self.delays)

    def upper_at(self, loading: Loading) -> tuple["Game", Loading]:
        """`upper`, and the same choices as a loading of it."""
        upper = self.upper(loading)
        return upper, Loading(upper.chain, loading.cost[self.chain.upper_legs])
