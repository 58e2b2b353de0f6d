"""What a search optimises."""

from collections.abc import Callable
from dataclasses import dataclass

from parkpermit.errors import InputError, suggest
from parkpermit.solvers import Result


@dataclass(frozen=True)
class Objective:
    """`function` may return None or NaN, or raise `UndefinedMeasure`, where it has no value."""

    name: str
    function: Callable[[Result], float | None]
    maximize: bool = False

    @property
    def sign(self) -> int:
        """Searches minimise the *loss*, which is the value times this."""
        return -1 if self.maximize else 1

    @property
    def built_in(self) -> bool:
        return self in (EQUITY, WELFARE)


def _equity(result: Result) -> float:
    return result.equilibrium.accounts.inequity()


def _welfare(result: Result) -> float:
    return result.equilibrium.accounts.welfare


EQUITY, WELFARE = Objective("equity", _equity), Objective("welfare", _welfare, maximize=True)
OBJECTIVES = {objective.name: objective for objective in (EQUITY, WELFARE)}


def register_objective(name: str, function: Callable[[Result], float | None], maximize: bool = False) -> None:
    """Makes `objective=name` mean this function of an allocation's result."""
    if name in (EQUITY.name, WELFARE.name):
        raise InputError(f"'{name}' is a built-in objective; give yours another name.")
    OBJECTIVES[name] = Objective(name, function, maximize)


def objective_of(objective: str | Callable[[Result], float | None]) -> Objective:
    if callable(objective):
        return Objective(getattr(objective, "__name__", "custom"), objective)
    if not isinstance(objective, str) or objective not in OBJECTIVES:
        raise InputError(f"The objective '{objective}' is not known; {suggest(str(objective), OBJECTIVES)}")
    return OBJECTIVES[objective]
