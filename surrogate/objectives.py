"""What a search optimises."""

from collections.abc import Callable
from dataclasses import dataclass, field

from parkpermit.errors import InputError, suggest
from parkpermit.registries import declare_registry
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result
from parkpermit.solvers.quantities import QUANTITIES, READINGS, Quantity, quantity_named

ObjectiveFunction = Callable[[Result], float | None]


@dataclass(frozen=True)
class Objective:
    """`function` may return None or NaN, or raise `UndefinedMeasure`, where it has no value."""

    name: str
    function: ObjectiveFunction = field(compare=False)
    maximize: bool = False
    quantity: str | None = None  # its name in the table of quantities, unless it is the user's function

    @property
    def sign(self) -> int:
        """Searches minimise the *loss*, which is the value times this."""
        return -1 if self.maximize else 1

    @property
    def built_in(self) -> bool:
        """Whether it is equity or a measure of welfare, whose derivatives are known."""
        return self in (EQUITY, *WELFARE_MEASURES)


def _of_quantity(quantity: Quantity, sense: str | None = None) -> Objective:
    return Objective(quantity.name, quantity.required, (sense or quantity.sense) == "max", quantity.name)


EQUITY = _of_quantity(QUANTITIES["equity"])
WELFARE_MEASURES = tuple(_of_quantity(QUANTITIES[name]) for name in ("welfare", "surplus", *READINGS))
WELFARE = WELFARE_MEASURES[0]
OBJECTIVES: dict[str, Objective] = {}  # those that users registered
declare_registry(__name__, "OBJECTIVES")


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


def objective_of(objective: str | ObjectiveFunction, scenario: Scenario | None = None) -> Objective:
    """A function to minimise, a registered name, or a quantity, with `min:` or `max:` if it has no sense."""
    if callable(objective):
        return Objective(getattr(objective, "__name__", "custom"), objective)
    sense, _, name = str(objective).rpartition(":")
    if str(objective) in OBJECTIVES:
        return OBJECTIVES[objective]
    if sense not in ("min", "max") and objective not in QUANTITIES and not name.startswith("mode_flows."):
        known = [*OBJECTIVES, *(name for name, each in QUANTITIES.items() if each.sense)]
        raise InputError(f"The objective '{objective}' is not known; {suggest(str(objective), known)}")
    quantity = quantity_named(name, f"The objective '{objective}'", scenario)
    if not (sense or quantity.sense):
        raise InputError(f"Is more or less {name} better? Give the objective 'min:{name}' or 'max:{name}'.")
    return _of_quantity(quantity, sense)
