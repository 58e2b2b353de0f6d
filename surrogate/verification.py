"""The best allocation or design, solved once more by another formulation and solver."""

from typing import Any

import numpy as np

from parkpermit.errors import InputError, SolverError
from parkpermit.models.formulations import REDUCED
from parkpermit.models.parking.times import CostFunctions
from parkpermit.notices import unannounced
from parkpermit.solvers import Result, SolverSettings, solve

# As multiples of the residual's tolerance: in people, and in shares of the mean cost.
_FLOW_TOLERANCE, _MONEY_TOLERANCE = 100.0, 0.1
_MOST_FLOWS = 25_000  # beyond this, the second solve would take far longer than the search
_TOO_LARGE = (
    "the scenario is too large for Ipopt to do that quickly. The answer did pass the check of its residual."
)
NOT_ASKED = {"status": "skipped", "reason": "it was not asked for"}


def verify_result(result: Result, functions: CostFunctions | None) -> dict[str, Any]:
    """Raises `SolverError` if the two answers differ. `status` says if there is no second one, and why."""
    if result.scenario.settings.variants:
        return {"status": "skipped", "reason": "a variant has no second statement to be solved by."}
    other = "convex" if result.formulation == REDUCED else REDUCED
    if other != REDUCED and result.equilibrium.problem.live_arcs.sum() > _MOST_FLOWS:
        return {"status": "skipped", "reason": _TOO_LARGE}
    settings = SolverSettings(tolerance=result.solver_settings.tolerance, gap=result.solver_settings.gap)
    for start in (None, result):
        try:
            with unannounced():
                second = solve(result.scenario, other, settings, start=start, functions=functions)
        except (SolverError, InputError) as error:
            reason = str(error)
        else:
            return _compared(result, second) | {"start": "cold" if start is None else "warm"}
    return {"status": "failed", "reason": reason}


def _compared(first: Result, second: Result) -> dict[str, Any]:
    # At an infinite scale people may split over equal choices in any way, so only logsums must agree.
    sharp = first.equilibrium.problem.chain.is_sharp
    costs, others = (each.classes["logsum" if sharp else "cost"].to_numpy() for each in (first, second))
    flow = float(np.abs(first.links["flow"] - second.links["flow"]).max())
    cost = float(np.abs(costs - others).max(initial=0))
    price = abs((first.permit_price or 0.0) - (second.permit_price or 0.0))
    tolerance = max(first.solver_settings.tolerance, SolverSettings().tolerance)
    money = _MONEY_TOLERANCE * tolerance * float(np.abs(costs).sum()) / max(len(costs), 1)
    if (flow > _FLOW_TOLERANCE * tolerance and not sharp) or max(cost, price) > money:
        raise SolverError(
            f"Formulations '{first.formulation}' and '{second.formulation}' disagree on the best point: "
            f"by {flow:.3g} people on a link, {cost:.3g} in a class's cost and {price:.3g} in the price. "
            "Both pass the check, so the scenario may have more than one equilibrium. Try a tighter "
            "tolerance, or turn verification off to take the first answer."
        )
    return {
        "status": "agrees",
        "formulation": second.formulation,
        "solver": second.solver,
        "residual": second.residual,
        "permit_price": second.permit_price,
        "flow_difference": flow,
        "cost_difference": cost,
    }
