"""What gains are measured from: another policy, another scenario, and a fit's own times."""

import json
import tomllib

import pytest

import parkpermit as pp
from parkpermit import registries
from parkpermit.experiments.cli import main
from parkpermit.models import policy_rules
from tests.cases import DATA, case
from tests.experiments.running import CORNER

CAMPUS = DATA / "campus"
TWO_MARKETS = CAMPUS / "variants" / "two-markets.toml"


def social_cost(scenario):
    return pp.solve(scenario, "reduced").quantity("social_cost")


def test_own_policies_are_compared_and_drawn_against_the_scenarios_baseline(run):
    scenario = pp.load(CAMPUS, {"policy.baseline": "assigned"}, [TWO_MARKETS])
    compared = pp.compare(scenario, "reduced")
    assert list(compared.table) == ["none", "booking", "permits", "assigned", "sites"]
    costs = compared.table.loc["social_cost"]
    gains = compared.table.loc["social_welfare"]
    assert gains.tolist() == pytest.approx((costs["assigned"] - costs).tolist(), abs=1e-3)
    assert compared.verdict in (gains.idxmax(), "it depends")
    bands = pp.uncertainty(scenario, "rules.south.ceiling=30:30.001", draws=2, policies="sites,assigned")
    gap = bands.differences.set_index(["policy", "measure"])["p50"]["sites - assigned", "social_welfare"]
    assert gap == pytest.approx(gains["sites"], abs=0.1)
    assert run("compare", CAMPUS, "--with", TWO_MARKETS, "--policy", "sites", "--solver", "newton")[0] == 0


def test_a_batch_takes_rules_and_policies_from_a_file_and_repeats_without_it(tmp_path):
    options = {"solver": "newton", "policies": ["assigned", "sites"], "choice.route_scale": float("inf")}
    batch = {"scenario": CAMPUS, "command": "compare", "with": TWO_MARKETS, "options": options}
    table = pp.run_batch(batch | {"grid": {"rules.south.limit": [35]}}, tmp_path / "out")
    alone = pp.load(CAMPUS, {"rules.south.limit": 35, "choice.route_scale": "inf"}, [TWO_MARKETS])
    assert table["sites.social_cost"][0] == pytest.approx(social_cost(alone), abs=0.01)
    folder = tmp_path / "out" / table["folder"][0]
    assert json.loads((folder / "summary.json").read_text())["settings"]["choice"]["route_scale"] == "inf"
    assert pp.run_batch(folder / "run.toml", tmp_path / "again")["folder"][0] == table["folder"][0]


def test_every_analysis_measures_from_the_other_scenario(run, tmp_path):
    corner = case("corner")
    wanted = social_cost(corner) - social_cost(corner.with_settings({"lots.deck.fee": 2}))
    after, against = ("--set", "lots.deck.fee=2"), ("--against", CORNER, "--solver", "newton")
    swept = run("sweep", CORNER, "--over", "lots.deck.fee=2,12", *against)[1]
    drawn = run("uncertainty", CORNER, *after, *against, "--vary", "lots.deck.fee=2:2.000001", "--draws", 2)[
        1
    ]
    (tmp_path / "b.toml").write_text(
        f"scenario = '{CORNER}'\nagainst = '{CORNER}'\ncommand = 'solve'\n"
        "[options]\nsolver = 'newton'\n'lots.deck.fee' = 2"
    )
    row = run("run", "b.toml", "--out", "out")[1]["runs"][0]
    gains = [
        run("solve", CORNER, *after, *against)[1]["social_welfare"],
        run("compare", CORNER, *after, *against)[1]["table"]["permits"]["social_welfare"],
        swept["steps"][0]["social_welfare"],
        next(
            b["p50"] for b in drawn["bands"] if (b["policy"], b["measure"]) == ("permits", "social_welfare")
        ),
        row["social_welfare"],
        pp.run_batch(f"out/{row['folder']}/run.toml", "again")["social_welfare"][0],
    ]
    assert abs(wanted) > 1 and gains == pytest.approx([wanted] * 6, abs=1e-2)
    assert swept["steps"][1]["social_welfare"] == pytest.approx(0, abs=1e-3)
    assert swept["one_baseline"] and swept["verdict"] != "undefined"
    assert swept["against"]["input_hash"] == corner.fingerprint
    alone = run("sweep", CORNER, "--over", "lots.deck.fee=2,12")[1]
    assert (alone["one_baseline"], alone["verdict"]) == (False, "undefined")


def test_what_is_unknown_of_both_scenarios_is_drawn_in_both():
    corner, vary = case("corner"), ["choice.mode_scale=0.1:1", "demand.external.users.factor=0.8:1.2"]
    draws = pp.uncertainty(corner, vary, draws=4, policies="permits", against=corner).draws
    assert draws["social_welfare"].tolist() == pytest.approx([0] * 4, abs=1e-3)
    assert draws["total_cost"].nunique() == 4


@pytest.mark.parametrize(
    "words",
    ["solve", "compare", "sweep --over lots.deck.fee=1,2", "uncertainty --vary lots.deck.fee=1:2", "run"],
)
def test_other_people_are_refused(run, tmp_path, words):
    (tmp_path / "b.toml").write_text(f"scenario = '{CORNER}'\ncommand = 'solve'")
    name, *more = words.split()
    other = ("--set", "demand.external.users.factor=1.1", "--against", CORNER, "--out", "out")
    code, _, errors = run(name, "b.toml" if name == "run" else CORNER, *more, *other)
    assert (code, "has other people" in errors, "demand.csv line" in errors) == (2, True, True)


@pytest.mark.parametrize(
    "words",
    [
        "solve --solver newton",
        "sweep --over policy.permits=50",
        "uncertainty --vary choice.mode_scale=.4:.6 --draws 2 --policy permits",
        "optimize --vary policy.permits=40:80 --objective social_welfare --budget 3 --no-verify",
    ],
)
def test_whatever_reports_a_gain_passes_on_the_baselines_warnings(run, words):
    name, *more = words.split()
    _, summary, errors = run(name, DATA / "faults" / "baseline-notice-lost", *more)
    for said in (json.dumps(summary), errors):
        assert "from which gains are measured: The mean cruising driver searches for 1" in said


def test_the_fee_elasticity_is_that_of_whole_solves_and_is_judged():
    def cars(factor):
        fees = dict.fromkeys(("lots.all.fee.factor", "lots.all.hourly_fee.factor"), factor)
        lots = pp.solve(campus.with_settings(fees), "reduced").lots
        charging = campus.lots.loc[campus.lots[["fee", "hourly_fee"]].sum(axis=1) > 0, "lot"]
        return lots.loc[lots["lot"].isin(charging), "parked"].sum()

    campus = pp.load(CAMPUS, {"policy.kind": "none"})
    summary = pp.compare(campus, "reduced", policies=["permits", "none"]).summary()
    assert summary["fee_elasticity"] == pytest.approx((cars(1.001) - cars(0.999)) / 0.002 / cars(1), rel=1e-3)
    assert -1 < summary["fee_elasticity"] < -0.05 and summary["notices"] == []
    assert summary["policies"]["permits"]["fee_elasticity"] == summary["table"]["permits"]["fee_elasticity"]
    for factor, words in ((0.01, "fees hardly move"), (20, "more sharply"), (0, "no fee elasticity")):
        fees = dict.fromkeys(("lots.all.fee.factor", "lots.all.hourly_fee.factor"), factor)
        assert words in pp.compare(campus.with_settings(fees), "reduced", policies="none").notices[0]


def test_efficiency_gets_a_notice_where_the_optimum_is_no_bound():
    gift = {"on": "trip", "policy": "permits", "cost": -50, "account": "taste"}
    scenario = case("block").with_settings({f"rules.gift.{key}": value for key, value in gift.items()})
    compared = pp.compare(scenario, "reduced", optimum=True)
    assert compared.efficiency["permits"] > 1 > compared.efficiency["booking"]
    bands = pp.uncertainty(scenario, "lots.deck.fee=1:2", draws=2, policies="permits,optimum")
    for notices in (compared.notices, bands.notices):
        (notice,) = [notice for notice in notices if "optimum" in notice]
        assert "no bound on 'permits'" in notice and "'gift'" in notice


@pytest.mark.parametrize("policy", ["none", "booking", "permits", "assigned", "sites", "optimum"])
def test_check_prints_a_policys_rules_as_toml(run, capsys, policy):
    words = ["check", str(CAMPUS), "--with", str(TWO_MARKETS), "--policy", policy, "--rules"]
    assert main(words) == 0
    printed = tomllib.loads("#" + capsys.readouterr().out.partition("\n#")[2]).get("rules", {})
    rules = policy_rules(pp.load(CAMPUS, {"policy.kind": policy}, [TWO_MARKETS]))
    assert printed == run(*words)[1]["rules"] == {name: rule.as_dict() for name, rule in rules.items()}
    assert printed or policy in ("none", "optimum")


def linear(flow, roads):
    return roads.minutes * (1 + 3 * flow / roads.capacity)


def test_a_fits_own_times_go_with_it(tmp_path):
    corner, functions = case("corner"), pp.CostFunctions(linear)
    truth = pp.solve(corner, "reduced", functions=functions)
    assert abs(truth.permit_price - pp.solve(corner, "reduced").permit_price) > 0.5
    counts = truth.lots[["lot"]].assign(measure="present", value=truth.lots["present"], error=0.01)
    fit = pp.calibrate(corner, counts, "lots.deck.fee", functions=functions)
    fit.save(tmp_path)
    prices = [
        pp.uncertainty(one, estimates=fit, draws=2, policies="permits").draws["permit_price"].mean()
        for one in (corner, fit.scenario)
    ]
    assert [*prices, pp.solve(fit.scenario, "reduced").permit_price] == pytest.approx(
        [truth.permit_price] * 3, abs=0.02
    )
    for place in registries.registered():  # as in another program
        registries.forget(place)
    stored = pp.load(tmp_path / "scenario")
    with pytest.raises(pp.InputError, match="linear-"):
        pp.solve(stored, "reduced")
    with pytest.raises(pp.InputError, match="fitted with your own road_minutes, 'linear'"):
        pp.uncertainty(corner, estimates=tmp_path)
    again = pp.solve(stored, "reduced", functions=functions)
    assert again.permit_price == pytest.approx(truth.permit_price, abs=1e-3)
