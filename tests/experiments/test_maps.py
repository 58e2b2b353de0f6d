"""Maps on paper, as GeoJSON and in a browser, on a synthetic town whose distances are known."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from parkpermit import InputError, compare, solve
from parkpermit.experiments.reports import contents, plots
from parkpermit.experiments.reports.geojson import write_beside_tables, write_geojson
from parkpermit.experiments.reports.web_map import write_map
from tests.cases import DATA, case, expected
from tests.experiments.awkward import NODES, TITLE, awkward

# Metres east and north of 10 E, 60 N, where a degree is 55,800 m east and 111,412 m north (WGS 84).
PLACES = {
    "home": (-9000, 0),
    "stop": (-8800, 300),
    "a": (0, 0),
    "b": (400, 0),
    "c": (400, 300),
    "staff": (100, 200),
    "kerb": (300, -100),
    "deck": (700, 200),
    "far": (5000, 3000),
    "centre": (250, 330),
    "office": (250, 150),
    "shop": (500, -60),
}
CREDIT = "© Somebody's survey"


def lonlat(east, north):
    return [10 + east / 55_800, 60 + north / 111_412]


@pytest.fixture(scope="module")
def town():
    corner = case("corner", credit=CREDIT)
    nodes = pd.DataFrame([(name, *lonlat(*PLACES[name])) for name in corner.nodes["node"]])
    links = corner.links.assign(name="", geometry="")
    bent = ", ".join("{} {}".format(*lonlat(*at)) for at in [(0, 0), (200, -60), (400, 0)])
    both_ways = links["from"].isin(["a", "b"]) & links["to"].isin(["a", "b"])
    links.loc[both_ways, ["name", "geometry"]] = "High Street", f"LINESTRING ({bent})"
    return corner.replace(nodes=nodes.set_axis(["node", "x", "y"], axis=1), links=links)


@pytest.fixture(scope="module")
def compared(town):
    return compare(town, "reduced")


def drawn(result, **how):
    ax = plots.network_map(result, Figure((7, 5)).subplots(), **how)
    ax.figure.draw_without_rendering()
    return ax


def scale_bars(ax):
    return [child for child in ax.get_children() if isinstance(child, AnchoredSizeBar)]


def test_the_map_names_what_a_planner_looks_for(compared):
    result = compared.results["none"]
    texts = [text.get_text() for text in drawn(result).texts]
    street = result.links["vc"][result.scenario.links["name"] == "High Street"].max()
    overflow = expected("corner", "none")["parked"]["far"]
    assert {"office", CREDIT, f"High Street {street:.2f}"} <= set(texts)
    assert f"{overflow:.0f} cars in overflow lots beyond this map" in texts


def test_no_name_covers_another(compared):
    boxes = [text.get_bbox_patch().get_window_extent() for text in drawn(compared.results["permits"]).texts]
    assert len(boxes) > 5
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


@pytest.mark.parametrize(("whole", "least", "most"), [(False, 600, 900), (True, 14_000, 17_000)])
def test_the_scale_bar_is_true_and_the_study_area_fills_the_map(compared, whole, least, most):
    ax = drawn(compared.results["none"], whole=whole)
    (bar,) = scale_bars(ax)
    number, unit = bar.txt_label.get_text().split()
    metres = float(number) * {"m": 1, "km": 1000}[unit] / bar.size_bar.get_children()[0].get_width()
    (star,) = (marks for marks in ax.collections if marks.get_label() == "Destination")
    (deck,) = (t.xy for t in ax.texts if t.get_text() == "deck")
    assert (deck - star.get_offsets()[0].data).tolist() == pytest.approx(
        np.array([450, 50]) / metres, rel=0.01
    )
    assert least < np.ptp(ax.get_xlim()) * metres < most


def test_kilometres_are_not_taken_for_degrees(town, tmp_path):
    nodes = town.nodes.assign(x=[PLACES[n][0] / 4000 for n in town.nodes["node"]], y=0.5)
    links = town.links.assign(minutes=town.links["minutes"] / 4)
    result = solve(town.replace(nodes=nodes, links=links), "reduced")
    assert not scale_bars(drawn(result))
    with pytest.raises(InputError, match="longitudes and latitudes"):
        write_geojson(result, tmp_path)


def test_congested_roads_are_listed_by_street(compared):
    roads = contents.roads_table(compared.results["none"]).frame.set_index(["from", "to"])["road"]
    assert (roads == "High Street").sum() == 1
    assert roads["home", "a"] == "off High Street"


def test_geojson_holds_the_tables_at_their_places(compared, tmp_path):
    write_beside_tables(compared.results, tmp_path)
    links, lots = (
        json.loads((tmp_path / f"booking/{n}.geojson").read_text("utf-8")) for n in ("links", "lots")
    )
    want = expected("corner", "booking")
    assert (links["type"], lots["attribution"]) == ("FeatureCollection", CREDIT)
    assert [f["properties"]["flow"] for f in links["features"]] == pytest.approx(want["link_flows"], abs=0.01)
    for feature in lots["features"]:
        lot = feature["properties"]["lot"]
        assert feature["geometry"] == {"type": "Point", "coordinates": pytest.approx(lonlat(*PLACES[lot]))}
        assert feature["properties"]["parked"] == pytest.approx(want["parked"][lot], abs=0.01)
    for feature in links["features"]:
        line, link = feature["geometry"]["coordinates"], feature["properties"]
        assert line[0] + line[-1] == pytest.approx(
            lonlat(*PLACES[link["from"]]) + lonlat(*PLACES[link["to"]])
        )
        assert len(line) == (3 if link["name"] else 2)


def test_geojson_guesses_no_place(town, tmp_path):
    write_geojson(solve(town.replace(nodes=town.nodes.query("node != 'far'")), "reduced"), tmp_path)
    lots = json.loads((tmp_path / "lots.geojson").read_text("utf-8"))["features"]
    assert [f["properties"]["lot"] for f in lots if f["geometry"] is None] == ["far"]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as running:
        yield running.chromium.launch(executable_path=chromium)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a result's map with no network, and fails if the page asks for anything or has an error."""
    faults, context = [], browser.new_context(offline=True, viewport={"width": 1100, "height": 700})
    page, path = context.new_page(), tmp_path / "map.html"
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))

    def open_map(found, **how):
        write_map(found, path, **how)
        page.goto(path.as_uri())
        return page

    yield open_map
    context.close()
    assert not faults


def where(page, lot):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    box = page.locator(".lot", has_text=lot).bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def figures(page, label):
    return page.locator("#figures tr", has_text=label).first.locator("td").all_inner_texts()


def test_the_page_pans_and_zooms_and_its_scale_bar_stays_true(opened, compared):
    page = opened(compared)

    def apart():
        pixels = np.linalg.norm(where(page, "deck") - where(page, "staff"))
        number, unit = page.inner_text("#scale").split()
        metres = float(number) * {"m": 1, "km": 1000}[unit] / page.locator("#scale").bounding_box()["width"]
        assert pixels * metres == pytest.approx(600, rel=0.01)
        return pixels

    start, first = where(page, "kerb"), apart()
    page.mouse.move(500, 300)
    page.mouse.down()
    page.mouse.move(420, 260, steps=3)
    page.mouse.up()
    assert where(page, "kerb") == pytest.approx(start - (80, 40), abs=1)
    assert page.is_hidden("#figures")
    page.mouse.move(*(start - (80, 40)))
    page.mouse.wheel(0, -250)
    page.wait_for_function("() => view.scale > 1.5 * fitting(data.area)")
    assert apart() > 1.5 * first
    assert where(page, "kerb") == pytest.approx(start - (80, 40), abs=2)
    page.click("#whole")
    assert apart() < first / 5
    page.click("#area")
    page.press("#map", "ArrowLeft")
    assert where(page, "kerb") == pytest.approx(start - (-80, 0), abs=1)
    assert page.inner_text("#footnote") == CREDIT


def test_a_click_shows_a_lots_figures_under_each_policy(opened, compared):
    page = opened(compared)
    page.mouse.click(*where(page, "staff"))
    parked = [expected("corner", policy)["parked"]["staff"] for policy in compared.results]
    assert page.inner_text("#figures h2") == "staff"
    assert "Booked lot, 110 spaces" in page.inner_text("#figures")
    assert figures(page, "Occupancy") == [f"{cars / 110:.3f}" for cars in parked]
    full = page.locator(".lot", has_text="staff").get_attribute("fill")
    page.select_option("#result", "No sharing")
    assert page.locator(".lot", has_text="staff").get_attribute("fill") != full


def test_the_page_colours_lots_by_their_fees(opened, compared):
    page = opened(compared)
    page.select_option("#paint", "first_hour")
    fees = compared.scenario.lots.set_index("lot")["fee"]
    fills = [
        page.locator(".lot", has_text=lot).get_attribute("fill") for lot in (fees.idxmin(), fees.idxmax())
    ]
    assert fills == ["rgb(255,255,229)", "rgb(0,54,32)"]
    assert page.is_visible("#scale-first_hour") and page.is_hidden("#scale-occupancy")


def test_a_click_on_a_bent_street_shows_its_figures(opened, compared):
    page = opened(compared)
    staff = where(page, "staff")
    pixels = np.linalg.norm(where(page, "deck") - staff) / 600
    page.mouse.click(*(staff + pixels * np.array([100, 260]) - (0, -2)))
    links = compared.scenario.links
    (row,) = links.index[(links["from"] == "a") & (links["to"] == "b")]
    assert page.inner_text("#figures h2") == "High Street"
    assert figures(page, "Cars") == [
        f"{expected('corner', p)['link_flows'][row]:.1f}" for p in compared.results
    ]


def test_names_stay_text_on_a_schematic_map(opened):
    page = opened(solve(awkward(), "reduced"))
    page.fill("#find", "停车")
    page.press("#find", "Enter")
    assert (page.inner_text("h1"), page.inner_text("#figures h2")) == (TITLE, NODES["deck"])
    assert (page.locator("b").count(), page.locator("script").count()) == (0, 2)
    assert page.is_hidden("#scale")


def test_the_page_shows_the_day(opened):
    page = opened(solve(case("block"), "reduced"), period="midday")
    page.mouse.click(*where(page, "deck"))
    runs = json.loads((DATA / "block/expected-extensions.json").read_text())
    (want,) = (run["periods"] for run in runs if run["set"] == {"policy.kind": "permits"})
    assert figures(page, "Cars present") == [f"{want['midday']['present'][3]:.1f}"]
    assert figures(page, "morning") == [f"{want['morning']['present'][3] / 45:.3f}"]
    page.select_option("#period", "evening")
    assert "Garage, closed" in page.inner_text("#figures")
