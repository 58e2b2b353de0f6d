"""The colours and marks of maps, on paper and on screen. Scales darken steadily, so they print in grey."""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from parkpermit.experiments.reports.names import kind_names
from parkpermit.scenarios import Scenario


class Scale(NamedTuple):
    """Evenly spaced colours from `bottom` to `top`."""

    label: str
    top: float
    colours: tuple[str, ...]
    bottom: float = 0.0


# These two are the same on every map, so that maps can be compared.
ROADS = Scale(
    "Volume / capacity of roads",
    1.2,
    ("#D4D4D4", "#E3BE7C", "#EE9A2E", "#E36A1E", "#C52F27", "#8A1140", "#3A0A30"),
)
LOTS = Scale("Occupancy of lots", 1.0, ("#F2F8FD", "#BFDCF0", "#6DB0DA", "#2A78B8", "#0A3470"))
_FEES = ("#FFFFE5", "#D9F0A3", "#78C679", "#238443", "#003620")
_MARKERS = {"booked": "s", "street": "o", "garage": "D", "overflow": "X"}


def fee_scale(fees: np.ndarray, label: str) -> Scale:
    known = fees[np.isfinite(fees)]
    return Scale(label, float(known.max(initial=0.0)) or 1.0, _FEES, float(known.min(initial=0.0)))


def lot_markers(scenario: Scenario) -> dict[str, str]:
    """Matplotlib's marker for each kind of lot that the scenario has."""
    spare = cycle("Phv")
    return {kind: _MARKERS.get(kind) or next(spare) for kind in kind_names(scenario)}
