"""The algebraic model as a file for other solvers: AMPL's .nl, or GAMS."""

import io
import re
import unicodedata
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

from parkpermit import storage
from parkpermit.errors import InputError
from parkpermit.models.costs import CostFunctions
from parkpermit.models.formulations import Model, build
from parkpermit.scenarios import Scenario
from parkpermit.solvers.dispatch import solve
from parkpermit.solvers.settings import SolverSettings

__all__ = ["export"]

_LONGEST_GAMS_NAME = 63


def export(
    scenario: Scenario | Model,
    path: str | PathLike[str],
    formulation: str = "convex",
    solver: str | SolverSettings | None = None,
    *,
    functions: CostFunctions | None = None,
) -> list[Path]:
    """Writes the model as `.gms`, or as `.nl` with its names in `.col` and `.row`; returns the files.

    The model is solved and checked first, so that the file holds the corrections that make it exact.
    Its variables start at that equilibrium. A model from `build` may stand in for the scenario.
    """
    path = Path(path)
    if path.suffix.lower() not in (".nl", ".gms") or path.is_dir():
        raise InputError(f"Cannot export to {path}: name a file that ends in .nl or .gms.")
    from parkpermit.solvers.algebraic.backends.smoothing import smoothed, start_slacks

    model = scenario.clone() if hasattr(scenario, "clone") else build(scenario, formulation, functions)
    solve(model, solver=solver)
    if not model.layout.arcs:
        raise InputError("Nobody travels in this scenario, so there is no model to export. Add some users.")
    with smoothed(model) as solvable:
        start_slacks(solvable)
        texts = _nl(solvable, path) if path.suffix.lower() == ".nl" else {path: _gams(solvable)}
    with storage.staged_folder(path.parent) as staging:
        for file, text in texts.items():
            storage.write_text(staging / file.name, text)
    return list(texts)


def _nl(model: Model, path: Path) -> dict[Path, str]:
    from pyomo.repn.plugins.nl_writer import NLWriter

    for suffix in ("dual", "ipopt_zL_in", "ipopt_zU_in"):
        if model.component(suffix) is not None:
            model.component(suffix).clear()  # the prices are for the other solver to find
    model.name = " ".join(str(model.name).split())  # it goes into the first line
    streams = {
        path: io.StringIO(),
        path.with_suffix(".row"): io.StringIO(),
        path.with_suffix(".col"): io.StringIO(),
    }
    NLWriter().write(
        model,
        *streams.values(),
        symbolic_solver_labels=True,
        linear_presolve=False,
        scale_model=False,
        export_defined_variables=False,
    )
    return {file: stream.getvalue() for file, stream in streams.items()}


def _gams(model: Model) -> str:
    from pyomo.opt import WriterFactory

    taken = Counter[str]()

    def label(component: Any) -> str:
        """GAMS names are short, ASCII, and blind to case."""
        plain = "".join(
            c for c in unicodedata.normalize("NFKD", component.name) if not unicodedata.combining(c)
        )
        plain = re.sub(r"[^\x00-\x7f]", lambda found: f"u{ord(found[0]):x}", plain)
        room = _LONGEST_GAMS_NAME - 12  # less a number and _hi
        name = "_".join(re.findall("[A-Za-z0-9]+", plain))[:room]
        taken[name.lower()] += 1
        return name if taken[name.lower()] == 1 else f"{name}__{taken[name.lower()]}"

    text = io.StringIO()
    WriterFactory("gams")(model, text, lambda _: True, {"labeler": label, "warmstart": True})
    return text.getvalue()
