"""The network as it is given, before any solve."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from parkpermit.experiments.reports import palette
from parkpermit.experiments.reports.geography import geography_of
from parkpermit.experiments.reports.names import kind_names, lot_labels
from parkpermit.experiments.reports.plots import style
from parkpermit.experiments.reports.plots.labels import Labels
from parkpermit.experiments.reports.plots.sheet import Sheet
from parkpermit.experiments.reports.plots.style import literal, styled
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.permits import internal_rows

_KIND_COLOURS = {"booked": style.GREEN, "street": style.ORANGE, "garage": style.RED, "overflow": style.GREY}
_MOST_LABELS, _MOST_DESTINATIONS_NAMED = 45, 12


@styled()
def district_map(scenario: Scenario, ax: Axes | None = None, *, whole: bool = False) -> Axes:
    """Roads, transit, lots, origins and destinations, named where they are few.

    Args:
        scenario: The scenario to draw.
        ax: Where to draw. By default a new figure.
        whole: Show the whole network, and not only the study area.
    """
    sheet = Sheet(geography_of(scenario), ax, whole)
    links, lots, demand, positions = scenario.links, scenario.lots, scenario.demand, sheet.geography.positions
    modes = links["mode"].where(sheet.in_view)
    if not sheet.zoomed:
        walks: dict[str, Any] = {"colors": "#D0D0D0", "linewidths": 0.5 * sheet.fineness, "zorder": 0}
        sheet.links(np.flatnonzero(modes == "walk"), "Walk", **walks)
        for number, mode in enumerate(sorted(set(modes.dropna()) - {"road", "walk", "transit"}), 2):
            look = {"colors": style.series(number)["color"], "linewidths": 0.6 * sheet.fineness, "zorder": 0}
            sheet.links(np.flatnonzero(modes == mode), literal(mode.capitalize()), linestyles=":", **look)
    sheet.links(
        np.flatnonzero(modes == "road"), "Road", colors="#888888", linewidths=max(sheet.fineness, 0.25)
    )
    if sheet.transit(1.5 * sheet.fineness):
        stops = positions.at(
            pd.concat([links[end][modes == "transit"] for end in ("from", "to")]).drop_duplicates()
        )
        sheet.marks(
            stops, "Stop", "o", 14 * sheet.fineness, "white", edgecolors=style.BLUE, linewidths=1, zorder=2
        )

    sites = demand.loc[internal_rows(demand, scenario.settings), "destination"]
    others = demand.loc[~demand["destination"].isin(sites), "destination"]
    kinds: list[tuple[Any, ...]] = [
        (sites, "Destination of internal people", "*", style.BLUE),
        (others, "Other destination", "*", "white"),
        (demand["origin"], "Origin", "^", "black"),
    ]
    markers = palette.lot_markers(scenario)
    for kind, words in kind_names(scenario).items():
        colour = _KIND_COLOURS.get(kind, style.PURPLE)
        kinds.append((lots.loc[lots["kind"] == kind, "lot"], literal(words), markers[kind], colour))
    kinds = [(names[sheet.shows(positions.at(names))].drop_duplicates(), *look) for names, *look in kinds]
    named = pd.concat([names for names, *_ in kinds]).drop_duplicates()
    size = 30 * min(1.0, _MOST_LABELS / max(len(named), 1)) ** 0.7
    for names, label, marker, colour in kinds:
        if len(names):
            star = marker == "*"
            own = 78 * min(1.0, _MOST_LABELS / len(names)) ** 0.7 if star else size
            sheet.marks(positions.at(names), label, marker, own, colour, zorder=3.5 if star else 3)
    sheet.legend()
    of_lots = lot_labels(scenario)
    labels = Labels(sheet.ax, positions.at(named), sheet.legends)
    if len(named) > _MOST_LABELS:
        named = sheet.geography.destinations[:_MOST_DESTINATIONS_NAMED]
    for name, point in zip(named, positions.at(named), strict=True):
        labels.add(literal(of_lots.get(name, name), 24), point)
    return sheet.ax
