"""What a search optimises."""

from collections.abc import Callable
from dataclasses import dataclass

from parkpermit.errors import InputError, suggest
from parkpermit.solvers import Result
from parkpermit.solvers.quantities import QUANTITIES, quantity_named
from parkpermit.surrogate.quantities import GAINS

ObjectiveFunction = Callable[[Result], float | None]


@dataclass(frozen=True)
class Objective:
    """`function` may return None or NaN, or raise `UndefinedMeasure`, where it has no value."""

    name: str
    function: ObjectiveFunction
    maximize: bool = False

    @property
    def sign(self) -> int:
        """Searches minimise the *loss*, which is the value times this."""
        return -1 if self.maximize else 1

    @property
    def quantity(self) -> str | None:
        """The quantity of the summary that it is, unless it is the user's own."""
        return self.function.name if isinstance(self.function, _Quantity) else None

    @property
    def built_in(self) -> bool:
        """Whether it is equity or a measure of welfare, whose derivatives are known."""
        return self in (EQUITY, *WELFARE_MEASURES)


@dataclass(frozen=True)
class _Quantity:
    name: str

    def __call__(self, result: Result) -> float:
        return quantity_named(self.name, scenario=result.scenario).required(result)


def _of_quantity(name: str, maximize: bool) -> Objective:
    return Objective(name, _Quantity(name), maximize)


EQUITY = _of_quantity("equity", False)
WELFARE_MEASURES = tuple(_of_quantity(name, True) for name in GAINS)
WELFARE = WELFARE_MEASURES[0]
OBJECTIVES = {
    name: _of_quantity(name, each.sense == "max") for name, each in QUANTITIES.items() if each.sense
}


def register_objective(name: str, function: ObjectiveFunction, maximize: bool = False) -> None:
    """Makes `objective=name` mean a function of your own.

    Args:
        name: Any name but `equity` and `welfare`.
        function: Takes a `Result`, and returns a number, or None where it has no value.
        maximize: Whether a higher value is better.
    """
    if name in (EQUITY.name, WELFARE.name):
        raise InputError(f"'{name}' is a built-in objective; give yours another name.")
    OBJECTIVES[name] = Objective(name, function, maximize)


def objective_of(objective: str | ObjectiveFunction) -> Objective:
    """A function to minimise, a known name, or `min:` or `max:` before any quantity of the summary."""
    if callable(objective):
        return Objective(getattr(objective, "__name__", "custom"), objective)
    if isinstance(objective, str) and objective in OBJECTIVES:
        return OBJECTIVES[objective]
    sense, _, name = str(objective).partition(":")
    if sense in ("min", "max"):
        quantity_named(name, f"The objective '{objective}'")
        return _of_quantity(name, sense == "max")
    if sense in QUANTITIES and QUANTITIES[sense].sense:
        return _of_quantity(sense, QUANTITIES[sense].sense == "max")
    if sense in QUANTITIES or sense.startswith("mode_flows."):
        raise InputError(
            f"Is more or less {sense} better? Give the objective 'min:{sense}' or 'max:{sense}'."
        )
    raise InputError(f"The objective '{objective}' is not known; {suggest(str(objective), OBJECTIVES)}")
