"""A solution that has passed the check, with everything that follows from its loads and prices."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from parkpermit.models.accounts import Accounts, Baseline
from parkpermit.models.arrays import Floats
from parkpermit.models.choice.loading import Loading
from parkpermit.models.problem import Problem
from parkpermit.models.solution import Solution
from parkpermit.solvers.response import Response, response_at


def _not_solved() -> str:
    return "the scenario has not been solved without sharing"


@dataclass(frozen=True, eq=False)
class Equilibrium:
    problem: Problem
    solution: Solution
    unknowns: Floats  # the solution's, within their bounds and with ties among prices settled
    loading: Loading
    arc_flow: Floats
    leg_flow: Floats
    residual: float
    baseline: Callable[[], Baseline | str] = _not_solved
    notices: tuple[str, ...] = ()

    @cached_property
    def accounts(self) -> Accounts:
        tolls = self.solution.tolls
        return Accounts(self.problem, self.unknowns, tolls, self.loading, self.leg_flow, self.baseline)

    @cached_property
    def response(self) -> Response:
        return response_at(self.problem, self.loading, self.arc_flow)

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        # A sparse factorisation cannot be sent to another process, so the loading is made again there.
        parts = {part.name: getattr(self, part.name) for part in fields(self) if part.name != "loading"}
        return _restore, (parts, self.loading.chain, self.loading.cost)


def _restore(parts: dict[str, Any], *loaded: Any) -> Equilibrium:
    return Equilibrium(loading=Loading(*loaded), **parts)
