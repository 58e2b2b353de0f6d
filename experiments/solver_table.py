"""Formulations by solvers on one scenario: the table of a paper's computational section."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from parkpermit import storage
from parkpermit.errors import InputError, SolverError
from parkpermit.failures import CONVERGED, FAILED, PARTIAL
from parkpermit.models.formulations import REDUCED, algebraic_formulations, require_known_formulation
from parkpermit.models.parking.compiling import compile_problem, require_known_measure
from parkpermit.progress import counting
from parkpermit.results import BaseResult, reports
from parkpermit.scenarios import Scenario
from parkpermit.solvers import SolverSettings, solve
from parkpermit.solvers.arguments import require_scenario
from parkpermit.solvers.settings import NEWTON, can_solve

__all__ = ["SolverTable", "solver_table"]

_COUNTS = ("variables", "constraints", "iterations")
_COLUMNS = ("formulation", "solver", "status", *_COUNTS, "seconds", "residual", "price", "start", "reason")


@dataclass(frozen=True, eq=False, repr=False)
class SolverTable(BaseResult):
    """What `solver_table` returns.

    Attributes:
        scenario: What was solved.
        table: One row for each pair. `price` is the permit price, or the shadow price under `booking`.
    """

    scenario: Scenario
    table: pd.DataFrame

    @property
    def title(self) -> str:
        """Names the scenario and its policy."""
        settings = self.scenario.settings
        return f"{settings.name}, policy {settings.policy.kind}: formulations and solvers"

    @property
    def failures(self) -> dict[str, str]:
        """The reason for each pair that failed."""
        failed = self.table[self.table["status"] != CONVERGED]
        return dict(zip(failed["formulation"] + " by " + failed["solver"], failed["reason"], strict=True))

    def formatted(self) -> pd.DataFrame:
        """The table as it is printed, with its numbers rounded."""
        shown = self.table.drop(columns=["status", "start", "reason"]).astype(object)
        for column, form in (("seconds", ".3f"), ("residual", ".1e"), ("price", ".4f")):
            shown[column] = [None if pd.isna(value) else format(value, form) for value in shown[column]]
        shown.loc[self.table["status"] != CONVERGED, "residual"] = FAILED
        return shown

    def findings(self) -> dict[str, Any]:
        """The rows."""
        return {
            "status": PARTIAL if self.failures else CONVERGED,
            "policy": self.scenario.settings.policy.kind,
            "rows": self.table.astype(object).where(self.table.notna(), None).to_dict("records"),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """solvers.csv."""
        return {"solvers": self.table}

    def save(self, folder: str | PathLike[str], report: bool = False, period: str | None = None) -> None:
        """Writes solvers.csv and solvers.tex, both or neither, beside whatever the folder holds.

        Args:
            folder: Where to write.
            report: Not used: the LaTeX table is its report.
            period: Not used.
        """
        with storage.staged_folder(Path(folder)) as staging:
            storage.write_table(self.table, staging / "solvers.csv")
            reports().write_latex(self.formatted(), staging / "solvers.tex", self.title)


def solver_table(
    scenario: Scenario,
    formulations: Sequence[str] = (),
    solvers: Sequence[str] = (),
    settings: SolverSettings | None = None,
    progress: bool = False,
) -> SolverTable:
    """Solves each formulation by each solver that can. A pair that fails is a row with its reason.

    Args:
        scenario: What to solve.
        formulations: Their names; by default all.
        solvers: Their names; by default all that are found.
        settings: Gives every solve its time limit and tolerance.
        progress: Whether to show a bar on standard error.
    """
    require_scenario(scenario)
    require_known_measure(scenario)
    compile_problem(scenario)  # a fault of the scenario is no solver's failure
    pairs = _pairs(formulations, solvers)
    if any(formulation != REDUCED for formulation, _ in pairs):
        _load_libraries()
    rows = []
    with counting("solves", len(pairs), progress) as advance:
        for formulation, solver in pairs:
            rows.append(_row(scenario, formulation, replace(settings or SolverSettings(), name=solver)))
            advance()
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(dict.fromkeys(_COUNTS, "Int64"))
    return SolverTable(scenario, table)


def _pairs(formulations: Sequence[str], solvers: Sequence[str]) -> list[tuple[str, str]]:
    for name in formulations:
        require_known_formulation(name)
    if not solvers:
        from parkpermit.solvers.algebraic.backends.discovery import survey

        solvers = [*(backend.name for backend in survey()), NEWTON]
    pairs = [
        (formulation, solver)
        for formulation in dict.fromkeys(formulations or [*algebraic_formulations(), REDUCED])
        for solver in dict.fromkeys(solvers)
        if can_solve(solver, formulation)
    ]
    if not pairs:
        raise InputError(
            f"None of these solvers can solve these formulations: '{NEWTON}' solves '{REDUCED}', and the "
            "other solvers the Pyomo formulations."
        )
    return pairs


def _load_libraries() -> None:
    """So that the first row is not charged for the imports."""
    import scipy.optimize  # noqa: F401

    from parkpermit.solvers.algebraic.backends.embedded import EmbeddedIpopt
    from parkpermit.solvers.algebraic.solving import solve_formulation  # noqa: F401

    EmbeddedIpopt().available()


def _row(scenario: Scenario, formulation: str, settings: SolverSettings) -> dict[str, object]:
    pair = {"formulation": formulation, "solver": settings.name}
    try:
        result = solve(scenario, formulation, settings)
    except (SolverError, InputError) as error:  # an InputError here is a model too large
        return {**pair, "status": FAILED, "reason": str(error)}
    return {
        **pair,
        **{key: result.statistics.get(key) for key in (*_COUNTS, "start")},
        "status": CONVERGED,
        "seconds": result.seconds,
        "residual": result.residual,
        "price": result.booking_shadow_price if result.permit_price is None else result.permit_price,
    }
