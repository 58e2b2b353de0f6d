import os
import shutil
import subprocess
from base64 import b64decode
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from parkpermit.experiments import compare, sweep
from parkpermit.experiments.reports import figures
from parkpermit.experiments.reports.page import write_report
from parkpermit.experiments.reports.saving import save
from parkpermit.solvers import solve
from parkpermit.surrogate import optimize
from tests.cases import case, edited, expected, small
from tests.experiments.awkward import GROUPS, NODES, TITLE, awkward

KINDS = {
    "solve": lambda: solve(awkward(), "reduced"),
    "compare": lambda: compare(awkward(), "reduced"),
    "optimize": lambda: optimize(awkward(), method="exchange", budget=10, verify=False),
    "sweep": lambda: sweep(awkward(), "policy.permits", [100, 80, 9999], "equity", budget=5, verify=False),
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"

    @property
    def figure_texts(self):
        images = [b64decode(a.split(",")[1]) for a in self.addresses if a.startswith("data:image/svg")]
        texts = (text for image in images for text in ElementTree.fromstring(image).findall(".//{*}text"))
        return "\n".join("".join(text.itertext()) for text in texts)


def page_of(found, folder):
    write_report(found, folder / "report.html")
    return Page((folder / "report.html").read_text("utf-8"))


@pytest.fixture(scope="module", params=KINDS)
def report(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("报告 1")
    return request.param, folder / "report.html", page_of(KINDS[request.param](), folder)


def test_a_report_stands_alone_and_names_stay_text(report):
    kind, _, page = report
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert not page.tags & {"b", "script"}
    assert TITLE in page.text
    assert GROUPS["carless"] in page.figure_texts
    assert GROUPS["car_owner"] in page.figure_texts
    assert "($)" in page.figure_texts
    if kind == "sweep":
        assert "No result for policy.permits=9999" in page.text
    else:
        assert all(name in page.text for name in NODES.values())
    if kind in ("solve", "compare"):
        assert f"\n{expected('corner', 'permits')['permit_price']:.2f}\n" in page.text


def test_a_browser_shows_the_text_and_the_figures(report, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("chromium is not on PATH")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom window-size=1000,4500"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    paths = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={tmp_path / 'page.png'}"]
    command = [browser, *(f"--{flag}" for flag in flags.split()), *paths, report[1].as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True)
    shown = Page(done.stdout)
    assert TITLE in shown.text
    assert {"table", "img"} <= shown.tags
    assert not shown.tags & {"b", "script"}
    pixels = imread(tmp_path / "page.png")[..., :3] * 255
    assert (np.abs(pixels - (0xD5, 0x5E, 0x00)).max(axis=2) < 12).sum() > 30  # only figures use this colour


def test_a_search_does_not_pass_off_the_papers_welfare_as_social_welfare(report):
    kind, _, page = report
    assert ("may rank allocations unlike social welfare" in page.text) == (kind == "optimize")


def test_undefined_quantities_and_failed_policies_show_their_reasons(tmp_path):
    crowded = edited(case("corner", policy__shared_spaces=60), "lots", "lot == 'far'", spaces=20)
    page = page_of(compare(crowded, "reduced"), tmp_path)
    assert "No result for none" in page.text
    assert all(words in page.text for words in ("Welfare of all (CNY); ", "; gini of benefit"))
    assert "There is no verdict on welfare" in page.text
    assert "Reason: the scenario has no equilibrium without sharing" in page.text
    assert "Benefits are undefined" in page.figure_texts


def test_roads_alone_and_a_sweep_over_words_get_a_report(tmp_path):
    traffic = solve(small([("a", "b", "road", 1)], [("a", "b", "guests", 5)]), "reduced")
    assert "there are no internal people" in page_of(traffic, tmp_path).text
    policies = sweep(case("corner"), "policy.kind", ["none", "booking", "permits"])
    assert "none\nbooking\npermits" in page_of(policies, tmp_path).figure_texts


def test_a_sweep_is_drawn_in_order_of_its_values():
    swept = sweep(case("corner"), "policy.permits", [100, 60, 80])
    (ax,) = (ax for ax in swept.plot().axes if ax.get_ylabel() == "Permit price (CNY)")
    permits, prices = ax.lines[0].get_data()
    assert list(permits) == [60, 80, 100]
    assert prices[-1] == pytest.approx(expected("corner", "permits")["permit_price"], abs=1e-3)


def test_files_for_a_manuscript(tmp_path):
    save(solve(awkward(), "reduced"), tmp_path, report=True)
    pdf = (tmp_path / "figures/lorenz.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf
    assert imread(tmp_path / "figures/lorenz.png").shape[1] == pytest.approx(3.5 * 300, rel=0.05)
    assert r"\_a\_b \& 5\%" in (tmp_path / "tables/gains.tex").read_text("utf-8")


def test_a_character_that_no_font_has_is_a_notice(tmp_path, caplog):
    figure = figures.new_figure("")
    figure.text(0, 0, "\U00030000\U0010fffd")
    figures.save_figure(figure, tmp_path / "v1.2")
    assert "No installed font" in caplog.text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["v1.2.pdf", "v1.2.png"]


def test_a_notice_of_one_step_names_it(tmp_path):
    how = {"method": "exchange", "verify": False}
    write_report(
        sweep(case("corner"), "policy.holders_may_cruise", [False, True], "equity", **how), tmp_path / "r"
    )
    page = (tmp_path / "r").read_text("utf-8")
    assert page.count("proven optimal") == page.count("=True: This allocation is proven optimal") == 1
