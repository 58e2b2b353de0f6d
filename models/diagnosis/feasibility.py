"""Too few spaces or permits for those who have no other choice, found before any solver starts."""

import numpy as np
from scipy import sparse

from parkpermit.errors import NoEquilibriumError, some_of
from parkpermit.models.arrays import Flags, Floats, totals
from parkpermit.models.choice.chain import Chain
from parkpermit.models.diagnosis.needs import Needs
from parkpermit.models.graphs import reached_from
from parkpermit.models.limits import ResourceLimits
from parkpermit.models.network import CRUISE
from parkpermit.models.resources import Resources

_SLIVER = 1e-7  # people


def require_enough_spaces(
    needs: Needs, chain: Chain, resources: Resources, limits: ResourceLimits, users: Floats, hint: str = ""
) -> None:
    """Everyone must fit, and with room to spare for every alternative: a logit never gives one no flow."""
    people = totals(needs.crowd_of.ravel() + 1, users.ravel(), 0)[1:]
    size = np.append(resources.delays.size, limits.size)[needs.scarce]
    if (needs.uses @ (needs.shares * people[needs.crowd]) < size - _SLIVER).all():
        return
    fit = _Fit(needs, chain, resources, limits, users, people, size, hint)
    if not len(fit.crowd) or fit.blocking(np.ones(len(size), bool)) is None:
        return
    fit.require_no_shortfall()
    others = chain.class_state[(users > 0) & (needs.crowd_of < 0)]
    reached = reached_from(others, chain.tail, chain.head, chain.states)[chain.tail]
    others_want = resources.uses[needs.scarce] @ chain.by_leg(reached.astype(float)) > 0
    blocking = fit.blocking(others_want | (needs.scarce < resources.prices.start))
    if blocking is not None:
        crowds = fit.placed @ (blocking @ fit.uses) > 0
        raise NoEquilibriumError(
            f"No equilibrium: among {fit.who(crowds)}, those with no other choice exactly fill "
            f"{fit.names(blocking)}, and no finite price or search time keeps the rest out. "
            f"{fit.remedy(crowds)}"
        )


class _Fit:
    """Linear programs in the flows on the ways of the crowds that have people."""

    def __init__(
        self,
        needs: Needs,
        chain: Chain,
        resources: Resources,
        limits: ResourceLimits,
        users: Floats,
        people: Floats,
        size: Floats,
        hint: str,
    ) -> None:
        self.needs, self.chain, self.resources, self.users, self.hint = needs, chain, resources, users, hint
        self.network, self.size, delays = resources.network, size, resources.delays
        self.crowds, ways = np.flatnonzero(people), np.flatnonzero(people[needs.crowd])
        self.people, self.crowd = people[self.crowds], np.searchsorted(self.crowds, needs.crowd[ways])
        self.placed = sparse.csr_array(
            (np.ones(len(ways)), (self.crowd, np.arange(len(ways)))), (len(self.crowds), len(ways))
        )
        self.ways, self.uses = ways, needs.uses[:, ways]
        searches = np.repeat(np.arange(len(self.network.periods)), len(delays.lots))
        self.period = np.concatenate([np.zeros(delays.on_roads.stop, int), searches, limits.period])[
            needs.scarce
        ]

    def blocking(self, strict: Flags) -> Flags | None:
        """What keeps some way from having flow, or a `strict` limit from having room; None if nothing."""
        from scipy.optimize import linprog

        # Every way gets the same least flow, the last variable, and more on top.
        used = sparse.hstack([self.uses, (self.uses.sum(axis=1) + strict)[:, None]])
        placed = sparse.hstack([self.placed, self.placed.sum(axis=1)[:, None]])
        widest = linprog(np.append(np.zeros(len(self.crowd)), -1.0), used, self.size, placed, self.people)
        if widest.status != 0:
            return self.uses.sum(axis=1) > 0
        enough = min(_SLIVER, self.people.min()) / (10 * len(self.crowd))
        if widest.x[-1] < enough:
            return np.abs(widest.ineqlin.marginals) > 0
        self.needs.shares[self.ways] = (widest.x[:-1] + widest.x[-1]) / self.people[self.crowd]
        return None

    def require_no_shortfall(self) -> None:
        """Each period is tried alone first, so that the message can say which of them lack how much."""
        periods = range(len(self.network.periods)) if len(self.network.periods) > 1 else ()
        lacking = {period: found for period in periods if (found := self._shortfall(self.period == period))}
        if not lacking and (found := self._shortfall(np.ones(len(self.size), bool))):
            lacking = {-1: found}
        if not lacking:
            return
        worst, *others = sorted(lacking, key=lambda period: -lacking[period][0])
        shortfall, crowds, blocking = lacking[worst]
        more = "".join(f", and {lacking[period][0]:,.6g}{self.network.during(period)}" for period in others)
        raise NoEquilibriumError(
            f"No equilibrium: {shortfall:,.6g} more spaces are needed{self.network.during(worst)}{more}. "
            f"{self.who(crowds)} have no other mode, and can use only {self.names(blocking)}. "
            f"{self.remedy(crowds)}"
        )

    def _shortfall(self, counted: Flags) -> tuple[float, Flags, Flags] | None:
        """How many people the counted limits leave out, the crowds who compete, and what they compete for."""
        from scipy.optimize import linprog

        bounds = sparse.vstack([self.placed, self.uses[np.flatnonzero(counted)]])
        most = linprog(-np.ones(len(self.crowd)), bounds, np.append(self.people, self.size[counted]))
        shortfall = float(self.people.sum() + most.fun)
        if shortfall <= _SLIVER:
            return None
        full = counted & (self.size - self.uses @ most.x < _SLIVER)
        crowds = self.people - self.placed @ most.x > _SLIVER / len(self.people)
        while True:  # those who hold the full places that these crowds want share the shortfall
            wanted = full & (self.uses @ crowds[self.crowd] > 0)
            grown = crowds | (self.placed @ ((wanted @ self.uses > 0) & (most.x > _SLIVER)) > 0)
            if (grown == crowds).all():
                return shortfall, crowds, wanted
            crowds = grown

    def _members(self, crowds: Flags) -> Floats:
        return self.users * np.isin(self.needs.crowd_of, self.crowds[crowds])

    def who(self, crowds: Flags) -> str:
        network = self.network
        by_node = totals(network.rows.destination, self._members(crowds).sum(axis=1), len(network.names))
        places = some_of(
            f"'{network.names[node]}' ({by_node[node]:,.6g})" for node in np.flatnonzero(by_node)
        )
        return f"{by_node.sum():,.6g} drivers to {places}"

    def names(self, chosen: Flags) -> str:
        return some_of(
            f"{self.resources.name(int(resource))} ({size:,.6g})"
            for resource, size in zip(self.needs.scarce[chosen], self.size[chosen], strict=True)
        )

    def remedy(self, crowds: Flags) -> str:
        offered = self.chain.mode_arcs
        may_not_cruise = self.network.rows.modes[:, CRUISE].copy()
        may_not_cruise[offered.row[(offered.holder == 1) & (offered.mode == CRUISE)]] = False
        if ((self._members(crowds)[:, 1] > 0) & may_not_cruise).any():
            return (
                "Permit holders may not cruise, so those without transit must book, and cannot sell. Give "
                "them transit, or set policy.holders_may_cruise = true; or add spaces where those are short."
            )
        usual = "Add spaces or permits, an overflow lot with no limit, or another mode."
        return f"{self.hint} Or else: {usual}" if self.hint else usual
