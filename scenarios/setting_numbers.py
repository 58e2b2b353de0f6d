"""Which settings take a number, and of what kind."""

from functools import cache
from typing import get_args, get_type_hints

from parkpermit.scenarios.rules import COLUMN_KINDS
from parkpermit.scenarios.setting_types import NUMBERS, Section
from parkpermit.scenarios.settings import NAMED_SECTIONS, SECTIONS, Settings


def numeric_keys(settings: Settings) -> dict[str, str]:
    """Every setting that takes a number, with the kind of number."""
    tables = {name: _numbers_of(section) for name, section in SECTIONS.items()}
    for heading, section in NAMED_SECTIONS.items():
        tables |= {f"{heading}.{name}": _numbers_of(section) for name in getattr(settings, heading)}
    for name, group in settings.groups.items():
        tables[f"groups.{name}.mode_penalty"] = dict.fromkeys(group.modes, "number")
    for name, rule in settings.rules.items():
        kinds = tables[f"rules.{name}"] | COLUMN_KINDS
        tables[f"rules.{name}"] = {key: kind for key, kind in kinds.items() if key in rule.own_keys}
    for heading in ("roads", "search"):
        tables[f"{heading}.parameters"] = dict.fromkeys(getattr(settings, heading).parameters, "number")
    for name, parameters in settings.variants.items():
        numbers = [key for key, value in parameters.items() if not isinstance(value, str | bool)]
        tables[f"variants.{name}"] = dict.fromkeys(numbers, "number")
    return {f"{prefix}.{key}": kind for prefix, kinds in tables.items() for key, kind in kinds.items()}


@cache
def _numbers_of(section: type[Section]) -> dict[str, str]:
    return {
        name: kind
        for name, hint in get_type_hints(section, include_extras=True).items()
        for kind, number in NUMBERS.items()
        if hint is number or number in get_args(hint)
    }
