import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from scipy.spatial.distance import pdist

from parkpermit.experiments.reports import plots
from parkpermit.experiments.reports.contents import gains
from parkpermit.experiments.reports.positions import positions_of
from parkpermit.scenarios.synthetic import grid_district
from parkpermit.solvers import solve
from tests.cases import case, expected, small


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def result():
    return solve(case("corner"), "reduced")


def test_plot_methods_use_given_axes_and_leave_the_users_settings(result):
    before = dict(mpl.rcParams)
    for method in (result.plot_network, result.plot_lorenz, result.plot_benefits):
        ax = pyplot.subplots()[1]
        assert method(ax) is ax
        assert method().has_data()
    assert {k for k, v in mpl.rcParams.items() if before[k] != v} <= {"backend"}


def test_the_area_under_the_lorenz_curve_gives_the_gini(result):
    people, cost = result.plot_lorenz().lines[0].get_data()
    assert 1 - 2 * np.trapezoid(cost, people) == pytest.approx(
        expected("corner", "permits")["gini"], abs=1e-5
    )


def test_bars_add_up_to_welfare(result):
    widths = [bar.get_width() for bar in result.plot_benefits().patches]
    assert gains(result.classes)["users"] @ widths == pytest.approx(expected("corner", "permits")["welfare"])


def test_a_busier_road_is_darker():
    links = [("a", "b", "road", 1, 100), ("b", "c", "road", 1, 20), ("c", "d", "road", 1, 50)]
    nodes = pd.DataFrame({"node": list("abcd"), "x": [0, 10, 20, 30], "y": 0})
    ax = solve(small(links, [("a", "d", "staff", 20)]).replace(nodes=nodes), "reduced").plot_network()
    (roads,) = (drawn for drawn in ax.collections if isinstance(drawn, LineCollection))
    darkest_first = np.argsort(roads.get_colors()[:, :3].sum(axis=1))
    assert [roads.get_segments()[at][0, 0] for at in darkest_first] == [10, 20, 0]


def test_what_is_undefined_shows_its_reason():
    unshared = solve(case("corner", policy__kind="none", equity__basis="benefit"), "reduced")
    assert "mean benefit is zero" in unshared.plot_lorenz().texts[0].get_text().replace("\n", " ")
    assert "Nobody gains" in unshared.plot_benefits().texts[0].get_text()
    traffic = solve(small([("a", "b", "road", 1)], [("a", "b", "guests", 5)]), "reduced")
    assert "no internal people" in traffic.plot_lorenz().texts[0].get_text().replace("\n", " ")


@pytest.mark.parametrize("side", [6, 40])
def test_a_grid_without_coordinates_is_drawn_as_a_grid(side):
    scenario = grid_district(side, side)
    streets = scenario.links.query("`from`.str.startswith('n') and to.str.startswith('n')")
    positions = positions_of(small(streets.iloc[:, :4].to_numpy().tolist(), [("n0_0", "n1_1", "staff", 1)]))
    corners = scenario.nodes.dropna(subset="x").iloc[::5]
    assert positions.schematic
    assert np.corrcoef(pdist(positions.at(corners["node"])), pdist(corners[["x", "y"]]))[0, 1] > 0.97


def test_missing_coordinates_are_filled_in_and_degrees_keep_their_shape():
    links = [("a", "b", "road", 1), ("b", "c", "road", 1), ("d", "e", "road", 1)]
    nodes = pd.DataFrame({"node": ["a", "c"], "x": [10.7, 10.9], "y": [59.95, 60.05]})
    positions = positions_of(small(links, [("a", "c", "staff", 1)]).replace(nodes=nodes))
    a, b, c = positions.at(pd.Series(list("abc")))
    assert c - a == pytest.approx([0.1, 0.1])  # at 60 degrees north, longitude counts half
    assert b == pytest.approx((a + c) / 2, abs=0.005)
    assert np.isfinite(positions.points).all()


def test_a_large_network_takes_few_artists_and_is_rasterised():
    ax = plots.district_map(grid_district(40, 40, origins=60), whole=True)
    assert len(ax.get_children()) < 40
    assert any(drawn.get_rasterized() for drawn in ax.collections)


def test_a_small_study_area_fills_the_map():
    scenario = case("corner")
    nodes = scenario.nodes.assign(x=range(len(scenario.nodes)), y=0.0)
    nodes.loc[nodes["node"] == "home", ["x", "y"]] = -1000, 1000
    low, high = plots.network_map(solve(scenario.replace(nodes=nodes), "reduced")).get_xlim()
    assert -50 < low < 3 and 6 < high < 50
