"""The colours and marks of maps, on paper and on screen. Scales darken steadily, so they print in grey."""

from typing import NamedTuple


class Scale(NamedTuple):
    """Evenly spaced colours from 0 to `top`. It is the same on every map, so that maps can be compared."""

    label: str
    top: float
    colours: tuple[str, ...]


ROADS = Scale(
    "Volume / capacity of roads",
    1.2,
    ("#D4D4D4", "#E3BE7C", "#EE9A2E", "#E36A1E", "#C52F27", "#8A1140", "#3A0A30"),
)
LOTS = Scale("Occupancy of lots", 1.0, ("#F2F8FD", "#BFDCF0", "#6DB0DA", "#2A78B8", "#0A3470"))
LOT_MARKERS = {"booked": "s", "street": "o", "garage": "D", "overflow": "X"}
