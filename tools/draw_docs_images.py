"""Draws docs/images/. It needs Playwright and Chromium.

python tools/draw_docs_images.py [RESULTS]

Given the folder that run_experiments.py wrote, it also takes the study's figures from there.
"""

import shutil
import sys
import tempfile
from io import BytesIO
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

from parkpermit import compare, load, optimize, solve, sweep
from parkpermit.experiments.report import write_map, write_report
from parkpermit.experiments.reports import figures, palette, plots
from parkpermit.experiments.reports.kinds import view_of
from parkpermit.experiments.reports.plots import maps, style

IMAGES = Path(__file__).parents[1] / "docs/images"
FROM_THE_STUDY = {"searches": "figure3", "permits": "figure5"}


@style.styled()
def overview() -> Figure:
    scenario = load("yu2025")
    rotating = scenario.with_settings({"equity.sharing": "rotating"})
    curves = {
        "No sharing": solve(scenario.with_settings({"policy.kind": "none"}), "reduced"),
        "Fairest fixed": optimize(scenario, method="exchange", verify=False).result,
        "Fairest rotating": optimize(rotating, method="exchange", verify=False).result,
    }
    figure = figures.new_figure("", 7.6, 2.9)
    left, right = (half.subplots() for half in figure.subfigures(1, 2, width_ratios=(1.65, 1)))
    plots.network_map(solve(scenario, "reduced"), left, key=False).set_title(
        "Roads and lots under permits (yu2025, a reconstruction)"
    )
    for scale, start in ((palette.ROADS, 0.06), (palette.LOTS, 0.54)):
        maps.colour_bar(left.inset_axes((start, -0.06, 0.4, 0.04)), scale, "horizontal")
    plots.lorenz_curves(curves, right).set_title("Who bears the cost")
    right.set_xlabel("Share of internal people")
    return figure


def in_a_browser(found: object, lot: str) -> BytesIO:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        write_map(found, Path(folder, "map.html"))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1300, "height": 760})
        page.goto(Path(folder, "map.html").as_uri())
        page.fill("#find", lot)
        page.press("#find", "Enter")
        page.locator("#map").focus()
        page.press("#map", "-")
        page.wait_for_timeout(300)
        return BytesIO(page.screenshot())


def first_screen(found: object) -> BytesIO:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        write_report(found, Path(folder, "report.html"))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1140, "height": 1200})
        page.goto(Path(folder, "report.html").as_uri())
        box = page.locator("#first-screen").bounding_box()
        assert box is not None
        page.set_viewport_size({"width": 1140, "height": round(box["y"] + box["height"]) + 10})
        return BytesIO(page.screenshot())


def of_the_tutorial() -> None:
    study = load("newport", {"policy.baseline": "assigned", "policy.holders_may_cruise": True})
    today = study.with_settings({"policy.kind": "assigned"})
    compared = compare(study, "reduced", policies=["assigned", "permits"])
    shrink(first_screen(compared), "first-screen")
    shrink(figures.difference_maps_figure(view_of(compared.results["permits"]).mapped()), "differences", 1000)
    shrink(sweep(study, "policy.permits", range(900, 1601, 100), against=today).plot(), "number-of-permits")


def shrink(source: Path | BytesIO | Figure, name: str, width: int = 1300) -> None:
    file = BytesIO(figures.picture(source, "png")) if isinstance(source, Figure) else source
    image = Image.open(file).convert("RGB")
    image.thumbnail((width, width), Image.Resampling.LANCZOS)
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    district, day = load("yu2025"), compare(load("newport-day"), "reduced")
    of_the_tutorial()
    shrink(overview(), "overview")
    shrink(figures.district_figure(district), "district")
    shrink(figures.maps_figure(view_of(compare(district, "reduced")).mapped()), "policies")
    shrink(figures.maps_figure(view_of(solve(load("newport"), "reduced")).mapped()), "town")
    shrink(figures.day_figure(view_of(day).mapped()), "day")
    shrink(in_a_browser(day, "Kingsway Centre"), "browser")
    for image_name, figure_name in FROM_THE_STUDY.items() if sys.argv[1:] else ():
        shrink(Path(sys.argv[1], "figures", f"{figure_name}.png"), image_name)
