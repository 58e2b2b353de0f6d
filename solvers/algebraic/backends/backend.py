"""The one small interface behind which every solver of Pyomo models stands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from parkpermit.models.formulations import Model


class Run(NamedTuple):
    """What a solver says of one run. It is reported, and never trusted: the residual decides."""

    status: str  # in the solver's own words
    iterations: int | None
    finished: bool  # false where it gave up, or met a limit


class Session(Protocol):
    """A solver at work on one model, whose values and mutable parameters may change between runs."""

    def run(self, options: Mapping[str, object], seconds: float | None, log: bool) -> Run:
        """Starts from the model's values, and leaves its last ones there, with the duals."""


@dataclass(frozen=True)
class Backend:
    name: str
    source: str  # where it was found
    takes_ipopt_options: bool
    open: Callable[[Model], Session]
