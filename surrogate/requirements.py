"""Conditions on a result's quantities that a design must meet, such as `gini<=0.2`."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from parkpermit.errors import InputError
from parkpermit.scenarios import Scenario
from parkpermit.solvers.quantities import quantity_named

UNMET = 1e100  # the least loss of a point that misses a requirement
_FORM = re.compile(r"\s*([^<>=\s]+)\s*([<>]=?)\s*(\S+)\s*")


@dataclass(frozen=True)
class Requirement:
    quantity: str
    relation: str
    threshold: float

    @property
    def slope(self) -> float:
        """Of the excess in the quantity."""
        return (1 if self.relation.startswith("<") else -1) / (abs(self.threshold) or 1.0)

    def excess(self, quantities: Mapping[str, float]) -> float:
        """By what share of its threshold it is missed: at most 0 where it is met, and NaN with no value."""
        excess = self.slope * (quantities.get(self.quantity, math.nan) - self.threshold)
        return excess if excess or self.relation.endswith("=") else math.ulp(1.0)

    def __str__(self) -> str:
        return f"{self.quantity}{self.relation}{self.threshold:.15g}"


def parse_requirements(
    texts: Iterable[str] | str | None, scenario: Scenario | None = None
) -> list[Requirement]:
    listed = [texts] if isinstance(texts, str) or not isinstance(texts, Iterable | None) else texts or ()
    requirements = list(dict.fromkeys(_parse(text, scenario) for text in listed))
    for most in (each for each in requirements if each.relation.startswith("<")):
        for least in (each for each in requirements if each.relation.startswith(">")):
            if least.quantity == most.quantity and least.threshold >= most.threshold:
                raise InputError(f"The requirements '{least}' and '{most}' leave no room; ease one of them.")
    return requirements


def _parse(text: object, scenario: Scenario | None) -> Requirement:
    match = _FORM.fullmatch(str(text))
    try:
        threshold = float(match[3]) if match else math.nan
    except ValueError:
        threshold = math.nan
    if not match or not math.isfinite(threshold):
        raise InputError(
            f"The requirement '{text}' cannot be read; write NAME<=NUMBER or NAME>=NUMBER, as in "
            '"gini<=0.2". In a shell it needs the quotes.'
        )
    quantity_named(match[1], f"The requirement '{text}'", scenario)
    return Requirement(match[1], match[2], threshold)
