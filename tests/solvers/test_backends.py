"""Finding solvers, driving them, and not believing them."""

import math
import os
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from parkpermit.models import build
from parkpermit.scenarios import InputError, SolverError, random_district
from parkpermit.solvers import SolverSettings, solve
from parkpermit.solvers.algebraic.backends.discovery import find_backend, survey
from tests.cases import DATA, assert_expected, case

SOLVERS = [backend.name for backend in survey()]
scripts = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in solvers are shell scripts")


@pytest.fixture(scope="module")
def pounce():
    pytest.importorskip("pyomo_pounce")
    return shlex.quote(find_backend("pounce").source)


@pytest.fixture
def places(tmp_path, monkeypatch):
    """An empty home and a PATH that begins with an empty folder."""
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("IDAES_DATA", raising=False)
    monkeypatch.setenv("PATH", os.pathsep.join([str(tmp_path / "bin"), os.defpath]))
    return tmp_path


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


@scripts
def test_ipopt_is_that_of_idaes_then_of_path_then_the_embedded_one(places, monkeypatch):
    assert find_backend("ipopt").source.startswith("embedded in CasADi")
    for folder, origin in (("bin", "PATH"), ("home/.idaes/bin", "IDAES")):
        path = script(places / folder / "ipopt", "echo Ipopt 3.13.2")
        assert find_backend("ipopt").source == f"{origin}: {path}"
    monkeypatch.setenv("IDAES_DATA", str(places / "elsewhere"))
    path = script(places / "elsewhere/bin/ipopt", "echo Ipopt 3.13.2")
    assert [(b.name, b.source[:5]) for b in survey()[:2]] == [("ipopt", "IDAES"), ("ipopt_embedded", "embed")]
    assert str(path) in find_backend("ipopt").source


@scripts
@pytest.mark.parametrize("formulation", ["convex", "complementarity"])
def test_an_ipopt_executable_is_the_one_that_runs(places, pounce, formulation):
    script(places / "bin/ipopt", f'echo >> "$0.calls"; exec {pounce} "$@"')
    result = solve(case("corner"), formulation)
    assert_expected(result, "corner")
    assert result.statistics["solver_source"].startswith("PATH")
    assert len((places / "bin/ipopt.calls").read_text()) > result.statistics["solver_runs"] > 1


@scripts
@pytest.mark.parametrize("executable", [True, False])
def test_an_ipopt_that_cannot_run_gives_way_with_a_notice(places, caplog, executable):
    path = script(places / "home/.idaes/bin/ipopt", "echo 'libgfortran.so.5: cannot open' >&2; exit 127")
    path.chmod(0o755 if executable else 0o644)
    result = solve(case("corner"))
    assert_expected(result, "corner")
    assert result.statistics["solver_source"].startswith("embedded")
    assert ("exit 127: libgfortran.so.5: cannot open" if executable else "Permission denied") in caplog.text


@pytest.mark.parametrize("name", ["no_such_solver", "baron_", "./no/such/file"])
def test_a_missing_solver(name, capfd):
    with pytest.raises(SolverError, match=r"(not installed|not an executable).*path.*Found here: ipopt"):
        solve(case("corner"), solver=name)
    assert capfd.readouterr().out == ""


@scripts
def test_awkward_paths_and_two_runs_in_one_folder(tmp_path, monkeypatch, pounce):
    folder = tmp_path / "停车 study"
    path = script(folder / "my 求解器", f'exec {pounce} "$@"')
    code = (
        "import sys; from parkpermit.scenarios import load; from parkpermit.solvers import solve;"
        "scenario = load(sys.argv[1], {'policy.permits': int(sys.argv[2])});"
        "print(solve(scenario, solver=sys.argv[3]).permit_price)"
    )
    case("corner").save(folder / "corner")

    def price(permits):
        command = [sys.executable, "-c", code, "corner", str(permits), f"./{path.name}"]
        return float(subprocess.check_output(command, cwd=folder, env=os.environ | {"TMPDIR": str(folder)}))

    with ThreadPoolExecutor() as pool:
        prices = list(pool.map(price, (100, 80)))
    wanted = [solve(case("corner", policy__permits=n), "reduced").permit_price for n in (100, 80)]
    assert prices == pytest.approx(wanted, abs=1e-4)
    assert sorted(file.name for file in folder.iterdir()) == ["corner", path.name]


@scripts
def test_an_ampl_solver_that_is_no_ipopt_gets_only_the_users_options(tmp_path, pounce):
    version = '[ "$1" = -v ] && echo "Other 1.0 ASL(20190605)" && exit'
    path = script(tmp_path / "other", f'{version}; echo "$@" >> "$0.calls"; exec {pounce} "$@"')
    assert_expected(solve(case("corner"), solver=SolverSettings(str(path), {"max_iter": 500})), "corner")
    calls = (tmp_path / "other.calls").read_text()
    assert "max_iter=500" in calls and "mu_strategy" not in calls


@scripts
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("echo 'licence expired'; exit 3", "licence expired"),
        ("exit 0", "Solver"),
        ("exec sleep 60", "time limit"),
    ],
)
def test_a_solver_that_fails_or_hangs(tmp_path, monkeypatch, capfd, body, message):
    path = script(tmp_path / "solver", f'[ "$1" = -v ] && echo "Other 1.0 ASL" && exit; {body}')
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(SolverError, match=message):
        solve(case("corner"), solver=SolverSettings(str(path), time_limit=1 if "sleep" in body else None))
    assert capfd.readouterr().out == "" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("formulation", ["convex", "complementarity", "gap"])
def test_a_limit_is_never_a_result(formulation, solver):
    with pytest.raises(SolverError, match=r"(?i)residual.*max.*iter"):
        solve(case("corner"), formulation, SolverSettings(solver, {"max_iter": 2}))
    with pytest.raises(SolverError, match="time limit"):
        solve(case("corner"), formulation, SolverSettings(solver, time_limit=1e-6))


def test_the_residual_decides_whatever_the_solver_says():
    loose = dict.fromkeys(("tol", "dual_inf_tol", "constr_viol_tol", "compl_inf_tol"), 1e9)
    with pytest.raises(SolverError, match="Solve_Succeeded"):
        solve(case("corner"), solver=SolverSettings("ipopt_embedded", loose))
    strict = {"tol": 1e-30, "acceptable_tol": 1e-9, "acceptable_iter": 1}
    result = solve(case("corner"), solver=SolverSettings("ipopt_embedded", strict))
    assert result.statistics["solver_status"] == "Solved_To_Acceptable_Level"
    assert_expected(result, "corner")


@pytest.mark.parametrize(
    "options", [{"max_itre": 5}, {"max_iter": "many"}, {"mu_strategy": "clever"}, {"tol": -1}]
)
def test_a_wrong_option_is_named(options, capfd):
    with pytest.raises(InputError, match=next(iter(options))):
        solve(case("corner"), solver=SolverSettings("ipopt_embedded", options))
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("log", [False, True])
def test_the_log_goes_to_standard_error_on_request(solver, log, capfd):
    solve(case("corner"), solver=SolverSettings(solver, log=log))
    out, err = capfd.readouterr()
    assert out == "" and ("Number of Iterations" in err if log else err == "")


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_embedded_ipopt_is_an_ordinary_pyomo_solver(sense):
    model = pyo.ConcreteModel()
    model.x, model.y, model.fixed = pyo.Var(initialize=1), pyo.Var(bounds=(0.1, 9), initialize=1), pyo.Var()
    model.fixed.fix(2)
    model.budget = pyo.Param(mutable=True, initialize=6)
    model.goal = pyo.Objective(expr=sense * (pyo.exp(-model.x) + model.fixed / model.y), sense=sense)
    model.limit = pyo.Constraint(expr=model.x + model.y**model.fixed / 2 <= model.budget)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(pyo.SolverFactory("ipopt_embedded").solve(model))
    x, y, multiplier = model.x.value, model.y.value, -sense * model.dual[model.limit]
    assert [x + y * y / 2, math.exp(-x), 2 / y**3] == pytest.approx([6, multiplier, multiplier], rel=1e-5)


def test_the_embedded_ipopt_drops_nothing():
    solver = pyo.SolverFactory("ipopt_embedded")
    with pytest.raises(SolverError, match="complementarity"):
        solver.solve(build(case("corner"), "complementarity"))
    model = build(case("corner"))
    model.link_flow["a", "b"].domain = pyo.Integers
    with pytest.raises(SolverError, match="discrete"):
        solver.solve(model)


@pytest.fixture
def old_ipopt():
    backend = find_backend("ipopt")
    if not backend.source.startswith("IDAES"):
        pytest.skip("set IDAES_DATA to the folder of IDAES's Ipopt")
    return backend


def test_the_ipopt_of_idaes_gets_every_option_that_it_knows(old_ipopt, tmp_path, monkeypatch, capfd):
    # It takes neither of the first two on its command line, and reads only one file of options.
    options = {"acceptable_iter": 7, "bound_mult_init_method": "mu-based", "print_user_options": "yes"}
    (tmp_path / "temporary files").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary files"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_soc 3\n")
    result = solve(case("corner"), solver=SolverSettings("ipopt", options, log=True))
    assert_expected(result, "corner")
    assert result.statistics["solver_source"] == old_ipopt.source and result.statistics["solver_runs"] > 1
    log = capfd.readouterr().err
    assert "acceptable_iter = 7" in log and "max_soc = 3" in log
    assert ("mumps_permuting_scaling = 0" in log) == ("linear solver mumps" in log)  # it can hang otherwise
    with pytest.raises(SolverError, match=r"max_itre.*option"):
        solve(case("corner"), solver=SolverSettings("ipopt", {"max_itre": 5}))


@scripts
def test_an_older_ipopt_is_not_given_a_newer_option(places, pounce):
    refusal = 'case "$*" in *warm_start_slack_bound_push*) echo Unknown keyword; exit 1;; esac'
    script(places / "bin/ipopt", f'[ "$1" = -v ] && echo Ipopt 3.13.2 && exit; {refusal}; exec {pounce} "$@"')
    assert solve(case("corner"), "convex").statistics["solver_source"].startswith("PATH")


@scripts
@pytest.mark.parametrize("name", ["ipopt", "ipopt_l1", "bonmin", "couenne"])
def test_a_binary_of_idaes_is_found_by_name_and_finds_its_libraries(places, pounce, name):
    folder = places / "home/.idaes/bin"
    needs = f'case ":$LD_LIBRARY_PATH:" in *:{shlex.quote(str(folder))}:*) ;; *) exit 127;; esac'
    script(folder / name, f'{needs}; exec {pounce} "$@"')
    before = dict(os.environ)
    result = solve(case("corner"), "convex", name)
    assert result.statistics["solver_source"] == f"IDAES: {folder / name}" and os.environ == before
    assert name in [backend.name for backend in survey()]


@scripts
def test_an_ipopt_that_fails_only_at_work_gives_way_unless_it_was_named(places):
    body = '[ "$1" = -v ] && echo Ipopt 3.13.2 && exit; echo "libhsl.so: cannot open"; exit 1'
    path = script(places / "home/.idaes/bin/ipopt", body)
    result = solve(case("corner"), "convex")
    assert_expected(result, "corner")
    assert result.statistics["solver_source"].startswith("embedded")
    assert "libhsl.so: cannot open" in " ".join(result.summary()["notices"])
    with pytest.raises(SolverError, match=r"libhsl\.so: cannot open"):
        solve(case("corner"), solver=str(path))
    script(path.with_name("bonmin"), "echo 'libblas.so.3: cannot open'; exit 127")
    with pytest.raises(SolverError, match=r"cannot run.*exit 127: libblas"):
        solve(case("corner"), solver="bonmin")


@pytest.mark.parametrize("formulation", ["complementarity", "gap"])
def test_a_solver_of_another_family_needs_no_duals_to_start(formulation):
    pytest.importorskip("pyscipopt")
    assert_expected(solve(case("corner"), formulation, "scip_direct"), "corner")


def test_a_plug_ins_log_goes_to_standard_error_and_ends():
    pytest.importorskip("pyscipopt")
    code = """if True:
        from parkpermit.solvers import SolverSettings, solve
        from tests.cases import small

        roads = [("a", "b", "road", 4), ("b", "c", "road", 6), ("a", "c", "road", 9)]
        solve(small(roads, [("a", "c", "guests", 100)]), "convex", SolverSettings("scip_direct", log=True))
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60, cwd=DATA.parents[1])
    assert (done.returncode, done.stdout) == (0, b"") and b"SCIP Status" in done.stderr


def test_a_plug_in_that_refuses_the_model_gives_its_reason(monkeypatch):
    class Quadratic:  # it answers as Pyomo's interfaces to Gurobi and Xpress do
        def available(self, exception_flag):
            return True

        def solve(self, model, **_):
            raise ValueError("It does not support expressions of degree None.\nexpr: " + "x*log(x) + " * 999)

    monkeypatch.setitem(pyo.SolverFactory._cls, "quadratic", Quadratic)
    with pytest.raises(
        SolverError, match=r"failed: It does not support expressions of degree None\. The model"
    ):
        solve(case("corner"), solver="quadratic")


def test_the_embedded_ipopt_is_known_to_pyomo_once_a_model_is_built():
    code = (
        "import sys, pyomo.environ as pyo; from parkpermit.models import build;"
        "from parkpermit.scenarios import load; model = build(load(sys.argv[1]));"
        "pyo.assert_optimal_termination(pyo.SolverFactory('ipopt_embedded').solve(model))"
    )
    subprocess.run([sys.executable, "-c", code, str(DATA / "corner")], check=True)


@pytest.mark.parametrize("seed", [2, 7, 23])  # Ipopt does not solve these from free flow in one step
def test_complementarity_needs_no_other_formulation(seed, monkeypatch):
    scenario = random_district(seed)
    reference = solve(scenario, "reduced")
    monkeypatch.delattr("parkpermit.models.formulations.convex.formulate")
    result = solve(scenario, "complementarity", "ipopt_embedded")
    assert result.statistics["start"] == "free flow"
    assert result.links["flow"].tolist() == pytest.approx(reference.links["flow"].tolist(), abs=0.01)
