"""What each lot charges, on the map."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from parkpermit.experiments.reports import palette
from parkpermit.experiments.reports.geography import geography_of
from parkpermit.experiments.reports.names import lot_labels
from parkpermit.experiments.reports.periods import chosen_period, first_hour_fees, in_period
from parkpermit.experiments.reports.plots import maps, style
from parkpermit.experiments.reports.plots.labels import Labels
from parkpermit.experiments.reports.plots.sheet import Sheet
from parkpermit.experiments.reports.plots.style import literal, styled

if TYPE_CHECKING:
    from parkpermit.solvers import Result

_MOST_LOTS_NAMED = 10


@styled()
def fee_map(
    result: "Result", ax: Axes | None = None, *, period: str | None = None, whole: bool = False
) -> Axes:
    """Lots by the fee for a first hour, as large as their spaces. The busiest that charge are named.

    Args:
        result: The equilibrium to draw.
        ax: Where to draw. By default a new figure.
        period: The period to show. By default, that in which most cars are parked.
        whole: Show the whole network, and not only the study area.
    """
    scenario, number = result.scenario, chosen_period([result], period)
    sheet, fees = Sheet(geography_of(scenario), ax, whole), first_hour_fees(result)
    roads = np.flatnonzero(sheet.in_view & (scenario.links["mode"] == "road"))
    sheet.links(roads, colors=style.LIGHT_GREY, linewidths=max(0.7 * sheet.fineness, 0.3))
    scale = palette.fee_scale(fees, style.in_money("Fee for a first hour", scenario))
    lots = in_period(result, "lots", number).assign(fee=fees[number])
    maps.draw_lots(sheet, lots, scenario.day.spaces[number], "fee", scale)
    maps.colour_bar(sheet.ax.inset_axes((1.02, 0.2, 0.022, 0.6)), scale, "vertical")
    sheet.legend()

    points, names = sheet.geography.positions.at(lots["lot"]), lot_labels(scenario).to_numpy()
    labels = Labels(sheet.ax, points, sheet.legends)
    charging = lots[sheet.shows(points) & (lots["fee"].abs() > 0)]
    for row in charging.nlargest(_MOST_LOTS_NAMED, "present").index:
        labels.add(f"{literal(names[row], 40)}: {fees[number, row]:,.2f}", points[row])
    return sheet.ax
