"""What does not exist under a policy: what a rule bans, and whatever takes from a limit of 0."""

import numpy as np

from parkpermit.models.arrays import Flags
from parkpermit.models.parking.biting import Steps, amount, bite, column
from parkpermit.models.parking.network import Network
from parkpermit.models.parking.policies import Policy
from parkpermit.scenarios.rules import ALL_THAT_IS_GIVEN, TABLE_OF, Rule


class Bans:
    """`nothing_given` names the markets that hold all that is given, where that is nothing."""

    def __init__(self, network: Network, policy: Policy, nothing_given: frozenset[str]) -> None:
        self._network = network
        # No finite price keeps everybody away from a limit of 0, so it has none and acts as a ban.
        hard = {name: rule for name, rule in policy.of_sort("limit").items() if rule.ceiling is None}
        self.closed = frozenset(
            name for name, rule in hard.items() if rule.limit == 0 or name in nothing_given
        )
        closed_in_places = {name for name, rule in hard.items() if self._has_a_zero(rule)}
        self.rules = {
            name: rule
            for name, rule in policy.rules.items()
            if rule.ban or (rule.takes_from or name) in self.closed or name in closed_in_places
        }
        self.in_effect: set[str] = set()  # those that have taken something away so far

    def allow(self, steps: Steps) -> Flags:
        allowed = np.ones(len(steps.row), bool)
        for name, rule in self.rules.items():
            bitten = bite(self._network, rule, steps)
            banned = rule.ban | (bitten.rate > 0)
            if has_own_limits(rule):
                banned &= amount(self._network, rule.on, rule.limit, bitten.steps) == 0
            allowed[bitten.at[banned]] = False
            if banned.any():
                self.in_effect.add(name)
        return allowed

    def _has_a_zero(self, rule: Rule) -> bool:
        return has_own_limits(rule) and bool(
            (column(self._network, TABLE_OF[rule.on], str(rule.limit)) == 0).any()
        )


def has_own_limits(rule: Rule) -> bool:
    """Whether each link, lot or demand row has its own limit, which a column gives."""
    return isinstance(rule.limit, str) and rule.limit != ALL_THAT_IS_GIVEN
