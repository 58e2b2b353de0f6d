"""The one small interface behind which every solver of Pyomo models stands."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

from parkpermit.models.formulations import Model


class Outcome(Enum):
    """How a run ended, in the same terms for every solver."""

    FINISHED = auto()
    STOPPED = auto()  # at a limit or in numerical trouble, with a point that may still pass the check
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    OVERDETERMINED = auto()  # too few degrees of freedom
    NO_ANSWER = auto()  # the model still holds its start


_OUTCOMES = {
    "degrees.?of.?freedom": Outcome.OVERDETERMINED,
    "infeasib": Outcome.INFEASIBLE,
    "unbounded|diverg": Outcome.UNBOUNDED,
    "invalid.?(number|option|problem)": Outcome.NO_ANSWER,
}


def outcome_of(status: str, finished: bool, has_point: bool) -> Outcome:
    """Solvers' codes lump these failures together, so their words are read."""
    if finished and has_point:
        return Outcome.FINISHED
    named = (outcome for words, outcome in _OUTCOMES.items() if re.search(words, status, re.IGNORECASE))
    return next(named, Outcome.STOPPED if has_point else Outcome.NO_ANSWER)


class Run(NamedTuple):
    """What a solver says of one run. It can rule an answer out, but only the check accepts one."""

    status: str  # in the solver's own words
    iterations: int | None
    outcome: Outcome

    @property
    def finished(self) -> bool:
        return self.outcome is Outcome.FINISHED

    @property
    def answered(self) -> bool:
        return self.outcome in (Outcome.FINISHED, Outcome.STOPPED)


class Session(Protocol):
    """A solver at work on one model, whose values and mutable parameters may change between runs."""

    def run(self, options: Mapping[str, object], seconds: float | None, log: bool) -> Run:
        """Starts from the model's values, and leaves its last ones there, with any duals that it has."""


@dataclass(frozen=True)
class Backend:
    name: str
    source: str  # where it was found
    takes_ipopt_options: bool
    open: Callable[[Model], Session]
    unknown_options: frozenset[str] = frozenset()  # those of ours that its version lacks
    notices: tuple[str, ...] = ()  # which binaries were passed over for it, and why
