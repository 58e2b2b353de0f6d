"""How to solve: one object for every solver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from parkpermit.errors import InputError
from parkpermit.models.formulations import REDUCED, require_known_formulation
from parkpermit.models.variants import formulation_for, require_registered
from parkpermit.scenarios import Scenario

NEWTON = "newton"


@dataclass(frozen=True)
class SolverSettings:
    """Which solver to use, and how.

    Args:
        name: `ipopt`, `pounce`, `newton`, any other name that Pyomo knows, or the path of an AMPL-style
            executable. By default the formulation's own.
        options: Passed to the solver.
        time_limit: Seconds for the whole solve.
        tolerance: The largest residual that is accepted, in people.
        log: Whether the solver's own log goes to standard error.
        gap: The largest `relative_gap` that is accepted, where a scale is infinite.
    """

    name: str | None = None
    options: Mapping[str, object] = field(default_factory=dict)
    time_limit: float | None = None
    tolerance: float = 1e-3
    log: bool = False
    gap: float = 1e-8

    def __post_init__(self) -> None:
        for key, value in (("time_limit", self.time_limit), ("tolerance", self.tolerance), ("gap", self.gap)):
            if key == "time_limit" and value is None:
                continue
            if not isinstance(value, int | float) or not 0 < value < math.inf:
                raise InputError(f"The solver's {key} is {value!r}; give a number above 0.")

    @classmethod
    def of(cls, solver: "str | Self | None") -> Self:
        """The settings that a `solver` argument stands for.

        Args:
            solver: Settings, which are returned as they are; a solver's name; or None for the default.
        """
        return solver if isinstance(solver, cls) else cls(None if solver is None else str(solver))


def can_solve(solver: str, formulation: str) -> bool:
    return (formulation == REDUCED) == (solver == NEWTON)


def paired(
    formulation: str | None, solver: str | SolverSettings | None, default: str = "convex"
) -> tuple[str, SolverSettings]:
    """A formulation and a named solver for it. Either implies the other, and with neither it is `default`."""
    settings = SolverSettings.of(solver)
    if formulation is None:
        formulation = {None: default, NEWTON: REDUCED}.get(settings.name, "convex")
    require_known_formulation(formulation)
    name = settings.name or (NEWTON if formulation == REDUCED else "ipopt")
    if not can_solve(name, formulation):
        raise InputError(
            f"Solver '{name}' cannot solve formulation '{formulation}': '{NEWTON}' solves '{REDUCED}', and "
            "the other solvers the Pyomo formulations. Name only one of the two."
        )
    return formulation, replace(settings, name=name)


def paired_for(
    scenario: Scenario, formulation: str | None, solver: str | SolverSettings | None, default: str = REDUCED
) -> tuple[str, SolverSettings]:
    """As `paired`; but a scenario's variants edit a Pyomo model, which then takes the place of `reduced`."""
    chosen, settings = paired(formulation, solver, default)
    if not scenario.settings.variants:
        return chosen, settings
    require_registered(scenario)
    if chosen != REDUCED:
        return formulation_for(scenario, formulation), settings
    if SolverSettings.of(solver).name == NEWTON:  # its options would mean nothing to another
        settings = replace(settings, options={})
    return paired(formulation_for(scenario), replace(settings, name=None))
