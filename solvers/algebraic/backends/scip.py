"""What SCIP needs beyond Pyomo's plug-in: our start, and leave to stop once it has the point.

It would go on to prove that no better point exists, which our check does not ask and it seldom finishes.
"""

from typing import Any

import pyomo.environ as pyo

from parkpermit.models.formulations import Model

_PLUG_IN_PARTS = ("_mipstart", "_pyomo_var_to_solver_var_map", "_pyomo_param_to_solver_param_map", "_obj_var")


def scip_options(model: Model, has_discrete: bool) -> dict[str, object]:
    options: dict[str, object] = {"limits/stallnodes": 500 if has_discrete else 20}
    if any(getattr(model.component(gap), "active", False) for gap in ("complementarity_gap", "duality_gap")):
        options["limits/primal"] = 1e-4  # their least value is known to be 0
    return options


def hand_over_start(solver: Any) -> None:
    """The plug-in passes on the values of whole variables alone, so its hook for that is replaced."""

    def whole_start() -> None:
        start = solver._solver_model.createOrigSol()
        for twins in (solver._pyomo_var_to_solver_var_map, solver._pyomo_param_to_solver_param_map):
            for ours, theirs in twins.items():
                start[theirs] = ours.value or 0.0
        start[solver._obj_var] = pyo.value(solver._objective, exception=False) or 0.0
        solver._solver_model.addSol(start)

    if all(hasattr(solver, part) for part in _PLUG_IN_PARTS):
        solver._mipstart, solver.config.warmstart_discrete_vars = whole_start, True
