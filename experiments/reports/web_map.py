"""map.html: one file that pans, zooms and shows a lot's or a road's figures. It fetches nothing."""

import hashlib
from base64 import b64encode
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from parkpermit import storage
from parkpermit.errors import InputError
from parkpermit.experiments.reports import palette
from parkpermit.experiments.reports.contents import with_currency
from parkpermit.experiments.reports.geography import geography_of
from parkpermit.experiments.reports.kinds import view_of
from parkpermit.experiments.reports.names import kind_names, lot_labels
from parkpermit.experiments.reports.periods import chosen_period, first_hour_fees, in_period
from parkpermit.experiments.reports.templating import filled_in, source_of
from parkpermit.models.arrays import Floats

if TYPE_CHECKING:
    from parkpermit.solvers import Result

_STEPS_ACROSS = 200_000  # coordinates are whole numbers, which keeps the file small
# A column's label, its decimals, and whether it is money.
_FIGURES = {
    "lots": {
        "occupancy": ("Occupancy", 3, False),
        "present": ("Cars present", 1, False),
        "parked": ("Cars arriving", 1, False),
        "search_minutes": ("Search, minutes", 2, False),
        "shadow_price": ("Shadow price", 2, True),
        "toll": ("Toll", 2, True),
        "first_hour": ("Fee for a first hour", 2, True),
    },
    "links": {
        "vc": ("Volume / capacity", 3, False),
        "flow": ("Cars", 1, False),
        "minutes": ("Minutes", 2, False),
        "toll": ("Toll", 2, True),
    },
}


def write_map(found: object, path: str | PathLike[str], period: str | None = None) -> None:
    """Writes a map to pan and zoom as one HTML file.

    Args:
        found: What `solve`, `compare` or `optimize` returns.
        path: The file to write.
        period: The period that it opens on. By default, that in which most cars are parked.
    """
    view = view_of(found)
    if not (results := view.mapped()):
        raise InputError(f"A {type(found).__name__} has no map; give one equilibrium, or a comparison")
    script = source_of("map.js")
    page = filled_in(
        "map.html",
        title=view.title(),
        data=_data(results, period),
        script=script,
        script_hash=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    storage.write_text(Path(path), page)


def _data(results: Mapping[str, "Result"], period: str | None) -> dict[str, Any]:
    scenario = next(iter(results.values())).scenario
    geography, links, lots = geography_of(scenario), scenario.links, scenario.lots
    positions, roads = geography.positions, np.flatnonzero(links["mode"] == "road")
    step = max(np.ptp(geography.whole, axis=0).max(), 1e-9) / _STEPS_ACROSS

    def placed(points: Floats) -> list[Any]:
        """As on a screen, where y runs downward."""
        return np.rint((points - geography.whole[0]) * (1, -1) / step).astype(int).tolist()

    shown = {
        table: [
            name for name in figures if any(name in _in_period(one, table, 0) for one in results.values())
        ]
        for table, figures in _FIGURES.items()
    }
    labels = {
        table: {
            name: [with_currency(label, scenario) if money else label, decimals]
            for name, (label, decimals, money) in figures.items()
            if name in shown[table]
        }
        for table, figures in _FIGURES.items()
    }
    fees = np.array([first_hour_fees(one) for one in results.values()])
    markers = palette.lot_markers(scenario)
    return {
        "area": placed(geography.study_area),
        "whole": placed(geography.whole),
        "metres": positions.metres and positions.metres * step,
        "footnote": geography.footnote,
        "currency": scenario.settings.currency or "",
        "scales": {
            "links": palette.ROADS._asdict(),
            "occupancy": palette.LOTS._asdict(),
            "first_hour": palette.fee_scale(fees, with_currency("Fee for a first hour", scenario))._asdict(),
        },
        "periods": scenario.day.names,
        "hours": scenario.day.hours.tolist(),
        "period": chosen_period(results.values(), period),
        "labels": labels,
        "kinds": {kind: [name, markers[kind]] for kind, name in kind_names(scenario).items()},
        "links": {
            "line": [placed(geography.lines[link]) for link in roads],
            "street": geography.streets[roads].tolist(),
            **{end: links[end].to_numpy()[roads].tolist() for end in ("from", "to")},
        },
        "lots": {
            "name": lot_labels(scenario).tolist(),
            "kind": lots["kind"].tolist(),
            "at": placed(positions.at(lots["lot"])),
        },
        "places": [
            {"name": name, "at": at, "destination": names is geography.destinations}
            for names in (geography.destinations, geography.origins)
            for name, at in zip(names, placed(positions.at(names)), strict=True)
        ],
        "results": [
            {"name": label, "periods": [_figures(one, at, roads) for at in range(len(scenario.day.names))]}
            for label, one in results.items()
        ],
        "result": next((at for at, one in enumerate(results.values()) if one.policy == "permits"), 0),
    }


def _in_period(result: "Result", table: str, period: int) -> pd.DataFrame:
    frame = in_period(result, table, period)
    return frame.assign(first_hour=first_hour_fees(result)[period]) if table == "lots" else frame


def _figures(result: "Result", period: int, roads: np.ndarray) -> dict[str, Any]:
    frames = {
        "lots": _in_period(result, "lots", period),
        "links": in_period(result, "links", period).iloc[roads],
    }
    figures = {
        table: {
            name: _rounded(frame[name], _FIGURES[table][name][1]) for name in _FIGURES[table] if name in frame
        }
        for table, frame in frames.items()
    }
    day = result.scenario.day
    inputs = {"spaces": day.spaces[period], "fee": result.scenario.column("lots", "fee")}
    inputs["hourly_fee"] = day.hourly_fee[period]
    figures["lots"] |= {name: _rounded(values, 2) for name, values in inputs.items()}
    return figures


def _rounded(values: ArrayLike, decimals: int) -> list[float | None]:
    numbers = np.asarray(values, float)
    return [
        round(n, decimals) or 0 if ok else None
        for n, ok in zip(numbers.tolist(), np.isfinite(numbers), strict=True)
    ]
