"""How a search runs, whatever it searches for."""

from dataclasses import dataclass
from numbers import Integral
from os import PathLike

from parkpermit.errors import InputError
from parkpermit.models.parking.times import CostFunctions
from parkpermit.scenarios import Scenario
from parkpermit.solvers import SolverSettings
from parkpermit.solvers.arguments import require_scenario


@dataclass(frozen=True)
class SearchSettings:
    """`optimize` describes each of these."""

    budget: int
    seed: int = 0
    jobs: int = 1
    checkpoint: str | PathLike[str] | None = None
    progress: bool = False
    verify: bool = False
    extras: bool = False
    formulation: str | None = None
    solver: str | SolverSettings | None = None
    functions: CostFunctions | None = None
    scheduler: str | None = None
    starts: int | None = None
    against: Scenario | None = None

    def __post_init__(self) -> None:
        require_whole(budget=(self.budget, 1), seed=(self.seed, 0))
        if self.against is not None:
            require_scenario(self.against, "against")
        if self.starts is not None:
            require_whole(starts=(self.starts, 1))


def require_whole(**numbers: tuple[object, int]) -> None:
    """Each keyword gives an argument's value, and the least that it may be."""
    problems = [
        f"{name} is {value!r}; give a whole number, at least {least}."
        for name, (value, least) in numbers.items()
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least
    ]
    if problems:
        raise InputError(problems)
