"""Pyomo's private members are used in one module, and are still where it looks for them."""

import ast
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pyomo.opt.solver import SystemCallSolver

from parkpermit.models.formulations import pyomo_private
from parkpermit.solvers.algebraic.backends.external import trial_model

ROOT = Path(__file__).parents[2]


def test_no_other_module_that_uses_pyomo_reaches_for_a_private_member():
    found = []
    for folder in ("core", "models", "solvers", "surrogate", "experiments"):
        for path in (ROOT / folder).rglob("*.py"):
            text = path.read_text("utf-8")
            if path.name == "pyomo_private.py" or not ("import pyomo" in text or "from pyomo" in text):
                continue
            for node in ast.walk(ast.parse(text)):
                is_private = isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[1] != "_"
                if (
                    is_private
                    and ast.unparse(node.value) != "self"
                    and node.attr not in ("_replace", "_make")
                ):
                    found.append(f"{path.name}: {ast.unparse(node)}")
    assert not found


def test_the_sides_of_a_condition_and_its_paired_variable():
    model = pyo.ConcreteModel()
    model.price = pyo.Var()
    model.market = Complementarity(expr=complements(2 * model.price >= 1, model.price >= 0))
    assert list(map(str, pyomo_private.sides_of(model.market))) == ["1  <=  2*price", "0  <=  price"]
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    rows = model.component_data_objects(pyo.Constraint, active=True)
    assert set(map(pyomo_private.paired_variable_id, rows)) == {id(model.price), None}


@pytest.mark.filterwarnings("ignore")
def test_the_log_and_exit_code_of_an_executable():
    solver = pyo.SolverFactory("asl", executable=sys.executable, options={"solver": sys.executable})
    assert isinstance(solver, SystemCallSolver)
    pyomo_private.clear_log(solver)
    with pytest.raises(Exception, match="did not exit normally"):  # Python cannot run a .nl file
        solver.solve(trial_model())
    assert pyomo_private.exit_code_of(solver) and "Error" in pyomo_private.log_of(solver)


def test_the_hooks_of_scips_plug_in():
    pytest.importorskip("pyscipopt")
    solver, wrapped = pyo.SolverFactory("scip_direct"), []
    assert pyomo_private.start_scip_at_all_values(solver)
    assert pyomo_private.wrap_scip_model(solver, lambda scip: wrapped.append(scip) or scip)
    model = trial_model()
    model.del_component("dual")
    solver.solve(model)
    assert wrapped and model.x.value == pytest.approx(2)
