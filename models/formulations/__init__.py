"""The equilibrium as Pyomo models. Importing this package does not import Pyomo."""

from collections.abc import Callable
from importlib import import_module
from typing import TypeAlias

from parkpermit.embedded import register_embedded_ipopt
from parkpermit.errors import InputError, some_of, suggest
from parkpermit.models.formulations.kinds import Kind as Kind
from parkpermit.models.formulations.kinds import Model as Model
from parkpermit.models.parking.compiling import compile_problem, require_known_measure
from parkpermit.models.parking.problem import Problem
from parkpermit.models.parking.times import CostFunctions
from parkpermit.models.variants import formulation_for, named, replay
from parkpermit.registries import declare_registry
from parkpermit.scenarios import Scenario

__all__ = ["build", "register_formulation"]

Builder: TypeAlias = Callable[[Problem], Model]

REDUCED = "reduced"  # the one formulation that is no Pyomo model

# The most flow variables of each of our formulations. A registered one is held to the limit of `convex`.
MOST_FLOWS = {"convex": 150_000, "complementarity": 50_000, "gap": 50_000}

_registered: dict[str, Builder] = {}
declare_registry(__name__, "_registered")


def build(
    scenario: Scenario,
    formulation: str | None = None,
    functions: CostFunctions | None = None,
    *,
    allocation: str = "given",
) -> Model:
    """The scenario as a Pyomo model, to read, to change, and to give to `solve`.

    Args:
        scenario: The scenario, under its own policy.
        formulation: `convex`, `complementarity`, `gap`, or one that you registered. By default `convex`, and
            `complementarity` where the allocation is a variable. The scenario's variants have their own.
        functions: Your own road or search time.
        allocation: `"variable"` makes `model.holders[row]` a decision in `complementarity`, and adds
            `class_size`, `class_cost`, `class_logsum` and `total_cost`. Add an objective, and solve the model
            with `as_written=True`.

    Raises:
        InputError: The input is wrong, or the model would be too large.
        NoEquilibriumError: No flows and prices can satisfy the scenario.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"Cannot build a model of {scenario!r}: give a scenario, from load().")
    if allocation not in (known := ("given", "variable")):
        raise InputError(f"The allocation {allocation!r} is not known; {suggest(str(allocation), known)}")
    if allocation == "variable" and formulation not in (None, "complementarity"):
        raise InputError(
            f"In '{formulation}' the allocation cannot be a decision, since nothing would hold people to "
            "their equilibrium. Use formulation 'complementarity'."
        )
    require_known_measure(scenario)
    default = "convex" if allocation == "given" else "complementarity"
    problem = compile_problem(scenario, functions, any_allocation=allocation == "variable")
    if scenario.settings.variants and allocation == "given":
        default = formulation_for(scenario)
    return recorded(problem, default if formulation is None else formulation, allocation)


def recorded(problem: Problem, formulation: str, allocation: str) -> Model:
    """The model, with the record by which its user's changes are found, and then its variants' edits."""
    from parkpermit.models.formulations.allocation import add_allocation, with_every_class
    from parkpermit.models.formulations.original import Original
    from parkpermit.models.formulations.parameters import changed_cells

    model = formulate(with_every_class(problem) if allocation == "variable" else problem, formulation)
    if allocation == "variable":
        add_allocation(model)
    model.original = Original.of(model, formulation, allocation)
    if problem.scenario.settings.variants:
        formulation_for(problem.scenario, formulation)
        replay(model, problem.scenario)
        if changed := changed_cells(model):
            raise InputError(
                f"The {named(problem.scenario)} changed {some_of(changed)}. That is a number of the "
                "scenario: set it there."
            )
        model.replayed = Original.of(model, formulation, allocation)
    return model


def follow_parameters(model: Model) -> None:
    """Makes a model from `build` that of the scenario which its `Param`s now state."""
    from parkpermit.models.formulations.original import original_of
    from parkpermit.models.formulations.parameters import changed_scenario
    from parkpermit.models.formulations.restating import restate

    original, old = original_of(model), model.layout.problem
    if scenario := changed_scenario(model):
        if scenario.settings.variants:
            raise InputError(
                f"The Params of a model with {named(scenario)} cannot be changed, as the edit may have read "
                "them. Change the scenario, and build or solve that."
            )
        problem = compile_problem(scenario, old.functions, original.allocation == "variable", old)
        restate(model, recorded(problem, original.formulation, original.allocation))


def register_formulation(name: str, builder: Builder) -> None:
    """Makes `name` a formulation for `build`, `solve` and `export`, in this process.

    Args:
        name: Any but those of the package's own formulations.
        builder: Takes the compiled problem, and returns a Pyomo model that it began with `flows.flow_model`.
            Its prices are the variables of `conditions.add_prices` if it has them, and else the duals of
            `flows.add_limits`.
    """
    if name in (*MOST_FLOWS, REDUCED):
        raise InputError(f"'{name}' is one of the package's own formulations. Choose another name.")
    if not (isinstance(name, str) and name and callable(builder)):
        raise InputError("Give register_formulation a name, and a function from a problem to a Pyomo model.")
    _registered[name] = builder


def algebraic_formulations() -> list[str]:
    return [*MOST_FLOWS, *_registered]


def require_known_formulation(name: str) -> None:
    if name not in (known := [*algebraic_formulations(), REDUCED]):
        raise InputError(f"Formulation '{name}' is not known; {suggest(str(name), known)}")


def fits(problem: Problem, formulation: str) -> bool:
    """Whether the algebraic model is within its limit."""
    return int(problem.live_arcs.sum()) <= _most_flows(formulation)


def formulate(problem: Problem, formulation: str) -> Model:
    require_known_formulation(formulation)
    if formulation == REDUCED:
        raise InputError(f"'reduced' is no Pyomo model; use one of: {', '.join(algebraic_formulations())}.")
    if not fits(problem, formulation):
        raise InputError(
            f"The '{formulation}' model would have {int(problem.live_arcs.sum()):,} flow variables, and its "
            f"limit is {_most_flows(formulation):,}. Use formulation 'reduced', which solves the same "
            "equilibrium without them."
        )
    register_embedded_ipopt()
    builder = _registered.get(formulation) or import_module(f"{__name__}.{formulation}").formulate
    model = builder(problem)
    if not hasattr(model, "layout"):
        raise InputError(
            f"Formulation '{formulation}' did not return a model that began as flow_model(problem), "
            "from parkpermit.models.formulations.flows."
        )
    return model


def _most_flows(formulation: str) -> int:
    return MOST_FLOWS.get(formulation, MOST_FLOWS["convex"])
