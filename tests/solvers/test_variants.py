"""Registered edits of the Pyomo model, and what is known of a changed model."""

import json
import math
import os
import pickle
import re

import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.common import Executable

import parkpermit as pp
from parkpermit.errors import InputError, SolverError
from parkpermit.experiments.cli import main
from parkpermit.models import variants
from tests.cases import DATA, case

LEVELS = ("total_cost", "revenue", "rationing", "permit_price", "gini")
GAINS = ("welfare", "surplus", "social_welfare", "social_welfare_free_rationing")
DIRECT = {"choice__cruising": "direct"}


def kerb_charge(model, amount, account=None):
    model.potential.expr += amount * model.parked["kerb"]
    model.account = account


def kerb_cap(model, most=10):
    model.cap = pyo.Constraint(expr=model.parked["kerb"] <= most)


@pytest.fixture(autouse=True)
def registry():
    pp.register_variant("charge", kerb_charge)
    pp.register_variant("cap", kerb_cap)
    yield
    variants.VARIANTS.clear()


def charged(amount=3.0, account="revenue", **settings):
    table = {"amount": amount} | ({"account": account} if account else {})
    return case("corner", **DIRECT, variants__charge=table, **settings)


def ruled(**rule):
    return case("corner", **DIRECT, rules__kerb={"on": "lot", "where": {"lot": "kerb"}, **rule})


def assert_same(result, reference):
    for name in (*LEVELS, *GAINS):
        assert result.quantity(name) == pytest.approx(reference.quantity(name), rel=1e-5, abs=2e-3), name


@pytest.mark.parametrize("account", ["revenue", "loss", "taste"])
def test_a_term_with_its_account_is_the_rule_that_says_the_same(account):
    result = pp.solve(charged(account=account), "reduced")
    assert (result.formulation, result.solver, result.changed) == ("convex", "ipopt", True)
    assert "never by 'reduced'" in " ".join(result.notices)
    assert_same(result, pp.solve(ruled(cost=3, account=account), "reduced"))
    assert_same(pickle.loads(pickle.dumps(result)), result)


@pytest.mark.parametrize("account", ["revenue", None])
def test_a_variant_at_infinite_scales(account):
    sharp = {"choice.route_scale": math.inf, "choice.mode_scale": math.inf, "choice.lot_scale": 1}
    result = pp.solve(charged(account=account).with_settings(sharp))
    reference = pp.solve(ruled(cost=3).with_settings(sharp))
    assert result.surplus == pytest.approx(reference.surplus, abs=0.01)
    assert result.social_welfare == (account and pytest.approx(reference.social_welfare, abs=0.01))


def test_a_cap_is_repeated_in_the_baseline_and_counts_as_rationing():
    scenario, reference = (
        case("corner", **DIRECT, variants__cap={}),
        pp.solve(ruled(limit=10, price="shadow")),
    )
    assert reference.limits["price"].min() > 0.1
    assert_same(pp.solve(scenario), reference)
    assert_same(pp.solve(pp.build(scenario)), reference)


def test_without_an_account_only_the_logsums_are_known():
    result = pp.solve(charged(account=None))
    assert result.surplus == pytest.approx(pp.solve(ruled(cost=3), "reduced").surplus, abs=1e-2)
    for name in ("total_cost", "revenue", "gini", "welfare", "social_welfare"):
        assert result.quantity(name) is None and "model.account" in result.undefined[name]
    assert result.classes["cost"].isna().all() and result.revenue_from is None


def test_a_variant_gains_nothing_over_itself():
    result = pp.solve(case("corner", variants__charge={"amount": 3}, policy__kind="none"))
    assert [result.quantity(name) for name in GAINS] == [0, 0, 0, 0] and result.total_cost is None


def test_a_variant_and_the_plain_scenario_can_be_measured_against_each_other():
    plain, rule = case("corner", **DIRECT), ruled(cost=3)
    assert_same(pp.solve(charged(), against=plain), pp.solve(rule, "reduced", against=plain))
    assert_same(pp.solve(plain, "reduced", against=charged()), pp.solve(plain, "reduced", against=rule))


def test_the_analyses_take_a_variant_with_no_further_argument():
    variant, rule = charged(), ruled(cost=3)
    compared = pp.compare(variant, policies=["none", "permits"])
    assert_same(compared.results["permits"], pp.solve(rule, "reduced"))
    ours = pp.sweep(variant, "variants.charge.amount", [1, 4]).table
    theirs = pp.sweep(rule, "rules.kerb.cost", [1, 4]).table
    assert ours["social_welfare"].tolist() == pytest.approx(theirs["social_welfare"].tolist(), abs=0.02)
    counts = pd.DataFrame([{"measure": "present", "lot": "kerb", "error": 0.1}])
    counts["value"] = pp.solve(ruled(cost=8), "reduced").lots.set_index("lot")["present"]["kerb"]
    fit = pp.calibrate(charged(7.0), counts, ["variants.charge.amount"])
    assert fit.scenario.settings.variants["charge"]["amount"] == pytest.approx(8, abs=0.01)
    best = pp.optimize(variant, budget=3)
    assert best.result.formulation == "convex"
    assert_same(best.result, pp.solve(rule.with_permits(best.result.scenario.permits), "reduced"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"charg": {}}, "no such variant is registered; did you mean 'charge'"),
        ({"charge": {"amount": 1, "amuont": 1}}, "variants.charge.amuont.*did you mean 'amount'"),
        ({"charge": {}}, "variants.charge.amount is missing"),
        ({"charge": {"amount": 1, "account": "fees"}}, "model.account is 'fees'"),
        ({"cap": {}, "other": {}}, "different formulations"),
        ({"fewer": {}}, "changed permits. That is a number of the scenario"),
        ({"broken": {}}, r"Variant 'broken' failed under policy 'permits' \(KeyError"),
    ],
)
def test_a_variant_that_cannot_be_made(table, message):
    pp.register_variant("other", print, "gap")
    pp.register_variant("fewer", lambda model: model.permits.set_value(50))
    pp.register_variant("broken", lambda model: model.parked["nowhere"])
    with pytest.raises(InputError, match=message):
        pp.solve(case("corner", variants=table))


def test_an_edit_that_fails_in_the_baseline_leaves_the_gains_undefined():
    def fixed_price(model):
        model.permit_market.deactivate()
        model.permit_price.fix(14)

    pp.register_variant("fixed", fixed_price, "complementarity")
    result = pp.solve(case("corner", variants__fixed={}))
    assert (result.formulation, result.permit_price, result.welfare) == ("complementarity", 14, None)
    assert "failed under policy 'none'" in result.undefined["welfare"] and result.total_cost
    with pytest.raises(InputError, match="written for 'complementarity'"):
        pp.solve(result.scenario, "convex")


PLUGIN = """
import parkpermit as pp

def edit(model, amount=3.0):
    model.potential.expr += amount * model.parked["kerb"]

pp.register_variant("own", edit)
"""


def test_from_the_command_line_and_in_workers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(PLUGIN)
    (tmp_path / "own.toml").write_text("[variants.own]\n")
    given = [str(DATA / "corner"), "--with", "own.toml"]
    assert main(["check", *given]) == 2 and "register_variant" in capsys.readouterr().err
    given += ["--plugin", "mine.py"]
    assert main(["solve", *given, "--out", "one"]) == 0
    summary = json.loads((tmp_path / "one/summary.json").read_text())
    assert summary["social_welfare"] is None and "model.account" in summary["undefined"]["social_welfare"]
    (tmp_path / "batch.toml").write_text(
        f"scenario = {str(DATA / 'corner')!r}\ncommand = 'compare'\nplugins = ['mine.py']"
    )
    assert main(["run", "batch.toml", "--with", "own.toml", "--out", "batch"]) == 0
    (run,) = pd.read_csv(tmp_path / "batch/runs.csv").to_dict("records")
    assert pd.isna(run["permits.social_welfare"]) and "model.account" in run["undefined"]
    assert main(["sweep", *given, "--over", "variants.own.amount=3,12", "--jobs", "2", "--out", "swept"]) == 0
    swept = pd.read_csv(tmp_path / "swept/sweep.csv")
    assert swept["permit_price"][0] == pytest.approx(summary["permit_price"], abs=1e-4)
    assert swept["social_welfare"].isna().all() and swept["permit_price"].diff()[1] > 0.01


def without_entropy(model):
    model.entropy.set_value(0)


def with_a_fee_as_a_variable(model):
    model.extra = pyo.Var(bounds=(2, 2), initialize=2)
    model.potential.expr += model.extra * model.parked["kerb"]


def with_own_markets(model):
    model.permit_market.deactivate()
    model.own = pyo.Constraint(expr=model.parked["staff"] <= 90)


def with_conservation_rewritten(model):
    model.own = pyo.Constraint(model.points, rule=lambda m, *point: m.flow_conservation[point].expr)
    model.flow_conservation.deactivate()


@pytest.mark.parametrize(
    ("change", "unknown"),
    [
        (without_entropy, {"total_cost", "revenue", "rationing", "gini", "social_cost"}),
        (with_a_fee_as_a_variable, {"total_cost", "revenue", "rationing", "gini", "social_cost"}),
        (with_own_markets, {*LEVELS, "social_cost"}),
        (with_conservation_rewritten, {"social_cost"}),
        (kerb_cap, set()),
    ],
)
def test_what_cannot_be_known_of_a_model_changed_by_hand_is_none(change, unknown, tmp_path):
    model = pp.build(case("corner"))
    change(model)
    result = pp.solve(model, as_written=change is not kerb_cap)
    assert {name for name in (*LEVELS, "social_cost") if result.quantity(name) is None} == unknown
    assert unknown <= result.undefined.keys()
    assert all(
        result.quantity(name) is None and "register_variant" in result.undefined[name] for name in GAINS
    )
    assert result.classes["logsum"].isna().all() == (change is with_conservation_rewritten)
    assert result.markets["price"].isna().all() == (change is with_own_markets)
    result.save(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["social_welfare"] is None


@pytest.mark.skipif(os.name == "nt", reason="the stand-in is a shell script")
def test_a_gams_that_cannot_run_gives_pyomos_reason(tmp_path, monkeypatch):
    (tmp_path / "gams").write_text("#!/bin/sh\nexit 7\n")
    (tmp_path / "gams").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    Executable("gams").rehash()
    try:
        with pytest.raises(SolverError, match=r"is at .*gams, but Pyomo cannot run it: .*(?i:gams)"):
            pp.solve(case("corner"), "convex", "gams")
    finally:
        monkeypatch.undo()
        Executable("gams").rehash()


@pytest.mark.parametrize(
    ("formulation", "shown"),
    [
        ("convex", r"price_\d+ = -permit_market_hi\.m / 1\.0; DISPLAY"),
        ("complementarity", r"DISPLAY permit_price\.l;"),
    ],
)
def test_an_exported_gams_file_displays_the_prices(formulation, shown, tmp_path):
    (path,) = pp.export(case("corner"), tmp_path / "model.gms", formulation)
    after_the_solve = path.read_text().partition("\nSOLVE ")[2]
    assert re.search(shown, after_the_solve) and after_the_solve.count("DISPLAY") == 4  # with three lots
