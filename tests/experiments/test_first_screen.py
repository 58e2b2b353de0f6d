"""What a board reads, and the figures of rules, against a separate solver's answers for the campus."""

import json
import shutil
import subprocess
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import parkpermit as pp
from parkpermit.experiments.report import TitledTable, View, register_view, write_report
from parkpermit.experiments.reports import figures
from parkpermit.experiments.reports.differences import lot_differences, road_differences
from parkpermit.experiments.reports.first_screen import first_screen
from parkpermit.experiments.reports.kinds import view_of
from parkpermit.experiments.reports.names import in_plain_words
from parkpermit.experiments.reports.page import Report
from parkpermit.models.variants import VARIANTS
from tests.cases import DATA, case, edited

CAMPUS = DATA / "campus"
EXPECTED = json.loads((CAMPUS / "expected-rules.json").read_text())


@cache
def campus(variant, **settings):
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return pp.solve(pp.load(CAMPUS, changes, with_files=[CAMPUS / f"variants/{variant}.toml"]), "reduced")


def screen_of(found):
    return first_screen(view_of(found).judged())


def daily_flows(variant):
    return np.reshape(EXPECTED[variant]["link_flows"], (4, -1)).sum(axis=0)


def test_the_first_screen_has_the_figures_of_both_sides():
    result = campus("against-assigned", report__co2_per_km=0.2, report__days_a_year=200)
    screen, links = screen_of(result), result.scenario.links
    travel, day, year = (screen.tables[name].exact for name in ("travel", "money_a_day", "money_a_year"))
    for column, variant in (("Assigned permits", "assigned"), ("Tradable permits", "against-assigned")):
        want, modes = EXPECTED[variant], EXPECTED[variant]["mode_flows"]
        cars = modes["booked"] + modes["cruise"] + modes["park_ride"] + modes["carpool"] / 2
        km = daily_flows(variant) @ pd.to_numeric(links["km"]).fillna(0)
        assert travel[column][:3].tolist() == pytest.approx([cars, km, 0.2 * km], rel=1e-4)
        assert travel.loc["bike", column] == pytest.approx(modes["bike"] / 425, abs=1e-4)
        assert day[column][:"All revenue"][:-1].sum() == pytest.approx(want["revenue"], abs=0.05)
        assert year.loc["All revenue", column] == pytest.approx(200 * want["revenue"], rel=1e-4)
    groups = screen.tables["people"].exact.loc[["doctor", "nurse", "visitor"]]
    assert groups["People"] @ groups["Tradable permits"] == pytest.approx(want["surplus"], abs=0.05)
    assert screen.verdict[0].startswith(
        "“Tradable permits” is better than “Assigned permits”: it gains 540 EUR"
    )
    assert "gains 626 EUR" in screen.verdict[0]
    assert f"elasticity of {result.fee_elasticity:.2f}" in screen.verdict[1]
    assert "0.2 kg" in screen.tables["travel"].note


@pytest.mark.parametrize(
    ("variant", "words"),
    [
        ("none", ["This is the baseline"]),
        ("assigned", ["is worse than “No sharing”", "loses 11.0 EUR", "loses 423 EUR"]),
        ("distance-credits", ["It depends whether “credits”", "gains 63.9 EUR", "loses 180 EUR"]),
    ],
)
def test_the_verdict_gives_both_readings(variant, words):
    finding = screen_of(campus(variant)).verdict[0]
    assert all(part in finding for part in words), finding


def test_of_many_policies_the_first_screen_keeps_the_winner_under_each_reading():
    variants = ("none", "assigned", "distance-credits", "booking", "permits", "against-assigned", "optimum")
    screen = first_screen({name: campus(name) for name in variants if name != "against-assigned"})
    assert list(screen.tables["travel"].frame) == ["No sharing", "distance-credits", "booking", "permits"]
    assert "“permits” gains 488 EUR" in screen.verdict[0] and "“booking” gains 200 EUR" in screen.verdict[0]
    assert "best 3 of 4" in screen.note


def test_unknown_gains_give_no_verdict(monkeypatch):
    def crowding(model):
        model.potential.expr += 0.01 * sum(flow**2 for flow in model.link_flow.values())

    monkeypatch.setitem(VARIANTS, "crowding", None)
    pp.register_variant("crowding", crowding)
    compared = pp.compare(case("corner", variants__crowding={}), policies=["none", "permits"])
    screen = screen_of(compared)
    assert screen.verdict[0].startswith("There is no verdict") and "model.account" in screen.verdict[0]
    assert set(screen.tables["money_a_day"].frame.loc["All revenue"]) == {"-"}


def test_an_elasticity_that_nobody_has_seen_gets_a_notice():
    dull = campus("none", choice__mode_scale=0.005, choice__time_scale=0.005, choice__lot_scale=0.005)
    assert dull.fee_elasticity > -0.05
    assert any("outside the published range" in notice for notice in view_of(dull).notices())
    assert not any("published range" in notice for notice in view_of(campus("none")).notices())


def test_the_tutorial_quotes_the_verdict_that_newport_gives():
    result = pp.solve(pp.load("newport", {"policy.baseline": "assigned", "policy.holders_may_cruise": True}))
    tutorial = (DATA.parents[1] / "docs/tutorial.md").read_text("utf-8")
    gains = f"{result.social_welfare:,.0f} | {result.social_welfare_free_rationing:,.0f}"
    assert f"| {result.permit_price:.2f} | {gains} |" in tutorial


def test_what_is_paid_out_is_not_hidden_by_fares():
    cash_out = pp.solve(case("corner", policy__price_floor=25), "reduced")
    money = screen_of(cash_out).tables["money_a_day"].exact["Tradable permits"]
    (unused,) = cash_out.markets["limit"] - cash_out.markets["used"]
    assert money["Permits"] == pytest.approx(-25 * unused, abs=0.01)
    assert unused > 1 and money["Transit fares"] > 0


@pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("pdftotext")), reason="needs chromium and pdftotext"
)
def test_the_fullest_first_screen_prints_on_one_page_and_fits_a_phone(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    variants = ("everything", "distance-credits", "booking", "assigned")
    screen = first_screen({f"A policy with {name}": campus(name) for name in variants})
    report = Report("A town with a long name " * 3, "Policies", [], ["A notice."], first_screen=screen)
    with playwright.sync_playwright() as running:
        page = running.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 380, "height": 800})
        page.set_content(report.html())
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        overhang = "tables => tables.map(table => table.scrollWidth - table.clientWidth)"
        assert page.eval_on_selector_all(".board .scroll", overhang) == [0] * 4
        page.pdf(path=tmp_path / "report.pdf", format="Letter")
    sheets = subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"], encoding="utf-8").split(
        "\f"
    )
    assert "tables below have all" in " ".join(sheets[0].split())
    assert sheets[1].startswith("A notice.")


def test_notices_name_groups_places_and_labels():
    corner = case("corner")
    labelled = corner.replace(lots=corner.lots.assign(label=["Staff yard", "", "", ""]))
    notices = [
        f"{labelled.place('demand', 1)}: no route.",
        "'staff' and 'deck' are full.",
        "links.csv line 99",
    ]
    assert in_plain_words(notices, labelled) == [
        "The group 'car_owner' from 'home' to 'office': no route.",
        "'Staff yard' and 'deck' are full.",
        "links.csv line 99",
    ]
    assert in_plain_words(["No route for 'carless' (demand.csv line 2)."], labelled) == [
        "No route for 'carless'."
    ]
    result = pp.solve(labelled, "reduced")
    assert "Staff yard" in [text.get_text() for text in result.plot_network().texts]
    assert view_of(result).details()["lots"].frame["lot"].tolist()[:2] == ["Staff yard", "kerb"]


def test_a_report_on_an_allocation_shows_permits_and_gains_by_group():
    view = view_of(campus("permits"))
    table = view.tables()["permits"].frame
    assert table["Permits"].to_dict() == {"doctor": 45, "nurse": 55}
    nurses = view.found.classes.query("group == 'nurse'")
    assert table.loc["nurse", "Mean surplus"] == pytest.approx(nurses["users"] @ nurses["surplus"] / 230)
    assert "75% of 'doctor' hold a permit, and 24%" in view.notices()[0]
    assert "permits" not in view_of(campus("none")).tables()


def test_arrivals_queues_and_prices_are_drawn_over_the_day():
    want, hours = EXPECTED["everything"], np.array([1, 1, 0.5, 5])
    arrivals, queues, prices = figures.arrivals_figure({"": campus("everything")}).axes
    *_, top, wished = (patch.get_data().values for patch in arrivals.patches)
    assert [top @ hours, wished @ hours] == pytest.approx([425 - want["mode_flows"]["outside"]] * 2, abs=0.01)
    assert wished[0] == pytest.approx(90) != top[0]
    drawn = {line.get_label(): line.get_ydata()[::2].sum() for ax in (queues, prices) for line in ax.lines}
    assert drawn == pytest.approx(
        {"bridge, town to a": want["prices"]["bridge"], "north": want["prices"]["north"]}, abs=2e-3
    )


def test_a_report_has_own_modes_kinds_and_limits(tmp_path):
    write_report(campus("everything"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(words in page for words in ("park_ride", "Station lots", "Limits and their prices", "south"))
    assert all(f"Figure: {name}" in page for name in ("arrivals", "differences", "fees"))
    assert page.index("Money a year") < page.index("<aside") < page.index("Welfare of all")


def test_differences_are_matched_by_name():
    after = campus("permits")
    scenario = campus("none").scenario
    before = pp.solve(scenario.replace(links=scenario.links[::-1], lots=scenario.lots[::-1]), "reduced")
    roads = road_differences(after, before).sort_values("row")
    assert roads["change"].tolist() == pytest.approx(
        (daily_flows("permits") - daily_flows("none"))[:12], abs=0.02
    )
    links, lots = scenario.links, scenario.lots
    closed = scenario.replace(
        links=links.query("`from` != 'deck' and to != 'deck'"), lots=lots.query("lot != 'deck'")
    )
    table = lot_differences(pp.solve(closed, "reduced"), before).set_index("lot")
    assert table.loc["deck", "change"] == pytest.approx(-daily_flows("none")[10], abs=0.02)
    assert table["row"].isna().tolist() == (table.index == "deck").tolist()


def test_a_sweep_over_different_baselines_is_drawn_in_levels():
    def labels(sweeps):
        return " ".join(ax.get_ylabel().replace("\n", " ") for ax in figures.sweep_figure(sweeps).axes)

    corner = case("corner")
    spaces = labels(pp.sweep(corner, "lots.deck.spaces", [0, 20, 40]))
    assert "elfare" not in spaces and "Social cost" in spaces and "earch" in spaces
    here = pp.sweep(corner, "policy.permits", [80, 100])
    there = pp.sweep(edited(corner, "lots", "lot == 'deck'", fee=20), "policy.permits", [80, 100])
    assert "Social welfare" in labels(here)
    assert "elfare" not in labels({"here": here, "there": there})


def test_a_design_that_moves_the_baseline_is_set_against_the_scenario_as_given():
    given = case("corner", policy__kind="none")
    best = pp.optimize(given, "social_cost", vary={"lots.kerb.fee": (0, 20)}, budget=6, verify=False)
    money = screen_of(best).tables["money_a_day"].exact
    saved = pp.solve(given, "reduced").quantity("social_cost") - best.value
    assert list(money) == ["Before", "Best design"] and saved > 1
    assert money.loc["Net gain, competing", "Best design"] == pytest.approx(saved, abs=0.01)
    assert not view_of(best).tables()["outcomes"].frame.index.str.contains("elfare").any()


def test_a_design_of_hundreds_of_keys_stays_readable():
    corner = case("corner")
    best = pp.optimize(corner, vary={"lots.deck.fee": (0, 9)}, budget=4, verify=False, against=corner)
    design = {f"lots.lot {number}.fee": number / 100 for number in range(301)}
    many = replace(
        best, design=design, own_design=dict.fromkeys(design, 1.0), ranges=dict.fromkeys(design, (0, 3))
    )
    view = view_of(many)
    tables = view.tables()
    assert tables["design_in_short"].frame.loc["lots.each.fee"].tolist() == [301, 0, 1.5, 3, 1, 1]
    assert tables["design"].frame["Key"].tolist()[:2] == ["lots.lot 300.fee", "lots.lot 299.fee"]
    assert (len(tables["design"].frame), len(tables["design"].for_csv())) == (20, 301)
    assert len(view.figures()["designs"].axes) == 1


def test_an_analysis_of_ones_own_has_a_report_with_or_without_a_view(tmp_path):
    @dataclass
    class Count(pp.BaseResult):
        scenario: pp.Scenario

        def tables(self):
            return {"counted": pd.DataFrame({"lots": [4321]})}

    write_report(Count(case("corner")), tmp_path / "plain.html")
    assert "4,321" in (tmp_path / "plain.html").read_text("utf-8")

    @register_view(Count)
    class CountView(View):
        def subtitle(self):
            return "Lots, counted"

        def tables(self):
            return {"mine": TitledTable("Mine", self.found.tables()["counted"])}

    Count(case("corner")).save(tmp_path / "own", report=True)
    assert "Lots, counted" in (tmp_path / "own/report.html").read_text("utf-8")
    assert "4,321" in (tmp_path / "own/tables/mine.tex").read_text("utf-8")


@pytest.mark.parametrize(
    "change",
    [
        {"choice.mode_scale": 0.04},
        {"groups.nurse.value_of_time": 5},
        {"choice.walk_weight": 1},
        {"nests.car.modes": ["cruise", "carpool"]},
        {"currency": "USD"},
    ],
)
def test_other_tastes_are_not_taken_for_a_gain(change):
    before = campus("permits")
    result = pp.solve(before.scenario.with_settings(change), "reduced", against=before)
    key, screen = next(iter(change)).removesuffix(".car.modes"), screen_of(result)
    for said in (screen.verdict[0], view_of(result).text(), " ".join(result.notices)):
        assert "no verdict" in said and key in said
    assert "people" not in screen.tables


def test_a_new_mode_or_a_penalty_is_a_real_change():
    after = campus("permits").scenario
    modes = [mode for mode in after.settings.groups["nurse"].modes if mode != "carpool"]
    before = after.with_settings(
        {
            "groups.nurse.modes": modes,
            "groups.nurse.mode_penalty": {"bike": 9},
            "nests.car.modes": ["booked", "cruise"],
        }
    )
    assert "is better than" in screen_of(pp.solve(after, "reduced", against=before)).verdict[0]


def test_a_sweep_over_a_scale_is_not_ranked_even_against_one_scenario():
    scenario = campus("permits").scenario
    swept = pp.sweep(scenario, "choice.mode_scale", [0.04, 0.08], formulation="reduced", against=scenario)
    assert swept.verdict == "undefined" and "does not rank" in swept.conclusion


def test_the_best_policy_is_also_judged_against_the_other_scenario():
    before = campus("permits").scenario
    after = before.with_settings({"lots.deck.fee": 6})
    how = {"policies": ["assigned", "permits"], "formulation": "reduced", "against": before}
    assert "No policy is better than “Before”" in view_of(pp.compare(after, **how)).text()
    swept = pp.sweep(before, "lots.deck.fee", [6, 8], formulation="reduced", against=before)
    assert "every step is worse than “Before”" in view_of(swept).text()
    bands = pp.uncertainty(after, {"choice.mode_scale": (0.07, 0.09)}, draws=2, **how)
    assert "'permits' is better than “Before” in 0% of 2 draws, and worse in 100%" in view_of(bands).text()


def test_the_printed_page_has_the_price_and_doubts_an_odd_elasticity():
    usual = campus("permits")
    dear = {f"groups__{group}__value_of_time": 900 for group in ("doctor", "nurse", "visitor")}
    rich = campus("permits", groups__visitor__outside_cost=1000, **dear)
    assert f"a permit trades at {usual.permit_price:.2f} EUR for the whole day" in screen_of(usual).note
    assert usual.fee_elasticity < -0.05 < rich.fee_elasticity
    assert "outside the published range" in screen_of(rich).verdict[1]
    assert "outside" not in screen_of(usual).verdict[1]


def test_a_design_under_another_policy_is_set_beside_the_policy_of_today():
    today = campus("permits")
    vary = {"policy.booking_fee": (0, 5), "lots.deck.fee": (0, 5)}
    best = pp.optimize(today.scenario, "social_cost", "gradient", vary=vary, budget=5, starts=1, verify=False)
    gain = today.quantity("social_cost") - best.value
    assert best.over_given.social_welfare == pytest.approx(gain, abs=0.01)
    assert f"it loses {-gain:.0f} EUR" in screen_of(best).verdict[0]
    assert any("as given, but under 'booking'" in notice for notice in best.notices)


def test_a_target_out_of_reach_is_not_called_met():
    priced = pp.price_for_occupancy(campus("permits").scenario, 0.6, {"lots.kerb.fee": (0, 1)}, verify=False)
    assert "cannot reach the target" in view_of(priced).text()
    assert any("fuller even at the highest fee" in notice for notice in priced.notices)
