"""Who pays what at an equilibrium, and who receives it."""

from functools import cached_property

import numpy as np

from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.game import Game
from parkpermit.models.equilibrium.loading import Loading

TOLLS = "tolls"  # the source of revenue that marginal costs go to


class Ledger:
    """Arrays by class are for one person. An empty class has the values that a member would have, and one
    that does not exist has NaN.
    """

    def __init__(
        self, game: Game, unknowns: Floats, tolls: Floats | None, loading: Loading, leg_flow: Floats
    ) -> None:
        self._game, self._unknowns, self._tolls, self._loading = game, unknowns, tolls, loading
        self.users, self.leg_flow = game.users, leg_flow
        self.prices = unknowns[game.resources.prices]

    @cached_property
    def used(self) -> Floats:
        """Of each limit."""
        return self._game.resources.takes @ self.leg_flow

    @cached_property
    def endowment(self) -> Floats:
        """For each class, the worth of what it is given."""
        return (self.prices @ self._game.limits.given).reshape(self.users.shape)

    @cached_property
    def leg_outlay(self) -> Floats:
        """What each leg really costs: tastes and shadow prices are not borne."""
        resources = self._game.resources
        minutes = resources.delays.minutes(self._unknowns[resources.loads])
        borne = np.where(self._game.limits.shadow, 0.0, self.prices)
        return resources.leg_cost(minutes, borne, self._tolls) - resources.in_account("taste")

    @cached_property
    def leg_payment(self) -> Floats:
        """The part of the outlay that somebody receives."""
        resources = self._game.resources
        tolls = 0.0 if self._tolls is None else self._tolls @ resources.adds
        return (
            resources.in_account("revenue") + (self.prices * self._game.limits.paid) @ resources.takes + tolls
        )

    @cached_property
    def leg_rationing(self) -> Floats:
        """The shadow prices on each leg: what people bear in their choices and nobody receives."""
        return (self.prices * self._game.limits.shadow) @ self._game.resources.takes

    @cached_property
    def cost(self) -> Floats:
        return self._game.at_classes(self._loading.expected(self.leg_outlay)) - self.endowment

    @property
    def logsum(self) -> Floats:
        return self._game.at_classes(self._loading.logsum) - self.endowment

    @property
    def total_cost(self) -> float:
        return self.total(self.cost)

    @cached_property
    def revenue_from(self) -> dict[str, float]:
        """What people pay in a market is revenue only as far as they were not given it."""
        resources, limits = self._game.resources, self._game.limits
        sources: dict[str, float] = {}

        def add(source: str, amount: float | Floats) -> None:
            sources[source] = sources.get(source, 0.0) + float(amount)

        for cost in resources.costs:
            if cost.account == "revenue":
                add(cost.source or cost.name, cost.amount @ self.leg_flow[cost.legs])
        sold = self.prices * (self.used - limits.given @ self.users.ravel())
        for source in dict.fromkeys(limits.source[limits.paid]):
            add(source, sold[limits.paid & (limits.source == source)].sum())
        if self._tolls is not None:
            add(TOLLS, self._tolls @ (resources.adds @ self.leg_flow))
        return sources

    @property
    def revenue(self) -> float:
        return float(sum(self.revenue_from.values()))

    @property
    def rationing(self) -> float:
        return float((self.prices * self._game.limits.shadow) @ self.used)

    def total(self, per_person: Floats) -> float:
        return float((self.users * per_person)[self.users > 0].sum())
