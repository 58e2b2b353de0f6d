import json
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import parkpermit
from parkpermit.errors import InputError, NoEquilibriumError
from parkpermit.experiments.calibration import calibrate, fitting, misfit
from parkpermit.experiments.cli import main
from parkpermit.models.variants import VARIANTS, Variant
from parkpermit.scenarios import import_tntp, keys, load
from parkpermit.solvers import solve
from parkpermit.solvers.derivatives.gradient import Slopes
from tests.cases import DATA, case, public_data, small
from tests.experiments.counting import counts_of, with_noise

BLOCK = str(DATA / "block")
HIDDEN = {
    "choice.mode_scale": 0.25,
    "choice.lot_scale": 1.3,
    "groups.staff.mode_penalty.transit": -0.7,
    "groups.visitor.outside_cost": 22.0,
}


@pytest.fixture(scope="module")
def block():
    return case("block")


@pytest.fixture(scope="module")
def counts(block):
    return counts_of(solve(block.with_settings(HIDDEN), "reduced"))


def two_roads():
    """100 people, and roads of 10 and 12 minutes, each minute worth 1."""
    links = [
        ("a", "fast", "road", 5),
        ("fast", "b", "road", 5),
        ("a", "slow", "road", 6),
        ("slow", "b", "road", 6),
    ]
    return small(links, [("a", "b", "staff", 100)], choice__routes="all")


def on_the_fast_road(*values, error=2.0):
    return pd.DataFrame({"measure": "flow", "from": "a", "to": "fast", "value": values, "error": error})


def test_four_hidden_values_come_back(block, counts):
    found = parkpermit.calibrate(block, counts, list(HIDDEN))
    assert found.values == pytest.approx(HIDDEN, rel=1e-5)
    assert found.converged and found.chi_square < 1e-6
    assert found.scenario == block.with_settings(found.values)


def test_the_separate_solver_s_answers_give_back_the_scenario_s_values(block):
    """Each measure of a lot, a link and a market, under three policies."""
    rows = []
    for run in json.loads((DATA / "block" / "expected-extensions.json").read_text())[:3]:
        policy = run["set"]["policy.kind"]
        for period, answer in run["periods"].items():
            where = {"policy": policy, "period": period}
            rows += [
                where | {"measure": "flow", "from": "town", "to": "a", "value": answer["link_flows"][0]},
                where | {"measure": "present", "lot": "far", "value": answer["present"][4]},
                where | {"measure": "occupancy", "lot": "flats_lot", "value": answer["present"][1] / 70},
                where | {"measure": "search_minutes", "lot": "kerb", "value": answer["search_minutes"][2]},
            ]
        all_day = sum(answer["link_flows"][11] for answer in run["periods"].values())
        rows.append({"policy": policy, "measure": "flow", "from": "stop", "to": "centre", "value": all_day})
        staying_away = run["mode_flows"]["outside"] / 425
        rows.append({"policy": policy, "measure": "share", "mode": "outside", "value": staying_away})
    rows.append({"measure": "permit_price", "value": run["permit_price"]})
    rows.append({"measure": "permit_price", "period": "midday", "value": run["market_prices"][1]})
    found = calibrate(block.with_settings(HIDDEN), pd.DataFrame(rows).assign(error=0.1), list(HIDDEN))
    assert list(found.values.values()) == pytest.approx([0.4, 0.8, 1.5, 30], rel=1e-4)
    assert found.chi_square < 1e-3


@pytest.mark.parametrize("start", [0.1, 20])
def test_published_flows_on_sioux_falls_give_a_route_scale_of_one(start):
    network = import_tntp(*(public_data(f"data/tntp/SiouxFalls_{part}.tntp") for part in ("net", "trips")))
    flows = pd.read_csv(public_data("data/tntp/SiouxFalls_logit_scale1.csv"))[::4]
    observed = flows.rename(columns={"flow": "value"}).assign(measure="flow", error=100)
    far_off = network.with_settings({"choice.routes": "all", "choice.route_scale": start})
    assert calibrate(far_off, observed, "choice.route_scale").values == {
        "choice.route_scale": pytest.approx(1, abs=1e-5)
    }


def test_the_estimate_and_its_error_are_those_of_a_binary_logit():
    found = calibrate(two_roads(), on_the_fast_road(68, 72), "choice.route_scale")
    slope = 100 * 0.7 * 0.3 * 2  # of the flow in the scale
    assert found.estimates.loc[0, "value"] == pytest.approx(math.log(0.7 / 0.3) / 2, rel=1e-5)
    assert found.estimates.loc[0, "std_error"] == pytest.approx(2 / math.sqrt(2) / slope, rel=1e-4)
    value, error, lower, upper = found.estimates.loc[0, ["value", "std_error", "lower95", "upper95"]]
    assert np.log([value / lower, upper / value]) == pytest.approx(1.96 * error / value)
    assert (found.chi_square, found.degrees_of_freedom) == (pytest.approx(2), 1)
    assert found.fit["miss"].tolist() == pytest.approx([1, -1], abs=1e-4)


def test_the_covariance_is_that_of_whole_solves(block, counts):
    found = calibrate(block.with_settings(HIDDEN), counts, list(HIDDEN))

    def values(key, step):
        moved = solve(block.with_settings(HIDDEN | {key: HIDDEN[key] + step}), "reduced")
        return counts_of(moved)["value"] / counts["error"]

    jacobian = np.column_stack([(values(key, 1e-3) - values(key, -1e-3)) / 2e-3 for key in HIDDEN])
    assert found.covariance.to_numpy() == pytest.approx(np.linalg.inv(jacobian.T @ jacobian), rel=2e-3)


def test_a_scale_stays_positive_where_the_counts_would_make_it_negative():
    found = calibrate(two_roads(), on_the_fast_road(40, 41), "choice.route_scale")
    assert (found.history["choice.route_scale"] > 0).all()
    assert found.values["choice.route_scale"] < 1e-3
    assert any("hardly fixed" in notice or "No observation responds" in notice for notice in found.notices)
    assert any("more than the given errors explain" in notice for notice in found.notices)


def test_an_estimate_on_a_bound_is_exactly_there_and_is_named():
    found = calibrate(two_roads(), on_the_fast_road(70), {"choice.route_scale": (0.6, 3)})
    assert found.estimates.loc[0, ["value", "at_bound"]].tolist() == [0.6, "low"]
    assert found.converged and found.summary()["at_bound"] == ["choice.route_scale"]
    assert any("sits on its lower bound" in notice for notice in found.notices)


def test_keys_that_cannot_be_told_apart_have_no_error_and_the_others_keep_theirs(block, counts):
    noisy, twin, inert = with_noise(counts, 1), "groups.visitor.mode_penalty.outside", "search.eta"
    alone = calibrate(block, noisy, list(HIDDEN))
    found = calibrate(block, noisy, [*HIDDEN, twin, f"{inert}=1:3"])
    assert found.confounded == [["groups.visitor.outside_cost", twin]]
    assert found.summary()["not_identified"] == ["groups.visitor.outside_cost", twin, inert]
    assert found.estimates["std_error"][:3].tolist() == pytest.approx(
        alone.estimates["std_error"][:3], rel=1e-3
    )
    assert found.values["groups.visitor.outside_cost"] + found.values[twin] == pytest.approx(
        alone.values["groups.visitor.outside_cost"], rel=1e-4
    )
    assert found.values[inert] == pytest.approx(2)  # it did not drift
    assert found.degrees_of_freedom == alone.degrees_of_freedom
    assert (
        sum("cannot tell apart" in notice or "No observation responds" in notice for notice in found.notices)
        == 2
    )


def test_more_keys_than_observations():
    found = calibrate(two_roads(), on_the_fast_road(70), ["choice.route_scale", "demand.all.users.factor"])
    assert found.chi_square < 1e-8 and found.estimates["std_error"].isna().all()


def test_cells_and_whole_keys_are_fitted(block):
    truth = {"lots.deck.spaces": 57, "demand.visitor.users.factor": 1.2, "lots.far.fee": 0.0}
    found = calibrate(block, counts_of(solve(block.with_settings(truth), "reduced")), list(truth))
    assert found.values == pytest.approx(truth, abs=1e-4)
    assert found.estimates["std_error"].notna().all()


def crowded():
    """There is no equilibrium with more than 100 drivers."""
    links = [("a", "kerb", "road", 5), ("kerb", "b", "walk", 2)]
    lots, demand = [("kerb", "street", 100, 0, 1)], [("a", "b", "staff", 60)]
    return small(links, demand, lots, modes=("cruise",), choice__cruising="direct")


def test_a_constant_for_each_lot_and_the_scenario_s_own_modes(monkeypatch):
    campus = load(DATA / "campus", with_files=[DATA / "campus" / "variants" / "everything.toml"])
    campus = campus.with_settings({"lots.all.dislike": 0})
    truth = dict(zip(keys.expand_each(campus, "lots.each.dislike"), [0.5, -1, 2, 1, -2, 1.5], strict=True))
    result = solve(campus.with_settings(truth), "reduced")
    cycled = result.links.query("mode == 'bike' and to == 'college'")["flow"].sum()
    by_bike = {
        "measure": "flow",
        "from": "town",
        "to": "college",
        "mode": "bike",
        "value": cycled,
        "error": 1,
    }
    counts = pd.concat([counts_of(result, links=3), pd.DataFrame([by_bike])], ignore_index=True)
    assert {"carpool", "park_ride"} <= set(counts["mode"]) and "sites" in set(counts["policy"])
    monkeypatch.delattr(Slopes, "_forward")  # no key may take a linear solve of its own
    found = calibrate(campus, counts, ["lots.each.dislike"])
    # The price of the college's own market takes up whatever its lot's constant is.
    assert found.values == pytest.approx(truth | {"lots.college_lot.dislike": 0}, abs=1e-3)
    assert found.summary()["not_identified"] == ["lots.college_lot.dislike"]
    assert not any("whole solves" in notice for notice in found.notices)


def test_a_key_that_is_thrown_onto_a_plateau_comes_back():
    """The first step mends the precise count, and empties the other pair's fast road on its way."""
    links = [(f"{a}{n}", f"{b}{n}", "road", 5) for n in "12" for a, b in ("af", "fb", "as", "sb")]
    scenario = small(links, [(f"a{n}", f"b{n}", "staff", 100) for n in "12"], choice__routes="all")
    scenario = scenario.with_settings(
        {"links.s1>b1.fare": 56, "links.a1>f1.fare": 50, "links.s2>b2.fare": 50, "links.a2>f2.fare": 49}
    )
    counts = pd.DataFrame(
        {"measure": "flow", "from": ["a1", "a2"], "to": ["f1", "f2"], "value": [20, 70], "error": [5, 0.01]}
    )
    found = calibrate(scenario, counts, ["links.a1>f1.fare", "links.a2>f2.fare"])
    assert found.history["links.a1>f1.fare"].max() > 80
    assert found.values["links.a1>f1.fare"] == pytest.approx(56 + math.log(4))


def test_a_factor_on_a_column_that_a_rule_names():
    campus = load(DATA / "campus", with_files=[DATA / "campus" / "variants" / "fuel-and-levy.toml"])
    truth = {"lots.all.dislike.factor": 1.5}
    found = calibrate(campus, counts_of(solve(campus.with_settings(truth), "reduced"), links=2), list(truth))
    assert found.summary()["estimates"] == pytest.approx(truth, rel=1e-4)


def test_both_ways_to_the_slopes_give_the_same_errors(block, counts, monkeypatch):
    free, covariances = ["lots.kerb.fee", "demand.visitor.users.factor", "links.road.capacity.factor"], []
    for observations_for_a_key in (0, 1000):
        monkeypatch.setattr(misfit, "_OBSERVATIONS_FOR_A_KEY", observations_for_a_key)
        covariances.append(calibrate(block, counts, free, budget=2).covariance.to_numpy())
    assert covariances[0] == pytest.approx(covariances[1], rel=1e-3)


def test_a_published_fee_elasticity_is_fitted(block):
    published = pd.DataFrame(
        [{"measure": "fee_elasticity", "value": 0.8 * solve(block, "reduced").fee_elasticity, "error": 0.05}]
    )
    found = calibrate(block, published, ["choice.mode_scale"])
    assert solve(found.scenario, "reduced").fee_elasticity == pytest.approx(published["value"][0], abs=1e-4)
    with pytest.raises(InputError, match="minus sign"):
        calibrate(block, published.assign(value=0.3), ["choice.mode_scale"])


def test_at_an_infinite_scale_the_fit_says_what_it_uses():
    """The fast road takes 10 + 5 * cars / capacity minutes, which is the slow one's 12 at 0.4 * capacity."""
    scenario = two_roads().with_settings(
        {
            "choice.route_scale": "inf",
            "links.a>fast.capacity": 100,
            "roads.bpr_alpha": 1,
            "roads.bpr_power": 1,
        }
    )
    found = calibrate(scenario, on_the_fast_road(60), ["links.a>fast.capacity"])
    assert found.estimates.loc[0, ["value", "std_error"]].tolist() == pytest.approx([150, 5], rel=1e-3)
    assert any("infinite scale" in notice and "whole solves" in notice for notice in found.notices)


def test_a_variant_s_parameter_is_fitted_by_whole_solves(monkeypatch):
    def cap(model, most):
        model.cap = pyo.Constraint(expr=model.link_flow["a", "fast"] <= most)

    monkeypatch.setitem(VARIANTS, "cap", Variant(cap, ("convex",)))
    scenario = two_roads().with_settings({"variants.cap.most": 50})
    found = calibrate(scenario, on_the_fast_road(60), ["variants.cap.most"])
    assert found.estimates.loc[0, ["value", "std_error"]].tolist() == pytest.approx([60, 2], rel=1e-3)
    assert any("with a variant" in notice and "whole solves" in notice for notice in found.notices)
    with pytest.raises(InputError, match="no derivatives with a variant"):
        next(iter(found.results.values())).gradient("vehicles", "choice.route_scale")


def test_a_trial_with_no_equilibrium_is_a_step_back():
    searching = pd.DataFrame(
        [{"measure": "search_minutes", "lot": "kerb", "value": 1 + 0.1 * 98 / 2, "error": 1}]
    )
    found = calibrate(crowded(), searching, "demand.all.users")
    assert found.values["demand.all.users"] == pytest.approx(98, rel=1e-6)
    assert found.summary()["failed_trials"] > 0 and found.converged
    with pytest.raises(NoEquilibriumError, match="cannot start"):
        calibrate(crowded().with_settings({"demand.all.users": 120}), searching, "demand.all.users")


def test_a_fit_that_is_no_minimum_says_so(block, counts):
    too_many = pd.DataFrame([{"measure": "flow", "from": "a", "to": "kerb", "value": 130, "error": 1}])
    blocked = calibrate(crowded(), too_many, "demand.all.users")
    assert not blocked.converged and any("had no result" in notice for notice in blocked.notices)
    hurried = calibrate(block, counts, list(HIDDEN), budget=2)
    assert (len(hurried.history), hurried.summary()["status"]) == (2, "unfinished")


def test_the_command_reads_a_spreadsheet_s_table_and_writes_everything(tmp_path, counts, capsys):
    wrong = counts.copy()
    wrong.loc[wrong["lot"].eq("kerb") & wrong["period"].eq("morning"), "value"] += 30
    text = wrong.rename(columns=str.title).to_csv(index=False, sep=";", decimal=",")
    (tmp_path / "counts.csv").write_text("Survey in May\n\n" + text, encoding="utf-16")
    out, free = tmp_path / "fit", [word for key in HIDDEN for word in ("--free", key)]
    assert (
        main(["calibrate", BLOCK, "--observed", str(tmp_path / "counts.csv"), *free, "--out", str(out)]) == 0
    )
    assert "cars present at kerb in morning" in capsys.readouterr().out
    estimates, fit = pd.read_csv(out / "estimates.csv"), pd.read_csv(out / "fit.csv")
    assert list(estimates.columns[:3]) == ["key", "value", "std_error"]
    assert np.diag(pd.read_csv(out / "covariance.csv", index_col="key")) == pytest.approx(
        estimates["std_error"] ** 2
    )
    chi_square = (((fit["model"] - wrong["value"]) / wrong["error"]) ** 2).sum()
    assert json.loads((out / "summary.json").read_text())["chi_square"] == pytest.approx(chi_square)
    kerb = solve(load(out / "scenario"), "reduced").lots.query("lot == 'kerb' and period == 'morning'")
    worst = fit.loc[fit["miss"].abs().idxmax()]
    assert worst["model"] == pytest.approx(kerb["present"].item(), abs=1e-4)
    assert worst["observation"] in (out / "report.html").read_text(encoding="utf-8")
    assert (out / "figures" / "fitted_against_observed.png").exists()


@pytest.mark.parametrize(
    ("row", "free", "words"),
    [
        ("present,5,1,,morning,kreb,,,,", None, ["line 3, column 'lot'", "did you mean 'kerb'"]),
        ("present,5,0,,morning,kerb,,,,", None, ["line 3, column 'error'", "above 0"]),
        ("present,5,1,,,kerb,,,,", None, ["column 'period'", "morning, midday"]),
        ("present,5,1,,noon,kerb,,,,", None, ["'noon' is not a period"]),
        ("present,-50,1,,morning,kerb,,,,", None, ["negative"]),
        ("present,5,1,,morning,kerb,,,staff,", None, ["not counted by group"]),
        ("presence,5,1,,morning,kerb,,,,", None, ["did you mean 'present'"]),
        ("occupancy,85,5,,morning,kerb,,,,", None, ["write a fraction"]),
        ("occupancy,0.5,0.1,,morning,far,,,,", None, ["has no limit"]),
        ("occupancy,0.5,0.1,,evening,deck,,,,", None, ["is closed"]),
        ("flow,5,1,,,,a,town,,", None, ["no link runs from 'a' to 'town'"]),
        ("flow,5,1,,,,town,a,,walk", None, ["are by road"]),
        ("flow,5,1,,,,town,,,", None, ["column 'to': it is blank"]),
        ("share,0.5,0.1,,,,,,resident,transit", None, ["no mode 'transit'"]),
        ("share,0.5,0.1,,afternoon,,,,staff,transit", None, ["none of these people arrive"]),
        ("permit_price,5,1,booking,,,,,,", None, ["no permit price under 'booking'"]),
        ("", "choice.mode_scal", ["did you mean 'choice.mode_scale'"]),
        ("", "lots.nowhere.fee", ["no row of lots.csv"]),
        ("", "choice.mode_scale=2:1", ["reversed; write 1:2"]),
        ("", "choice.mode_scale=-1:1", ["choice.mode_scale: ", "is negative"]),
        ("", "choice.mode_scale=3", ["is no range"]),
        ("", "policy.price_ceiling", ["no value to start from"]),
        ("present,5,0,,morning,kreb,,,,", "policy.kind", ["3 problems", "takes no number"]),
    ],
)
def test_bad_input_is_refused_before_any_solve(tmp_path, monkeypatch, capsys, row, free, words):
    monkeypatch.delattr(fitting, "solve")
    observed = tmp_path / "counts.csv"
    observed.write_text(
        f"measure,value,error,policy,period,lot,from,to,group,mode\npermit_price,9,1\n{row}\n"
    )
    command = ["calibrate", BLOCK, "--observed", str(observed), "--free", free or "choice.mode_scale"]
    assert main([*command, "--out", str(tmp_path / "fit")]) == 2
    errors = capsys.readouterr().err
    assert [word for word in words if word not in errors] == [], errors
    assert not (tmp_path / "fit").exists()


def test_nothing_to_fit_or_to_fit_to(block, counts):
    with pytest.raises(InputError, match="no key is free"):
        calibrate(block, counts, [])
    with pytest.raises(InputError, match="has no observations"):
        calibrate(block, counts[:0], "choice.mode_scale")
