import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from parkpermit.scenarios import InputError, Scenario, load
from parkpermit.scenarios.dotted import parse_assignment
from parkpermit.scenarios.permits import apportion
from tests.cases import case, small


def problems_of(make):
    with pytest.raises(InputError) as caught:
        make()
    return caught.value.problems


def test_blanks_get_their_documented_meaning():
    scenario = case("corner")
    far, staff = scenario.lots.iloc[3], scenario.lots.iloc[0]
    assert np.isnan(far["spaces"]) and staff["fee"] == 0
    assert scenario.links["fare"][0] == 0 and scenario.links["bpr_alpha"].isna().all()
    assert scenario.permits.tolist() == [30, 70, 0]
    assert len(scenario.nodes) == 11 and scenario.nodes[["through", "cruising"]].all(axis=None)
    assert scenario.place("demand", 1) == "demand.csv line 3"
    assert scenario.notices == ()


def test_every_problem_is_listed_at_once(corner, edit):
    edit(corner / "links.csv", "home,a,road,20,200", "home,a,road,-20,0")
    edit(corner / "links.csv", "home,b,road,23", "home,b,raod,NaN")
    edit(corner / "lots.csv", "deck,garage", "kerb,garage")
    edit(corner / "demand.csv", "home,office,carless", "hme,office,careless")
    edit(corner / "demand.csv", "external,120,", "external,120,5")
    edit(corner / "scenario.toml", "route_scale", "rout_scale")
    found = problems_of(lambda: load(corner))
    wanted = [
        "links.csv line 2, column 'minutes': '-20' is negative",
        "links.csv line 2, column 'capacity': '0' must be above 0",
        "links.csv line 3, column 'mode': 'raod' is not known; did you mean 'road'?",
        "links.csv line 3, column 'minutes': 'NaN' is not a number",
        "lots.csv line 4, column 'lot': 'kerb' is repeated from lots.csv line 3",
        "demand.csv line 2, column 'origin': 'hme' is not a node of links.csv; did you mean 'home'?",
        "demand.csv line 2, column 'group': 'careless' is not a group",
        "demand.csv line 4, column 'permits': the group 'external' is external",
        "scenario.toml line 22, choice.rout_scale: unknown key; did you mean 'choice.route_scale'?",
    ]
    assert len(found) == len(wanted)
    for start in wanted:
        assert any(problem.startswith(start) for problem in found), start


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "demand.csv",
            "60,30",
            "60.5,61",
            "line 2, column 'permits': 61 holders are more than its 60.5 users",
        ),
        ("demand.csv", "60,30", "60,2.5", "not a whole number"),
        ("demand.csv", "home,shop", "home,home", "same as the origin"),
        ("demand.csv", "home,shop", "home,deck", "it is a lot"),
        ("demand.csv", "users", "people", "the column 'users' is missing"),
        ("demand.csv", "cruise_scale", "Users", "'users' appears twice"),
        ("links.csv", "a,b,road", "a,a,road", "ends where it starts"),
        ("links.csv", "20,200,", "20,200,-1", "column 'fare': '-1' is negative"),
        ("links.csv", "20,200,", "inf,200,", "not a number"),
        ("links.csv", "20,200,", "1e999,200,", "too large"),
        ("lots.csv", "far,", "fra,", "not a node of links.csv"),
        ("scenario.toml", "format = 1", "format = 3\nnew = 1", "reads formats 1 and 2, not 3"),
        ("scenario.toml", "eta =", "# eta =", "search.eta: it is missing, and the limited public lot 'kerb'"),
        ("scenario.toml", "cruise_scale", "# ", "choice.cruise_scale: it is missing, and demand.csv line 3"),
        ("scenario.toml", "mode_scale = 0.4", "mode_scale = true", "should be a number"),
        ("scenario.toml", "mode_scale = 0.4", "mode_scale = nan", "finite"),
        ("scenario.toml", "mode_scale = 0.4", "mode_scale = 1,200", "ambiguous; write 1200 or 1.2"),
        (
            "scenario.toml",
            "mode_scale = 0.4",
            "mode_scale = 1\nmode_scale = 2",
            "give each key and section once",
        ),
        ("scenario.toml", "mode_scale = 0.4", "mode_scale 0.4", "line 21: 'mode_scale 0.4' is not TOML"),
        ("scenario.toml", "bpr_power = 4", "routes = 'all'", "did you mean 'choice.routes'?"),
    ],
)
def test_bad_input_names_its_place(corner, edit, file, old, new, message):
    edit(corner / file, old, new)
    (problem,) = problems_of(lambda: load(corner))
    assert problem.startswith(file) and message in problem


def test_long_lists_are_capped_with_a_count():
    found = problems_of(lambda: small([("a", "b", "road", -1)] * 500, [("a", "b", "staff", 1)]))
    assert len(found) == 11 and found[-1] == "links, column 'minutes': 490 more with the same problem"


def test_a_changed_group_is_checked_against_the_rows():
    scenario = case("corner")
    assert "is external" in problems_of(lambda: scenario.with_settings({"groups.carless.internal": False}))[0]
    assert "not a group" in problems_of(lambda: scenario.with_settings({"groups.external": None}))[0]
    assert (
        scenario.with_settings({"groups.external.internal": True}).with_permits([0, 0, 5]).total_permits == 5
    )


def test_more_permits_than_internal_people():
    (problem,) = problems_of(lambda: case("corner", policy__permits=151))
    assert "151 permits are more than the 150 internal people (demand.csv lines: 2, 3)" in problem


@pytest.mark.parametrize(
    ("file", "old", "new", "notice"),
    [
        ("links.csv", "capacity", "capcity", "if 'capcity' is meant, rename it"),
        ("links.csv", "home,b,", "home,B,", "'B', a dead end"),
        ("demand.csv", "carless", "car_owner", "repeat an earlier origin"),
    ],
)
def test_likely_slips_get_a_notice(corner, edit, file, old, new, notice):
    edit(corner / file, old, new)
    assert notice in " ".join(load(corner).notices)


def test_a_misspelt_zone_cannot_lose_its_rule(corner):
    (corner / "nodes.csv").write_text("node,through\nhom,false\n")
    assert "did you mean 'home'?" in problems_of(lambda: load(corner))[0]


def test_permits_are_scaled_with_a_notice_that_names_both_numbers():
    scenario = case("corner", policy__permits=45)
    assert scenario.permits.tolist() == [13, 32, 0]  # 13.5 and 31.5: car_owner sorts before carless
    assert "100" in scenario.notices[0] and "45" in scenario.notices[0]
    assert scenario.with_settings({"policy.permits": 140}).permits.tolist() == [50, 90, 0]
    assert scenario.with_settings({"policy.permits": None}).permits.tolist() == [30, 70, 0]
    backwards = scenario.replace(demand=scenario.demand[::-1])
    assert backwards.permits.tolist() == [0, 32, 13]


def test_an_empty_column_shares_permits_by_internal_users():
    scenario = case("corner")
    spread = scenario.replace(demand=scenario.demand.drop(columns="permits"))
    assert spread.permits.tolist() == [40, 60, 0] and spread.notices == ()


def test_excess_goes_in_proportion_to_room():
    assert apportion([8, 1, 1], 100, [50, 20, 60]).tolist() == [50, 15, 35]


@pytest.mark.parametrize("seed", range(30))
def test_apportion_against_exact_fractions(seed):
    rng = np.random.default_rng(seed)
    weights, total = rng.integers(1, 7, 9), int(rng.integers(0, 200))
    quotas = [Fraction(int(weight) * total, int(weights.sum())) for weight in weights]
    wanted = [int(quota) for quota in quotas]
    for row in sorted(range(9), key=lambda row: -(quotas[row] % 1))[: total - sum(wanted)]:
        wanted[row] += 1
    assert apportion(weights, total, [total] * 9).tolist() == wanted
    caps = rng.integers(0, 60, 9)
    capped = apportion(weights, min(total, caps.sum()), caps)
    assert capped.sum() == min(total, caps.sum()) and ((capped >= 0) & (capped <= caps)).all()


def test_a_scenario_cannot_be_changed():
    source = case("corner")
    links = source.links
    scenario = pickle.loads(pickle.dumps(Scenario(source.settings, links, source.demand, source.lots)))
    links.loc[0, "minutes"] = 99
    handed_out = scenario.links
    handed_out.loc[0, "minutes"] = 99
    with pytest.raises(AttributeError):
        scenario.links = links
    with pytest.raises(ValueError, match="read-only"):
        scenario.permits[0] = 1
    with pytest.raises(ValueError, match="frozen"):
        scenario.settings.policy.kind = "none"
    with pytest.raises(TypeError):
        del scenario.settings.groups["carless"]
    assert scenario.links["minutes"][0] == 20 and scenario == source


def test_with_permits():
    scenario = case("corner")
    before = scenario.fingerprint
    moved = scenario.with_permits([60, 10, 0])
    assert moved.settings.policy.permits == moved.total_permits == 70
    assert moved.demand["permits"].tolist() == [60, 10, 0] and scenario.permits.tolist() == [30, 70, 0]
    assert moved.fingerprint != before and moved.replace(lots=moved.lots) == moved
    assert moved.same_but_permits(scenario) and moved.same_but_permits(case("corner"))
    assert not moved.same_but_permits(case("corner", policy__kind="none"))
    assert not moved.same_but_permits(scenario.replace(lots=scenario.lots.assign(fee=1)))
    for bad in ([61, 0, 0], [0, 0, 1], [-1, 0, 0], [0.5, 0, 0], [np.inf, 0, 0], [1, 2], "abc"):
        assert problems_of(lambda bad=bad: scenario.with_permits(bad))


@pytest.mark.parametrize(
    ("text", "read", "wanted"),
    [
        ("policy.permits=80", lambda s: s.policy.permits, 80),
        ("policy.kind = Booking", lambda s: s.policy.kind, "booking"),
        ("policy.holders_may_cruise=yes", lambda s: s.policy.holders_may_cruise, True),
        ("policy.shared_spaces=1,200", lambda s: s.policy.shared_spaces, 1200),
        ("name=2030-01-01", lambda s: s.name, "2030-01-01"),
        ("groups.external.modes=booked,cruise", lambda s: s.groups["external"].modes, ("booked", "cruise")),
        ('groups.external.modes=["cruise"]', lambda s: s.groups["external"].modes, ("cruise",)),
        ("equity.aversion=.5", lambda s: s.equity.aversion, 0.5),
    ],
)
def test_assignments(text, read, wanted):
    assert read(case("corner").with_settings(dict([parse_assignment(text)])).settings) == wanted


def test_dataframes_of_any_dtype():
    links = pd.DataFrame({"from": [1], "to": [2.0], "mode": pd.Categorical(["road"]), "minutes": ["3"]})
    links["capacity"] = pd.array([None], dtype="Int64")
    demand = pd.DataFrame(
        {"origin": ["1"], "destination": [2], "group": "staff", "users": 1.125}, index=["x"]
    )
    settings = small([("a", "b", "road", 1)], [("a", "b", "staff", 1)]).settings
    scenario = Scenario(settings, links, demand)
    assert scenario.links.iloc[0, :4].tolist() == ["1", "2", "road", 3.0]
    assert scenario.place("demand", 0) == "demand row x" and scenario.demand["users"][0] == 1.125
    assert "must be a pandas DataFrame" in problems_of(lambda: Scenario(settings, None, demand))[0]


def test_missing_things_are_named(corner, tmp_path):
    assert "did you mean 'yu2025'?" in problems_of(lambda: load("yu2024"))[0]
    assert "holds no scenario.toml" in problems_of(lambda: load(tmp_path))[0]
    (corner / "links.csv").rename(corner / "links.csv.txt")
    assert "if links.csv.txt is meant" in problems_of(lambda: load(corner))[0]


def test_loading_needs_no_heavy_package():
    code = "import sys; from parkpermit.scenarios import load; load('yu2025'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"scipy", "openpyxl", "filelock", "parkpermit.models"} & set(loaded.split())
