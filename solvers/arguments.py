"""What every analysis and search asks of the scenario that it is given."""

from parkpermit.errors import InputError
from parkpermit.scenarios import Scenario


def require_scenario(given: object, argument: str = "scenario") -> None:
    if hasattr(given, "component_objects"):
        raise InputError(
            f"{argument}: an analysis solves many models, so it takes a scenario and no Pyomo model. State "
            "your change as a rule, or register it with register_variant and name it under [variants]; "
            "see the manual's page on variants."
        )
    if not isinstance(given, Scenario):
        raise InputError(f"{argument}: a {type(given).__name__} is no scenario; give one from load().")
