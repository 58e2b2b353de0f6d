"""The Ipopt in CasADi's wheel, as a Pyomo solver: `SolverFactory("ipopt_embedded")`."""

import io
import re
from collections.abc import Mapping
from contextlib import redirect_stdout
from importlib.metadata import version
from typing import Any, Self

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.mpec import Complementarity
from pyomo.opt import SolverResults, TerminationCondition

from parkpermit.errors import InputError, SolverError
from parkpermit.models.formulations import Model
from parkpermit.solvers.algebraic.backends.backend import Attempt, ending_of
from parkpermit.solvers.algebraic.backends.translation import Translation

_CASADI = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
_CASADI["inputs_check"] = False  # Ipopt's own status says the same, without printing
_CONDITIONS = {
    "Solve_Succeeded": TerminationCondition.optimal,
    "Solved_To_Acceptable_Level": TerminationCondition.optimal,
    "Feasible_Point_Found": TerminationCondition.optimal,
    "Search_Direction_Becomes_Too_Small": TerminationCondition.minStepLength,
    "Infeasible_Problem_Detected": TerminationCondition.infeasible,
    "Diverging_Iterates": TerminationCondition.unbounded,
    "Maximum_Iterations_Exceeded": TerminationCondition.maxIterations,
    "Maximum_CpuTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Maximum_WallTime_Exceeded": TerminationCondition.maxTimeLimit,
}


class EmbeddedIpopt:
    def __init__(self, options: Mapping[str, object] | None = None, **_: object) -> None:
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def available(self, exception_flag: bool = False) -> bool:
        return bool(casadi.has_nlpsol("ipopt"))

    def license_is_valid(self) -> bool:
        return True

    def solve(
        self, model: Model, tee: bool = False, options: Mapping[str, object] | None = None
    ) -> SolverResults:
        """Leaves the last iterate in the model, and the duals in its `dual` suffix if it has one."""
        return Program(model).solve({**self.options, **(options or {})}, tee)


class EmbeddedSession:
    def __init__(self, model: Model) -> None:
        self.program = Program(model)

    def run(self, options: Mapping[str, object], seconds: float | None, log: bool) -> Attempt:
        limit = {} if seconds is None else {"max_wall_time": seconds}
        # METIS: MUMPS's own choice of ordering is slower on the larger formulations.
        # Its scaling by a matching can stall an iteration, after a step that blew up.
        mumps = {"mumps_pivot_order": 5, "mumps_permuting_scaling": 0}
        said = self.program.solve({**mumps, **limit, **options}, log).solver
        finished = said.termination_condition in (
            TerminationCondition.optimal,
            TerminationCondition.minStepLength,
        )
        return Attempt(said.message, said.iterations, ending_of(said.message, finished, True))


def embedded_source() -> str:
    return f"embedded in CasADi {version('casadi')}"


class Program:
    """A model translated once, to be solved many times. Values and bounds may change in between."""

    def __init__(self, model: Model) -> None:
        if any(True for _ in model.component_data_objects(Complementarity, active=True)):
            raise SolverError("Ipopt cannot take complementarity conditions. Transform them, or use solve().")
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise SolverError("Ipopt takes one objective, and the model has several. Deactivate the others.")
        self.model = model
        self.sense = int(objectives[0].sense) if objectives else 1
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        try:
            self.parts = parts = Translation(
                [objectives[0].expr if objectives else 0.0, *(row.body for row in self.constraints)]
            )
        except NotImplementedError as what:
            raise SolverError(
                f"The embedded Ipopt cannot take {what}. Use another solver, such as bonmin or scip_direct."
            ) from None
        x, p = parts.x, parts.p
        rows = casadi.densify(casadi.mtimes(parts.linear, x) + parts.nonlinear)
        self._nlp = {"x": x, "p": p, "f": self.sense * rows[0], "g": rows[1:, 0]}
        # Long linear rows would make automatic differentiation slow, so they go around it.
        jacobian = parts.linear[1:, :] + casadi.jacobian(parts.nonlinear[1:, 0], x)
        self._derivatives = {"jac_g": casadi.Function("nlp_jac_g", [x, p], [self._nlp["g"], jacobian])}
        self._solvers: dict[str, Any] = {}
        self._multipliers: dict[str, Any] = {}

    def solve(self, options: Mapping[str, object], tee: bool = False) -> SolverResults:
        variables, solver = self.parts.variables, self._solver(options, tee)
        lbx, ubx = _bounds(variable.bounds for variable in variables)
        lbg, ubg = _bounds((row.lb, row.ub) for row in self.constraints)
        start = [variable.value or 0.0 for variable in variables]
        parameters = [pyo.value(parameter) for parameter in self.parts.parameters]
        try:
            found = solver(x0=start, p=parameters, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg, **self._multipliers)
        except RuntimeError as error:
            raise SolverError(f"The embedded Ipopt failed: {_last_line(error)}") from None
        status = solver.stats()["return_status"]
        if status == "NonIpopt_Exception_Thrown":  # how CasADi reports Ctrl-C
            raise KeyboardInterrupt
        self._multipliers = {"lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        for variable, value in zip(variables, found["x"].nonzeros(), strict=True):
            variable.set_value(value, skip_validation=True)
        if isinstance(self.model.component("dual"), pyo.Suffix):
            # A Pyomo dual is the objective's slope in the bound: the opposite of CasADi's multiplier.
            for row, multiplier in zip(self.constraints, found["lam_g"].nonzeros(), strict=True):
                self.model.dual[row] = -self.sense * multiplier

        results = SolverResults()
        results.solver.termination_condition = _CONDITIONS.get(status, TerminationCondition.error)
        results.solver.status = TerminationCondition.to_solver_status(results.solver.termination_condition)
        results.solver.message = status
        results.solver.iterations = solver.stats().get("iter_count", 0)
        return results

    def _solver(self, options: Mapping[str, object], tee: bool) -> Any:
        ipopt: dict[str, Any] = {"sb": "yes", **options} | ({} if tee else {"print_level": 0})
        key = repr(ipopt)
        if key not in self._solvers:
            try:
                solver = casadi.nlpsol(
                    "nlp", "ipopt", self._nlp, {"ipopt": ipopt, **_CASADI, **self._derivatives}
                )
            except RuntimeError as error:
                refused = [f"{name}={value}" for name, value in options.items() if _refuses(name, value)]
                raise InputError(
                    f"Ipopt refused {', '.join(refused) or 'its options'}: {_last_line(error)} "
                    "Its options are listed at https://coin-or.github.io/Ipopt/OPTIONS.html"
                ) from None
            for option, function in (("grad_f", "nlp_grad_f"), ("hess_lag", "nlp_hess_l")):
                if solver.has_function(function):
                    self._derivatives[option] = solver.get_function(function)
            self._solvers[key] = solver
        return self._solvers[key]


def _refuses(name: str, value: Any) -> bool:
    """Ipopt's error does not always say which option is at fault."""
    x = casadi.SX.sym("x")
    try:
        with redirect_stdout(io.StringIO()):
            casadi.nlpsol("trial", "ipopt", {"x": x, "f": x * x}, {"ipopt": {name: value}})
    except RuntimeError:
        return True
    return False


def _bounds(pairs: Any) -> tuple[Any, Any]:
    lower, upper = np.array(list(pairs), float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _last_line(error: Exception) -> str:
    return re.sub(r"^\S*\.[ch]pp:\d+: ", "", str(error).strip().splitlines()[-1]).rstrip(".") + "."
