"""The commands that a batch can run, and the options that each takes."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr, ValidationError

from parkpermit.errors import InputError, NoEquilibriumError, SolverError, suggest
from parkpermit.experiments.batch.districts import DISTRICT_KEY
from parkpermit.experiments.comparison import compare
from parkpermit.experiments.solving import Solving, named_policies, policies_solved, usual_policies
from parkpermit.experiments.summaries import scalars, undefined_column
from parkpermit.failures import listed
from parkpermit.models.formulations import require_known_formulation
from parkpermit.models.parking.compiling import require_known_measure
from parkpermit.registries import declare_registry
from parkpermit.scenarios import Scenario, Settings
from parkpermit.scenarios.keys import is_cell_key
from parkpermit.scenarios.reading.log import quoted
from parkpermit.solvers import SolverSettings

SOLVER_OPTION = "solver_options."

_Texts = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class Command(BaseModel):
    """What a batch does in each run. Its fields are its options; as it stands, it is `solve`.

    Attributes:
        formulation: As for `solve`.
        solver: The solver's name.
        solver_options: Passed to the solver.
        time_limit: Seconds for each solve.
        tolerance: The largest residual that is accepted, in people.
        gap: The largest relative gap that is accepted, where a scale is infinite.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, defer_build=True)
    NEED_SCENARIO: ClassVar[set[str]] = set()  # the options that `check_on` reads
    READS_AGAINST: ClassVar[bool] = False  # whether a `run` of its own passes on `against`
    _against: Scenario | None = PrivateAttr(None)

    formulation: str | None = None
    solver: str | None = None
    solver_options: dict[str, str | int | float | bool] = Field(default_factory=dict)
    time_limit: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    tolerance: Annotated[float, Field(gt=0, allow_inf_nan=False)] = SolverSettings.tolerance
    gap: Annotated[float, Field(gt=0, allow_inf_nan=False)] = SolverSettings.gap

    @property
    def against(self) -> Scenario | None:
        """The scenario from which the batch measures gains, if it names one."""
        return self._against

    @property
    def solver_settings(self) -> SolverSettings:
        """The solver's options, as `solve` takes them."""
        return SolverSettings(self.solver, self.solver_options, self.time_limit, self.tolerance, gap=self.gap)

    @property
    def _solving(self) -> Solving:
        return Solving(self.formulation, self.solver_settings, against=self.against)

    def _policies_solved(self, scenario: Scenario) -> list[str]:
        return list(policies_solved(scenario, self.against))

    def check(self) -> None:
        """Raises `InputError`, before any run, for a name that nothing is registered under."""
        if self.formulation is not None:
            require_known_formulation(self.formulation)

    def check_on(self, scenario: Scenario) -> None:
        """Raises `InputError`, before any run, for what a scenario cannot take.

        Args:
            scenario: That of one run, with its settings.
        """
        require_known_measure(scenario)

    def run(self, scenario: Scenario) -> Any:
        """Gives anything that has `summary()` and `write(folder)`.

        Args:
            scenario: That of one run, with its settings.
        """
        return self._solving(scenario)

    def row(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        """The run's cells in runs.csv.

        Args:
            summary: That of what `run` gave.
        """
        return scalars(summary)

    def notices(self, summary: Mapping[str, Any]) -> list[str]:
        """What the batch passes on to its user.

        Args:
            summary: That of what `run` gave.
        """
        return list(summary.get("notices", ()))


class _Compare(Command):
    NEED_SCENARIO: ClassVar[set[str]] = {"policies", "optimum"}
    READS_AGAINST: ClassVar[bool] = True

    optimum: bool = False
    policies: _Texts | None = None

    def _policies_solved(self, scenario: Scenario) -> list[str]:
        named = named_policies(scenario, self.policies or usual_policies(scenario))
        return [*named, *(["optimum"] if self.optimum else []), policies_solved(scenario, self.against)[1]]

    def run(self, scenario: Scenario) -> Any:
        return compare(scenario, optimum=self.optimum, policies=self.policies, **self._solving.arguments)

    def row(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        # The others would shift the released columns.
        row = {key: summary[key] for key in ("status", "scenario", "verdict")}
        for policy, measures in summary["table"].items():
            row |= {f"{policy}.{name}": value for name, value in measures.items()}
        if failed := {policy: each for policy, each in summary["policies"].items() if "cause" in each}:
            row["cause"] = next(iter(failed.values()))["cause"]
            row["reason"] = " ".join(listed({policy: each["reason"] for policy, each in failed.items()}))
        return row | undefined_column(summary["policies"].values())

    def notices(self, summary: Mapping[str, Any]) -> list[str]:
        parts = [summary, *summary["policies"].values()]
        return list(dict.fromkeys(notice for part in parts for notice in part.get("notices", ())))


class _Optimize(Command):
    """None leaves the choice to `optimize`."""

    NEED_SCENARIO: ClassVar[set[str]] = {"limits", "vary"}
    READS_AGAINST: ClassVar[bool] = True

    objective: str | None = None
    method: str | None = None
    budget: Annotated[int, Field(ge=1)] | None = None
    seed: Annotated[int, Field(ge=0)] | None = None
    limits: _Texts | None = None
    verify: bool | None = None
    extras: bool | None = None
    vary: _Texts | None = None
    require: _Texts | None = None
    allocate: str | None = None
    starts: Annotated[int, Field(ge=1)] | None = None

    def check(self) -> None:
        from parkpermit.surrogate.allocations import limits
        from parkpermit.surrogate.methods import registry

        super().check()
        limits.listed(self.limits)
        if self.method is not None:
            registry.method_of(self.method)

    def check_on(self, scenario: Scenario) -> None:
        from parkpermit.solvers.allocation import AllocationModel
        from parkpermit.surrogate import objectives, requirements
        from parkpermit.surrogate.allocations import limits
        from parkpermit.surrogate.designs.ranges import box_of

        super().check_on(scenario)
        requirements.parse_requirements(self.require, scenario)
        objectives.objective_of(self.objective or "equity", scenario)
        if self.vary is not None:
            box_of(scenario, self.vary)
        elif self.limits:
            with suppress(NoEquilibriumError, SolverError):  # those are for the run to report
                limits.space_of(AllocationModel(scenario), limits.listed(self.limits))

    def run(self, scenario: Scenario) -> Any:
        from parkpermit.surrogate import optimize

        search = self.model_dump(exclude=set(Command.model_fields), exclude_none=True)
        return optimize(scenario, **self._solving.arguments, **search)

    def row(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        design = summary.get("design") or {}
        return scalars(summary) | {f"design.{key}": value for key, value in design.items()}


COMMANDS: dict[str, type[Command]] = {"solve": Command, "compare": _Compare, "optimize": _Optimize}
declare_registry(__name__, "COMMANDS")


def register_command(name: str, command: type[Command]) -> None:
    """Lets a batch run your own analysis. Call it from a plugin, so that every worker knows it too.

    Args:
        name: What a batch file gives as `command`.
        command: A subclass of `Command` with its own `run`, and a field for each further option.
    """
    COMMANDS[name] = command


def is_setting(key: str) -> bool:
    """Whether the key changes the scenario: a setting, or cells of a table. `policies` alone is an option."""
    return key != "policies" and (key.partition(".")[0] in Settings.model_fields or is_cell_key(key))


def settings_in(choices: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a run's choices that change the scenario. `policy` is short for `policy.kind`."""
    return {"policy.kind" if k == "policy" else k: v for k, v in choices.items() if is_setting(k)}


def command_from(name: str, choices: Mapping[str, Any], against: Scenario | None = None) -> Command:
    """The named command, with those of a run's choices that are its options."""
    options = {k: v for k, v in choices.items() if not is_setting(k) and not k.startswith(DISTRICT_KEY)}
    if for_solver := [key for key in options if key.startswith(SOLVER_OPTION)]:
        options["solver_options"] = {key.removeprefix(SOLVER_OPTION): options.pop(key) for key in for_solver}
    try:
        command = COMMANDS[name].model_validate(options)
    except ValidationError as error:
        raise InputError(_explain(name, error.errors()[0])) from None
    if against is not None and not (command.READS_AGAINST or type(command).run is Command.run):
        raise InputError(f"against: '{name}' does not read it; pass on self.against, and set READS_AGAINST")
    command._against = against
    return command


def _explain(name: str, detail: Any) -> str:
    key = str(detail["loc"][0])
    if detail["type"] != "extra_forbidden":
        return f"{quoted(detail['input'])} {detail['msg'].removeprefix('Input ')}"
    owner = next((other for other, command in COMMANDS.items() if key in command.model_fields), None)
    if owner:
        return f"it is an option of '{owner}', not of '{name}'; take it out, or change the command"
    nearest = suggest(key, COMMANDS[name].model_fields)
    return f"unknown key; {nearest} (a setting is named with its section, as in policy.permits)"
