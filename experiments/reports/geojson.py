"""A result's links and lots as GeoJSON (RFC 7946), for a GIS."""

import json
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from parkpermit import storage
from parkpermit.errors import InputError
from parkpermit.experiments.reports.geography import geography_of
from parkpermit.models.arrays import Floats

if TYPE_CHECKING:
    from parkpermit.solvers import Result

GEOJSON_FORMAT = 1
_DECIMALS = 7  # of a degree: a centimetre


def write_geojson(result: "Result", folder: str | PathLike[str]) -> None:
    """Writes links.geojson and lots.geojson, with a feature for each row of the result's tables.

    Args:
        result: An equilibrium of a scenario whose nodes have longitudes and latitudes.
        folder: Where to write both files, or neither.
    """
    scenario, geography = result.scenario, geography_of(result.scenario)
    if geography.positions.latitude is None:
        raise InputError("GeoJSON needs longitudes and latitudes; give them as x and y in nodes.csv")
    periods, spaces = len(scenario.day.names), scenario.day.spaces.ravel()
    lines = [_geometry("LineString", line) for line in geography.lonlat_lines]
    points = [_geometry("Point", at) for at in geography.coordinates.loc[scenario.lots["lot"]].to_numpy()]
    links = result.links.assign(name=np.tile(geography.streets, periods))
    lots = result.lots.assign(spaces=np.where(np.isfinite(spaces), spaces, np.nan))
    about = {"format": GEOJSON_FORMAT, "scenario": scenario.settings.name, "policy": result.policy}
    about |= {"attribution": geography.credit} if geography.credit else {}
    with storage.staged_folder(Path(folder)) as staging:
        for name, table, shapes in (("links", links, lines), ("lots", lots, points)):
            collection = {
                "type": "FeatureCollection",
                **about,
                "features": _features(table, shapes * periods),
            }
            text = json.dumps(collection, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
            storage.write_text(staging / f"{name}.geojson", text + "\n")


def write_beside_tables(results: Mapping[str, "Result"], folder: Path) -> None:
    """For the results that have longitudes and latitudes. Several get a folder each."""
    by_policy = len({result.policy for result in results.values()}) == len(results)
    for label, result in results.items():
        if geography_of(result.scenario).positions.latitude is not None:
            name = result.policy if by_policy else re.sub(r"\W+", "-", label.lower()).strip("-")
            write_geojson(result, folder / name if len(results) > 1 else folder)


def _geometry(kind: str, lonlat: Floats) -> dict[str, Any] | None:
    """A place that is not given is not guessed."""
    return (
        {"type": kind, "coordinates": lonlat.round(_DECIMALS).tolist()} if np.isfinite(lonlat).all() else None
    )


def _features(table: pd.DataFrame, shapes: list[Any]) -> list[dict[str, Any]]:
    columns = [[None if cell != cell else cell for cell in table[name].tolist()] for name in table]
    return [
        {"type": "Feature", "geometry": shape, "properties": dict(zip(table.columns, row, strict=True))}
        for shape, *row in zip(shapes, *columns, strict=True)
    ]
