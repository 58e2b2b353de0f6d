"""The algebraic model as a file for other solvers: AMPL's .nl, or GAMS."""

import io
import re
import unicodedata
from collections import Counter
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from parkpermit import storage
from parkpermit.errors import InputError
from parkpermit.models.formulations import MOST_FLOWS, Model, build, follow_parameters
from parkpermit.models.parking.times import CostFunctions
from parkpermit.scenarios import Scenario
from parkpermit.solvers.check import check
from parkpermit.solvers.newton.reduced import solve_reduced
from parkpermit.solvers.settings import NEWTON, SolverSettings, paired

__all__ = ["export"]

_LONGEST_GAMS_NAME = 63


def export(
    scenario: Scenario | Model,
    path: str | PathLike[str],
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    *,
    functions: CostFunctions | None = None,
    keep_pairs: bool = False,
    at_equilibrium: bool = False,
) -> list[Path]:
    """Writes the model as `.gms`, or as `.nl` with its names in `.col` and `.row`; returns the files.

    A model that needs corrections to be exact is solved for them first, and its variables start at that
    equilibrium. Any other is written unsolved.

    Args:
        scenario: A scenario, or a model from `build` with any changes of yours. It is left as it is.
        path: The file to write.
        formulation: `convex` by default, and `complementarity` with `keep_pairs`.
        solver: What solves the model, if that is needed. By default the corrections come from `reduced`.
        functions: Your own road or search time.
        keep_pairs: Write the complementarity conditions as such, in a square system for PATH and its like.
        at_equilibrium: Start the variables at the equilibrium even if no correction is needed.
    """
    path = Path(path)
    is_nl = path.suffix.lower() == ".nl"
    if not (is_nl or path.suffix.lower() == ".gms") or path.is_dir():
        raise InputError(f"Cannot export to {path}: name a file that ends in .nl or .gms.")
    if keep_pairs and not is_nl:
        raise InputError(f"Cannot keep the complementarity pairs in {path}: name a file that ends in .nl.")
    from parkpermit.models.formulations.values import needs_corrections
    from parkpermit.solvers.algebraic.pairs import as_pairs, as_program, require_pairs

    default = "complementarity" if keep_pairs else "convex"
    given: Any = scenario
    is_model = hasattr(given, "component_objects")
    model = (
        given.clone()
        if is_model
        else build(scenario, formulation or (default if keep_pairs else None), functions)
    )
    formulation, settings = paired(getattr(getattr(model, "original", None), "formulation", default), solver)
    if not hasattr(model, "layout"):
        raise InputError("This Pyomo model did not come from build(). Write it with its own write().")
    follow_parameters(model)
    if not model.layout.arcs:
        raise InputError("Nobody travels in this scenario, so there is no model to export. Add some users.")
    if keep_pairs:
        require_pairs(model)
    if at_equilibrium or needs_corrections(model):
        chosen = SolverSettings.of(solver)
        is_ours = formulation in MOST_FLOWS and not model.layout.problem.scenario.settings.variants
        as_built = not is_model and is_ours and not (chosen.name or chosen.options)
        _bring_to_equilibrium(model, settings, as_built)
    writable = as_pairs(model) if keep_pairs else as_program(model)
    texts = _nl(writable, path) if is_nl else {path: _gams(writable)}
    with storage.staged_folder(path.parent) as staging:
        for file, text in texts.items():
            storage.write_text(staging / file.name, text)
    return list(texts)


def _bring_to_equilibrium(model: Model, settings: SolverSettings, as_built: bool) -> None:
    """No baseline is solved, and an unchanged model not by Pyomo: `reduced` has the same equilibrium."""
    from parkpermit.models.formulations.values import start_at
    from parkpermit.solvers.algebraic.changed import can_be_checked
    from parkpermit.solvers.algebraic.solving import solve_model

    if as_built:
        problem, newton = model.layout.problem, replace(settings, name=NEWTON)
        found = check(problem, solve_reduced(problem, newton, None), newton.tolerance, NEWTON, newton.gap)
        start_at(model, found.unknowns, found.solution.tolls, found.solution.shares)
        return
    solve_model(model, settings, as_written=not can_be_checked(model))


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
    _, symbols = WriterFactory("gams")(model, text, lambda _: True, {"labeler": label, "warmstart": True})
    return text.getvalue() + _display_of_prices(model, symbols.byObject, text.getvalue())


def _display_of_prices(model: Model, names: dict[int, str], text: str) -> str:
    """A price is a variable's level, or else minus the marginal of its limit."""
    from pyomo.core.base.indexed_component import normalize_index

    from parkpermit.models.formulations.components import entry, has

    declared, lines = set(re.findall(r"\w+", text)), []
    for limit in model.layout.limits:
        is_variable = has(model, limit.names.price)
        component = limit.names.price if is_variable else limit.names.limit
        index = normalize_index(limit.place or None)
        if not has(model, component) or index not in model.component(component):
            continue
        name = names.get(id(entry(model, component, limit.place)), "")
        if is_variable and name in declared:
            lines.append(f"DISPLAY {name}.l;")
        elif row := next((row for row in (name, f"{name}_hi") if f"\n{row}.. " in text), None):
            price = f"price_{len(lines) + 1}"
            lines.append(
                f"SCALAR {price} 'of {row}'; {price} = -{row}.m / {limit.dual_per_price!r}; DISPLAY {price};"
            )
    return "\n* The prices\n" + "\n".join(lines) + "\n" if lines else ""
