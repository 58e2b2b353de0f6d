"""Synthetic districts as a batch's scenario: each run makes its own, from its `district.*` keys."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from parkpermit.errors import InputError, ParkPermitError, suggest
from parkpermit.registries import declare_registry
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.synthetic import grid_district, random_district
from parkpermit.scenarios.synthetic_days import random_day
from parkpermit.scenarios.synthetic_rules import random_rules

DISTRICT_KEY = "district."
DISTRICTS: dict[str, Callable[..., Scenario]] = {
    "grid-district": grid_district,
    "random-district": random_district,
    "random-day": random_day,
    "random-rules": random_rules,
}
declare_registry(__name__, "DISTRICTS")


def register_district(name: str, make: Callable[..., Scenario]) -> None:
    """Lets a batch name a function as its scenario.

    Args:
        name: What a batch file gives as `scenario`.
        make: Takes the batch's `district.*` keys as keywords, and returns a scenario. The same arguments
            must give the same scenario.
    """
    DISTRICTS[name] = make


def arguments_in(choices: Mapping[str, Any]) -> dict[str, Any]:
    return {k.removeprefix(DISTRICT_KEY): v for k, v in choices.items() if k.startswith(DISTRICT_KEY)}


def make_district(name: str, choices: Mapping[str, Any]) -> Scenario:
    arguments = arguments_in(choices)
    parameters = inspect.signature(DISTRICTS[name]).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    known = [DISTRICT_KEY + parameter for parameter in parameters]
    if unknown := [DISTRICT_KEY + key for key in arguments if key not in parameters and not takes_any]:
        raise InputError(f"{key}: unknown key; {suggest(key, known)}" for key in unknown)
    try:
        return DISTRICTS[name](**arguments)
    except ParkPermitError:
        raise
    except (TypeError, ValueError, LookupError, ArithmeticError) as error:
        given = ", ".join(f"{DISTRICT_KEY}{key} = {value!r}" for key, value in arguments.items())
        raise InputError(
            f"'{name}' cannot be made from {given or 'no keys'} ({error}); its keys are {', '.join(known)}"
        ) from None
