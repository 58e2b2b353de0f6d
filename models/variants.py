"""Named edits of the Pyomo model. A scenario names them under `[variants]`, and every build replays them."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from parkpermit.errors import InputError, some_of, suggest
from parkpermit.registries import declare_registry
from parkpermit.scenarios import Scenario

__all__ = ["register_variant"]


class Variant(NamedTuple):
    edit: Callable[..., object]
    formulations: tuple[str, ...]


VARIANTS: dict[str, Variant] = {}
declare_registry(__name__, "VARIANTS")


def register_variant(
    name: str, edit: Callable[..., object], formulation: str | Sequence[str] = "convex"
) -> None:
    """Makes `[variants.NAME]` an edit that is made to every model of a scenario, in this process.

    Args:
        name: Its name in scenarios.
        edit: Takes the Pyomo model, and the table's keys as keyword arguments, and changes the model in
            place. It meets every policy that is solved, the baseline too.
        formulation: The Pyomo formulation that it is written for; or several, of which the first is usual.
    """
    formulations = (formulation,) if isinstance(formulation, str) else tuple(formulation)
    if not (isinstance(name, str) and name and callable(edit)):
        raise InputError("Give register_variant a name, and a function that changes a Pyomo model.")
    if not formulations or "reduced" in formulations:
        raise InputError(f"Variant '{name}' edits a Pyomo model: name a formulation such as 'convex'.")
    VARIANTS[name] = Variant(edit, formulations)


def named(scenario: Scenario) -> str:
    """Its variants, for a message."""
    names = [f"'{name}'" for name in scenario.settings.variants]
    return f"variant {names[0]}" if len(names) == 1 else f"variants {some_of(names)}"


def require_registered(scenario: Scenario) -> None:
    for name, parameters in scenario.settings.variants.items():
        if name not in VARIANTS:
            known = f"; {suggest(name, VARIANTS)}" if VARIANTS else "."
            raise InputError(
                f"variants.{name}: no such variant is registered{known} It needs register_variant first, on "
                "the command line through --plugin."
            )
        _require_parameters(name, parameters)
    if scenario.settings.variants:
        formulation_for(scenario)


def formulation_for(scenario: Scenario, wanted: str | None = None) -> str:
    """The wanted one, or else the first, of those that all the scenario's variants are written for."""
    each = [VARIANTS[name].formulations for name in scenario.settings.variants]
    shared = [formulation for formulation in each[0] if all(formulation in others for others in each)]
    if not shared:
        raise InputError(
            f"The {named(scenario)} are written for different formulations. Write them for the same one."
        )
    if wanted not in (None, *shared):
        raise InputError(
            f"Formulation '{wanted}' cannot take the {named(scenario)}, written for "
            f"{some_of(repr(name) for name in shared)}. Use that, or name '{wanted}' in register_variant."
        )
    return wanted or shared[0]


def replay(model: Any, scenario: Scenario) -> None:
    """Makes the scenario's edits, in its order."""
    for name, parameters in scenario.settings.variants.items():
        try:
            returned = VARIANTS[name].edit(model, **parameters)
        except Exception as error:  # the user's own code
            raise InputError(
                f"Variant '{name}' failed under policy '{scenario.settings.policy.kind}' "
                f"({type(error).__name__}: {error}). It is made under every policy that is solved, so let it "
                'ask what a model has, as in hasattr(model, "permit_market").'
            ) from error
        if returned is not model and hasattr(returned, "layout"):
            raise InputError(f"Variant '{name}' returned another model. Change the one that it is given.")


def _require_parameters(name: str, given: Mapping[str, object]) -> None:
    taken = list(inspect.signature(VARIANTS[name].edit).parameters.values())[1:]
    by_name = [one for one in taken if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]
    known = [parameter.name for parameter in by_name]
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken)
    for key in given:
        if key not in known and not takes_any:
            remedy = suggest(key, known) if known else "it has none, so take it out."
            raise InputError(f"variants.{name}.{key}: the variant has no such parameter; {remedy}")
    for parameter in by_name:
        if parameter.default is parameter.empty and parameter.name not in given:
            raise InputError(f"variants.{name}.{parameter.name} is missing, and has no default. Set it.")
