"""The settings that say how people weigh things. Logsums compare only where these agree."""

from parkpermit.scenarios.scenario import Scenario

# Not `mode_penalty` or `outside_cost`: showers at work, or working from home, really change those.
_OF_CHOICE = (
    "mode_scale",
    "route_scale",
    "cruise_scale",
    "lot_scale",
    "time_scale",
    "scales_per",
    "walk_weight",
    "search_weight",
)
_OF_A_GROUP = ("value_of_time", "early_cost", "late_cost")


def differing_tastes(one: Scenario, other: Scenario) -> list[str]:
    """Their keys. What only one has, such as a further mode or the scale of its nest, is no difference."""
    modes = _modes(one) & _modes(other)
    ours, theirs = _tastes(one, modes), _tastes(other, modes)
    return [key for key, value in ours.items() if value is not None and theirs.get(key) not in (None, value)]


def _modes(scenario: Scenario) -> set[str]:
    return {mode for group in scenario.settings.groups.values() for mode in group.modes}


def _tastes(scenario: Scenario, modes: set[str]) -> dict[str, object]:
    settings = scenario.settings
    tastes = {f"choice.{name}": getattr(settings.choice, name) for name in _OF_CHOICE}
    for group, members in settings.groups.items():
        tastes |= {f"groups.{group}.{name}": getattr(members, name) for name in _OF_A_GROUP}
    nests = {frozenset(modes.intersection(nest.modes)): nest.scale for nest in settings.nests.values()}
    return tastes | {
        "choice.lot_size": settings.choice.lot_size is not None,
        "nests": {nested: scale for nested, scale in nests.items() if len(nested) > 1},
        "currency": settings.currency or None,
    }
