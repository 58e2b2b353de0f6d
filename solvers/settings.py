"""How to solve: one object for every solver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from parkpermit.scenarios.errors import InputError


@dataclass(frozen=True)
class SolverSettings:
    """
    name: `ipopt`, `pounce`, `newton`, any other name that Pyomo knows, or the path of an AMPL-style
        executable. By default the formulation's own.
    options: passed to the solver.
    time_limit: seconds for the whole solve.
    tolerance: the largest residual that is accepted, in people.
    log: whether the solver's own log goes to standard error.
    """

    name: str | None = None
    options: Mapping[str, object] = field(default_factory=dict)
    time_limit: float | None = None
    tolerance: float = 1e-3
    log: bool = False

    def __post_init__(self) -> None:
        for key, value in (("time_limit", self.time_limit), ("tolerance", self.tolerance)):
            if key == "time_limit" and value is None:
                continue
            if not isinstance(value, int | float) or not 0 < value < math.inf:
                raise InputError(f"The solver's {key} is {value!r}; give a number above 0.")
