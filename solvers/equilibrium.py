"""A solution that has passed the check, with everything that follows from its loads and prices."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from parkpermit.models.arrays import Floats
from parkpermit.models.equilibrium.loading import Loading
from parkpermit.models.parking.accounts import Accounts, Baseline
from parkpermit.models.parking.changed_accounts import ChangedAccounts
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.solution import Solution
from parkpermit.scenarios import Scenario
from parkpermit.solvers.response import Response, response_at


class Reference:
    """What gains are measured from. A call gives the baseline's accounts, or why there are none."""

    against: Scenario | None = None  # another scenario than the result's own

    def __init__(self, reason: str = "the baseline has not been solved") -> None:
        self._reason = reason

    def __call__(self) -> Baseline | str:
        return self._reason

    def equilibrium(self) -> "Equilibrium | None":
        return None


@dataclass(frozen=True, eq=False)
class Equilibrium:
    problem: Problem
    solution: Solution
    unknowns: Floats  # the solution's, within their bounds and with ties among prices settled
    loading: Loading
    arc_flow: Floats
    leg_flow: Floats
    residual: float
    baseline: Reference = field(default_factory=Reference)
    notices: tuple[str, ...] = ()
    relative_gap: float | None = None  # where a scale is infinite

    @cached_property
    def accounts(self) -> Accounts:
        usual = self.problem, self.unknowns, self.solution.tolls, self.loading, self.leg_flow, self.baseline
        return ChangedAccounts(*usual, books=self.solution.books) if self.solution.books else Accounts(*usual)

    @cached_property
    def response(self) -> Response:
        return response_at(self.problem, self.loading, self.arc_flow)

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        # A sparse factorisation cannot be sent to another process, so the loading is made again there.
        parts = {part.name: getattr(self, part.name) for part in fields(self) if part.name != "loading"}
        return _restore, (parts, self.loading.chain, self.loading.cost, None, self.solution.shares)


def _restore(parts: dict[str, Any], *loaded: Any) -> Equilibrium:
    return Equilibrium(loading=Loading(*loaded), **parts)
