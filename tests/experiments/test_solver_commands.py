"""The commands `solvers`, `export` and `table`."""

import json
import math
import re
import subprocess
import sys
from pathlib import Path

import casadi
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import root

from parkpermit.errors import InputError
from parkpermit.experiments.cli import main
from parkpermit.models import build
from parkpermit.solvers import solve
from parkpermit.solvers.algebraic.backends.discovery import find_backend
from parkpermit.solvers.algebraic.export import export
from tests.cases import DATA, case, expected, small

CORNER = str(DATA / "corner")


def solved_elsewhere(path):
    """The duals and values, by name, that the pounce executable finds with its own default options."""
    pytest.importorskip("pyomo_pounce")
    subprocess.run([find_backend("pounce").source, path, "-AMPL"], check=True, capture_output=True)
    rows, columns = (path.with_suffix(suffix).read_text("utf-8").splitlines() for suffix in (".row", ".col"))
    lines = path.with_suffix(".sol").read_text().splitlines()
    end = next(number for number, line in enumerate(lines) if line.startswith("objno"))
    assert int(lines[end].split()[2]) < 100
    names = rows[:-1] + columns  # the last row is the objective
    return dict(zip(names, map(float, lines[end - len(names) : end]), strict=True))


@pytest.mark.parametrize(
    ("name", "formulation"),
    [("corner", "convex"), ("corner", "complementarity"), ("corner", "gap"), ("grid-mixed", "convex")],
)
def test_an_exported_model_gives_the_same_price_elsewhere(name, formulation, tmp_path):
    path = tmp_path / "新 folder" / "model.nl"
    assert main(["export", str(DATA / name), str(path), "--formulation", formulation]) == 0
    found, want = solved_elsewhere(path), expected(name, "permits")
    price = -found["permit_market"] if formulation == "convex" else found["permit_price"]
    assert price == pytest.approx(want["permit_price"], abs=1e-4)
    first = case(name).links.iloc[0]
    assert found[f"link_flow[{first['from']},{first['to']}]"] == pytest.approx(
        want["link_flows"][0], abs=0.01
    )


def renamed(names):
    scenario = case("corner")
    tables = {
        table: getattr(scenario, table).replace(names) for table in ("links", "lots", "demand", "nodes")
    }
    return scenario.replace(**tables)


AWKWARD = {"a": "A", "b": "a", "kerb": "路边 & 'x', 5%", "deck": "déck" + "-long" * 20, "far": "two\nlines"}


def test_awkward_names_in_an_nl_file(tmp_path):
    export(renamed(AWKWARD), tmp_path / "model.nl")
    price = -solved_elsewhere(tmp_path / "model.nl")["permit_market"]
    assert price == pytest.approx(expected("corner", "permits")["permit_price"], abs=1e-4)


@pytest.mark.parametrize("formulation", ["convex", "complementarity", "gap"])
def test_a_gams_file_has_legal_names_and_equations_that_hold(formulation, tmp_path):
    (path,) = export(renamed(AWKWARD), tmp_path / "model.gms", formulation)
    text = path.read_text("ascii")
    declared = " ".join(
        re.findall(r"^(?:EQUATIONS|(?:POSITIVE )?VARIABLES)\n(.*?);", text, re.M | re.S)
    ).split()
    assert len({name.lower() for name in declared}) == len(declared)
    assert all(re.fullmatch(r"[A-Za-z]\w{0,62}", name) for name in declared)
    assert {"link_flow_home_A", "flow_conservation_cruise_to_shop_home"} <= set(declared)

    values = {name: float(value) for name, value in re.findall(r"^(\w+)\.l = (.*);", text, re.M)}
    known = {"log": math.log, "exp": math.exp, "power": pow, **values}
    equations = re.findall(r"^(\w+)\.\. (.*?) =([elg])= (.*?);", text, re.M | re.S)
    assert len(equations) > 50 and "USING nlp" in text
    for name, left, sense, right in equations:
        if left != "GAMS_OBJECTIVE":
            excess = eval(f"({left}) - ({right})", dict(known))
            assert {"e": abs(excess), "l": excess, "g": -excess}[sense] < 1e-5, name


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["model.lp"], 2),
        (["model.nl", "--formulation", "reduced"], 2),
        (["model.nl", "--solver", "newton"], 2),
        (["model.gms", "--keep-pairs"], 2),
        (["model.nl", "--keep-pairs", "--formulation", "gap"], 2),
        (["model.nl", "--solver-option", "max_iter=1"], 4),
    ],
)
def test_an_export_that_fails_writes_nothing(arguments, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["export", CORNER, *arguments]) == code
    assert not list(Path().iterdir())


def test_solvers_says_what_is_in_use(capsys):
    assert main(["solvers", "--json"]) == 0
    found = {solver["name"]: solver for solver in json.loads(capsys.readouterr().out)["solvers"]}
    assert found["ipopt"]["source"] == find_backend("ipopt").source
    assert found["ipopt"]["solves"][:3] == ["convex", "complementarity", "gap"]
    assert found["newton"]["solves"] == ["reduced"]
    assert main(["solvers"]) == 0 and "in use" in capsys.readouterr().out


def test_the_table_of_formulations_by_solvers(tmp_path, capfd):
    assert main(["table", CORNER, "--out", str(tmp_path), "--json"]) == 0
    rows, table = json.loads(capfd.readouterr().out)["rows"], pd.read_csv(tmp_path / "solvers.csv")
    assert set(table["formulation"]) == {"convex", "complementarity", "gap", "reduced"}
    assert len(rows) == len(table)
    assert table["price"].to_numpy() == pytest.approx(expected("corner", "permits")["permit_price"], abs=1e-4)
    assert (table[["variables", "constraints", "iterations", "seconds"]] > 0).all(axis=None)
    assert table["residual"].max() < 1e-3
    assert re.search(r"reduced & newton & 10 & .* & 12\.0882", (tmp_path / "solvers.tex").read_text())


def test_a_pair_that_fails_is_a_row_with_its_reason(tmp_path, capsys):
    solvers = ["--solver", "no_such_solver", "--solver", "ipopt"]
    assert main(["table", CORNER, "--formulation", "convex", *solvers, "--out", str(tmp_path)]) == 5
    table = pd.read_csv(tmp_path / "solvers.csv")
    assert table["status"].tolist() == ["failed", "converged"] and "not installed" in table["reason"][0]
    assert "failed" in capsys.readouterr().out
    assert main(["table", CORNER, "--formulation", "convex", "--solver", "newton"]) == 2


def test_a_model_with_an_added_constraint_is_exported(tmp_path):
    model = build(case("corner"))
    model.cap = pyo.Constraint(expr=model.visits["kerb"] <= 21)
    export(model, tmp_path / "model.nl")
    solve(model)
    assert solved_elsewhere(tmp_path / "model.nl")["cap"] == pytest.approx(model.dual[model.cap], abs=1e-4)


def read_pairs(path, floor=0):
    """A .nl file's rows as a function, its start, and for each paired row its variable. CasADi reads it."""
    text = path.read_text("utf-8")
    head, rest = re.split(r"^r\t.*\n", text, flags=re.M)
    variables, rows, objectives = map(int, head.splitlines()[1].split()[:3])
    lines = rest.splitlines()
    pairs = {
        row: int(line.split()[2]) - 1 for row, line in enumerate(lines[:rows]) if line.startswith("5 1 ")
    }
    assert (variables, objectives) == (rows, 0) and len(set(pairs.values())) == len(pairs)
    assert sum(map(int, head.splitlines()[2].split()[2:4])) == len(pairs)
    plain = ["2 0" if row in pairs else line for row, line in enumerate(lines)]
    path.write_text(re.sub(r"\t?#.*", "", head + "r\n" + "\n".join(plain) + "\n"), "utf-8")
    system = casadi.NlpBuilder()
    system.import_nl(str(path))
    for number in range(rows):  # all other rows are equations, and all other variables free
        assert number in pairs or system.g_lb[number] == system.g_ub[number]
        assert system.x_lb[number] in ((0, floor) if number in pairs.values() else (-math.inf,))
        assert system.x_ub[number] == math.inf
    return system, pairs


def residual_of(system, pairs):
    """min(row, variable above its bound) for a pair, and the miss of any other row."""
    rows = [
        casadi.fmin(row, system.x[pairs[number]] - system.x_lb[pairs[number]])
        if number in pairs
        else row - system.g_lb[number]
        for number, row in enumerate(system.g)
    ]
    function = casadi.Function("residual", [casadi.vertcat(*system.x)], [casadi.vertcat(*rows)]).expand()
    return lambda x: function(x).full().ravel()


@pytest.mark.parametrize("policy", ["none", "booking", "permits"])
def test_a_square_system_with_its_pairs_has_the_equilibrium_as_its_root(policy, tmp_path):
    path = tmp_path / "model.nl"
    assert main(["export", CORNER, str(path), "--keep-pairs", "--policy", policy]) == 0
    system, pairs = read_pairs(path)
    columns = path.with_suffix(".col").read_text("utf-8").splitlines()
    market = {"booking": ["booking_shadow_price"], "permits": ["permit_price"]}.get(policy, [])
    assert [name for name in map(columns.__getitem__, pairs.values()) if "lot_price" not in name] == market
    assert len(pairs) == 3 + len(market)
    found = root(residual_of(system, pairs), 1.02 * np.array(system.x_init), method="lm")
    values, want = dict(zip(columns, found.x, strict=True)), expected("corner", policy)
    assert np.abs(found.fun).max() < 1e-6
    assert values["link_flow[home,a]"] == pytest.approx(want["link_flows"][0], abs=1e-3)
    for name in market:
        assert values[name] == pytest.approx(want[name], abs=1e-4)


def test_a_system_that_is_not_square_is_refused(tmp_path):
    model = build(case("corner"), "complementarity")
    model.permit_market.deactivate()
    model.permit_price.fix(10)
    export(model, tmp_path / "fixed.nl", keep_pairs=True)
    assert len(read_pairs(tmp_path / "fixed.nl")[1]) == 3
    model.cap = pyo.Constraint(expr=model.visits["kerb"] <= 500)
    with pytest.raises(InputError, match="cap has none"):
        export(model, tmp_path / "capped.nl", keep_pairs=True)


def test_export_solves_only_what_it_needs(tmp_path, monkeypatch):
    solved = []
    module = sys.modules[export.__module__]
    newton = module.solve_reduced
    monkeypatch.setattr(module, "solve_reduced", lambda *given: solved.append(1) or newton(*given))
    monkeypatch.delattr("parkpermit.solvers.algebraic.rounds.Effort.run")
    roads = [("home", "shop", "road", 4, 50), ("home", "shop", "road", 5, 80)]
    exact = small(roads, [("home", "shop", "guests", 100)])
    for formulation in ("convex", "complementarity", "gap"):
        export(exact, tmp_path / "model.nl", formulation)
    assert not solved
    export(exact, tmp_path / "model.nl", at_equilibrium=True)
    export(case("corner"), tmp_path / "model.nl")  # its search times need correcting
    assert len(solved) == 2


@pytest.mark.parametrize(("floor", "ceiling", "pairs_a_market"), [(0, None, 1), (1, 6, 2), (4, 4, 0)])
def test_a_day_with_a_floor_and_a_ceiling_is_square(floor, ceiling, pairs_a_market, tmp_path):
    scenario = case("block", policy__price_floor=floor, policy__price_ceiling=ceiling)
    export(scenario, tmp_path / "model.nl", keep_pairs=True, at_equilibrium=True)
    system, pairs = read_pairs(tmp_path / "model.nl", floor)
    model = build(scenario, "complementarity")
    assert len(pairs) == len(model.limited_lots) + pairs_a_market * len(model.permit_price)
    assert np.abs(residual_of(system, pairs)(system.x_init)).max() < 1e-3
