"""The one small interface behind which every solver of Pyomo models stands."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

from parkpermit.models.formulations import Model


class Ending(Enum):
    """How a run ended, in the same terms for every solver."""

    FINISHED = auto()
    STOPPED = auto()  # at a limit or in numerical trouble, with a point that may still pass the check
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    OVERDETERMINED = auto()  # too few degrees of freedom
    NO_ANSWER = auto()  # the model still holds its start


_ENDINGS = {
    "degrees.?of.?freedom": Ending.OVERDETERMINED,
    "infeasib": Ending.INFEASIBLE,
    "unbounded|diverg": Ending.UNBOUNDED,
    "invalid.?(number|option|problem)": Ending.NO_ANSWER,
}


def ending_of(status: str, finished: bool, has_point: bool) -> Ending:
    """Solvers' codes lump these failures together, so their words are read."""
    if finished and has_point:
        return Ending.FINISHED
    named = (ending for words, ending in _ENDINGS.items() if re.search(words, status, re.IGNORECASE))
    return next(named, Ending.STOPPED if has_point else Ending.NO_ANSWER)


class Attempt(NamedTuple):
    """What a solver says of one run. It can rule an answer out, but only the check accepts one."""

    status: str  # in the solver's own words
    iterations: int | None
    ending: Ending

    @property
    def finished(self) -> bool:
        return self.ending is Ending.FINISHED

    @property
    def answered(self) -> bool:
        return self.ending in (Ending.FINISHED, Ending.STOPPED)


class Session(Protocol):
    """A solver at work on one model, whose values and mutable parameters may change between runs."""

    def run(self, options: Mapping[str, object], seconds: float | None, log: bool) -> Attempt:
        """Starts from the model's values, and leaves its last ones there, with any duals that it has."""


@dataclass(frozen=True)
class Backend:
    name: str
    source: str  # where it was found
    takes_ipopt_options: bool
    open: Callable[[Model], Session]
    unknown_options: frozenset[str] = frozenset()  # those of ours that its version lacks
    notices: tuple[str, ...] = ()  # which binaries were passed over for it, and why
