"""Draws docs/images/ from the folder that run_experiments.py wrote.

python tools/draw_docs_images.py results
"""

import sys
from io import BytesIO
from pathlib import Path

from PIL import Image

from parkpermit.experiments.reports import figures, plots
from parkpermit.experiments.reports.plots import maps, style
from parkpermit.scenarios import load
from parkpermit.solvers import solve
from parkpermit.surrogate import optimize

IMAGES = Path(__file__).parents[1] / "docs/images"
FROM_THE_STUDY = {"district": "figure2", "searches": "figure3", "policies": "figure4", "permits": "figure5"}


@style.styled()
def overview() -> bytes:
    scenario = load("yu2025")
    rotating = scenario.with_settings({"equity.sharing": "rotating"})
    curves = {
        "No sharing": solve(scenario.with_settings({"policy.kind": "none"})),
        "Fairest fixed": optimize(scenario, method="exchange").result,
        "Fairest rotating": optimize(rotating, method="exchange").result,
    }
    figure = figures.new_figure("", 7.6, 2.9)
    left, right = (half.subplots() for half in figure.subfigures(1, 2, width_ratios=(1.65, 1)))
    plots.network_map(solve(scenario), left, key=False).set_title(
        "Roads and lots under permits (yu2025, a reconstruction)"
    )
    maps.load_key(
        [left], location="bottom", shrink=0.6, aspect=35, pad=0.0, label="Volume / capacity, or occupancy"
    )
    plots.lorenz_curves(curves, right).set_title("Who bears the cost")
    right.set_xlabel("Share of internal people")
    return figures.picture(figure, "png")


def shrink(source: Path | BytesIO, name: str, width: int = 1300) -> None:
    image = Image.open(source).convert("RGB")
    image.thumbnail((width, width), Image.Resampling.LANCZOS)
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    shrink(BytesIO(overview()), "overview")
    for image_name, figure_name in FROM_THE_STUDY.items():
        shrink(Path(sys.argv[1], "figures", f"{figure_name}.png"), image_name)
