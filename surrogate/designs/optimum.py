"""How a design compares with the scenario as given, and with the optimum."""

from contextlib import suppress

from parkpermit.errors import ParkPermitError
from parkpermit.models.parking.policies import bounded_by_optimum
from parkpermit.notices import unannounced
from parkpermit.scenarios.keys import changes_the_baseline
from parkpermit.solvers import Result, solve
from parkpermit.surrogate.designs.evaluation import DesignEvaluator

# With other people or tastes, logsums do not compare.
_OF_PEOPLE = ("demand.", "groups.", "choice.", "nests.")
_NOISE = 1e-7  # of the total cost


def over_given(given: Result, best: Result, evaluator: DesignEvaluator) -> Result | None:
    """The best design with its gains measured from the scenario as given, where its own baseline moved."""
    keys, scenario = evaluator.box.keys, best.scenario
    moved = any(changes_the_baseline(key, scenario) for key in keys)
    if not moved or best.against is not None or any(key.startswith(_OF_PEOPLE) for key in keys):
        return None
    # `given` is under the search's policy, which may not be the one that the town has today.
    before = given if given.policy == evaluator.scenario.settings.policy.kind else evaluator.scenario
    with unannounced(), suppress(ParkPermitError):
        return solve(
            scenario, "reduced", evaluator.newton, start=best, functions=evaluator.functions, against=before
        )
    return None


def share_of_optimum(
    given: Result, best: Result, evaluator: DesignEvaluator
) -> tuple[float | None, list[str]]:
    """The fall in social cost from the scenario as given, over that under the optimum; and what to say."""
    if any(key.startswith(_OF_PEOPLE) for key in evaluator.box.keys):
        return None, [
            "The design is not set beside the optimum, as its keys change the people or their tastes."
        ]
    try:
        with unannounced():
            scenario = best.scenario.with_settings({"policy.kind": "optimum"})
            optimum = solve(scenario, "reduced", evaluator.newton, functions=evaluator.functions)
    except ParkPermitError as error:
        return None, [f"The design is not set beside the optimum, which could not be solved. {error}"]
    before, after, least = (each.quantity("social_cost") for each in (given, best, optimum))
    if before is None or after is None or least is None:
        return None, ["The design is not set beside the optimum, as its social cost is not known."]
    gain, most = before - after, before - least
    if most <= _NOISE * abs(given.total_cost or 0.0):
        return None, [
            "The optimum gains no social welfare over the scenario as given, so it is no yardstick."
        ]
    said = "Over the scenario as given, "
    if given.policy != evaluator.scenario.settings.policy.kind:
        said += f"but under '{given.policy}', "
    if gain < -_NOISE * abs(given.total_cost or 0.0):
        said += f"this design loses {-gain:,.6g} in social welfare, where the optimum gains {most:,.6g}."
    else:
        said += (
            f"this design gains {gain:z,.6g} in social welfare, which is "
            f"{gain / most:z.1%} of the optimum's {most:,.6g}."
        )
    if why_not := bounded_by_optimum(best.scenario):
        said += f" The optimum is no bound here: {why_not}."
    return gain / most, [said]
