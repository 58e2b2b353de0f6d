"""The commands that a batch can run, and the options that each takes."""

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from parkpermit.errors import suggest
from parkpermit.models.diagnosis.routes import require_known_measure
from parkpermit.models.formulations import require_known_formulation
from parkpermit.scenarios import InputError, NoEquilibriumError, Scenario, Settings, SolverError
from parkpermit.scenarios.reading.log import quoted
from parkpermit.solvers import Result, SolverSettings, solve

if TYPE_CHECKING:
    from parkpermit.surrogate import SearchResult

SOLVER_OPTION = "solver_options."


class SolveOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, defer_build=True)

    formulation: str | None = None
    solver: str | None = None
    solver_options: dict[str, str | int | float | bool] = Field(default_factory=dict)
    time_limit: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    tolerance: Annotated[float, Field(gt=0, allow_inf_nan=False)] = SolverSettings.tolerance

    @property
    def solver_settings(self) -> SolverSettings:
        return SolverSettings(self.solver, self.solver_options, self.time_limit, self.tolerance)

    def check(self) -> None:
        """Refuses a name that nothing is registered under."""
        if self.formulation is not None:
            require_known_formulation(self.formulation)

    def check_on(self, scenario: Scenario) -> None:
        """Refuses what this scenario cannot take."""
        require_known_measure(scenario)

    def run(self, scenario: Scenario) -> "Result | SearchResult":
        return solve(scenario, self.formulation, self.solver_settings)


class OptimizeOptions(SolveOptions):
    """None leaves the choice to `optimize`."""

    objective: str | None = None
    method: str | None = None
    budget: Annotated[int, Field(ge=1)] | None = None
    seed: Annotated[int, Field(ge=0)] | None = None
    limits: Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)] | None = None
    verify: bool | None = None
    extras: bool | None = None

    def check(self) -> None:
        from parkpermit.surrogate import limits, methods, objectives

        super().check()
        limits.listed(self.limits)
        if self.objective is not None:
            objectives.objective_of(self.objective)
        if self.method is not None:
            methods.method_of(self.method)

    def check_on(self, scenario: Scenario) -> None:
        from parkpermit.solvers.allocation import AllocationModel
        from parkpermit.surrogate import limits

        super().check_on(scenario)
        if self.limits:
            with suppress(NoEquilibriumError, SolverError):  # those are for the run to report
                limits.space_of(AllocationModel(scenario), limits.listed(self.limits))

    def run(self, scenario: Scenario) -> "SearchResult":
        from parkpermit.surrogate import optimize

        search = self.model_dump(exclude=set(SolveOptions.model_fields), exclude_none=True)
        return optimize(scenario, formulation=self.formulation, solver=self.solver_settings, **search)


COMMANDS: dict[str, type[SolveOptions]] = {"solve": SolveOptions, "optimize": OptimizeOptions}


def is_setting(key: str) -> bool:
    return key.partition(".")[0] in Settings.model_fields


def settings_in(choices: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a run's choices that change the scenario. `policy` is short for `policy.kind`."""
    return {"policy.kind" if k == "policy" else k: v for k, v in choices.items() if is_setting(k)}


def options_in(command: str, choices: Mapping[str, Any]) -> SolveOptions:
    """The rest of a run's choices, as its command's options."""
    given = {k: v for k, v in choices.items() if not is_setting(k) and not k.startswith(SOLVER_OPTION)}
    if passed := {
        k.removeprefix(SOLVER_OPTION): v for k, v in choices.items() if k.startswith(SOLVER_OPTION)
    }:
        given["solver_options"] = passed
    try:
        return COMMANDS[command].model_validate(given)
    except ValidationError as error:
        raise InputError(_explain(command, error.errors()[0])) from None


def _explain(command: str, detail: Any) -> str:
    key = str(detail["loc"][0])
    if detail["type"] != "extra_forbidden":
        return f"{quoted(detail['input'])} {detail['msg'].removeprefix('Input ')}"
    owner = next((name for name, options in COMMANDS.items() if key in options.model_fields), None)
    if owner:
        return f"it is an option of '{owner}', not of '{command}'; take it out, or change the command"
    nearest = suggest(key, COMMANDS[command].model_fields)
    return f"unknown key; {nearest} (a setting is named with its section, as in policy.permits)"
