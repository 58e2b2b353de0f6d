"""A fit holds only for the times with which it was made, so the user's own go with it."""

from dataclasses import replace

from parkpermit.experiments.calibration.result import Calibration
from parkpermit.models import CostFunctions, register_curve
from parkpermit.notices import announce, unannounced
from parkpermit.registries import code_digest

SECTION_OF = {"road_minutes": "roads", "search_minutes": "search"}


def with_functions(fit: Calibration, functions: CostFunctions) -> Calibration:
    """Each is registered as a curve, which the fitted scenario names: without it, that does not solve."""
    scenario, notices = fit.scenario, []
    for time, own_name in functions.replaced().items():
        section = SECTION_OF[time]
        minutes, slope = getattr(functions, time), getattr(functions, time.replace("minutes", "slope"))
        word = own_name.rpartition(".")[2]
        # With the mark of its code, no other function of the same name can take its place unasked.
        name = f"{word if word.isidentifier() else 'own'}-{code_digest([minutes, slope])[:6]}"
        register_curve(name, minutes, slope)
        with unannounced():
            scenario = scenario.with_settings({f"{section}.curve": name, f"{section}.parameters": None})
        notices.append(
            f"The fitted scenario names your {time} as its {section}.curve. In another program, give the "
            f"same functions=, or call register_curve('{name}', ...) first."
        )
    announce(notices)
    return replace(fit, scenario=scenario, functions=functions, notices=(*fit.notices, *notices))
