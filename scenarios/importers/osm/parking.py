"""The inventory of parking: OpenStreetMap's car parks and kerbs, with their spaces counted or estimated."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.scenarios.importers.geometry import on_plane, positions
from parkpermit.scenarios.importers.osm import tagging
from parkpermit.scenarios.importers.osm.files import CarPark, Extract, Way
from parkpermit.scenarios.importers.osm.kerbs import kerb_lots
from parkpermit.scenarios.importers.osm.tagging import Row, first, number
from parkpermit.scenarios.reading.cells import clean_name
from parkpermit.scenarios.reading.log import InputLog

COLUMNS = ["lot", "kind", "spaces", "spaces_from", "osm_id", "lon", "lat", "fee", "search_minutes"]
COLUMNS += ["access", "paid", "charge", "parking", "estimate", "osm_type"]
# A bay is 2.5 by 5 metres. A car park has as much again in aisles, and a garage has ramps and columns too.
_SQUARE_METRES = {"bays": 12.5, "surface": 25.0, "garage": 30.0}
_USUAL_LEVELS = {"multi-storey": 4}
_GUESSED_SPACES = {"bays": 5, "surface": 20, "garage": 200}
_SEARCH_MINUTES = {"booked": 1.0, "street": 1.0, "garage": 2.0}  # to park and leave the lot when it is empty
_GARAGES = ("multi-storey", "underground", "rooftop")
_BAYS = (
    "lane",
    "street_side",
    "on_kerb",
    "half_on_kerb",
    "shoulder",
    "layby",
    "carports",
    "garage_boxes",
    "sheds",
)
_SAME_GARAGE_METRES = 300.0


def parking_table(extract: Extract, fee: float | None, log: InputLog) -> pd.DataFrame:
    """`fee` is for the public lots that the map calls paid, without saying how much."""
    usable = [lot for lot in extract.car_parks if tagging.access(tagging.car_access(lot.tags)) != "closed"]
    rows = [*_without_doubles(usable), *kerb_lots(extract.ways)]
    lots = pd.DataFrame(rows, columns=COLUMNS).astype({"fee": float, "spaces": float, "estimate": float})
    lots[["spaces", "estimate"]] = lots[["spaces", "estimate"]].round().astype("Int64")
    lots = lots[(lots["spaces"] > 0) | (lots["spaces_from"] == "tag")].reset_index(drop=True)
    lots["search_minutes"] = lots["kind"].map(_SEARCH_MINUTES)
    lots["lot"] = _names(lots)
    unpriced = (lots["paid"] == "yes") & lots["fee"].isna() & (lots["kind"] != "booked")
    if fee is None:
        advice = "they are free until you fill in `fee`, or give --fee"
        log.note_count(unpriced, f"the map calls {{n}} lot(s) paid without saying how much; {advice}")
    else:
        lots.loc[unpriced, "fee"] = fee
    silent = (lots["paid"] == "") & (lots["kind"] != "booked")
    log.note_count(
        silent,
        "the map says nothing of a fee at {n} public lot(s); they are free until you fill in `fee`",
    )
    counts = ", ".join(f"{count:,} {source}" for source, count in lots["spaces_from"].value_counts().items())
    log.notices.append(
        f"found {len(lots):,} lots with {lots['spaces'].sum():,} spaces (by spaces_from: {counts}); "
        "check the large ones in parking.csv"
        if len(lots)
        else "the map has no parking; list the lots in parking.csv"
    )
    return lots.round({"lon": 7, "lat": 7})


def _names(lots: pd.DataFrame) -> pd.Series:
    """Each ends in the map's id, so that no lot has the name of a junction or of the place that it serves."""
    names = (lots["lot"].map(clean_name).astype(str) + " " + lots["osm_id"].astype(str)).astype(str)
    repeat = names.groupby(names).cumcount()
    return names.where(repeat == 0, names + "-" + (repeat + 1).astype(str))


def _car_park(lot: CarPark) -> Row:
    tags = lot.tags
    building = tags.get("building", "no") != "no"
    levels = number(first(tags, "parking:levels", "levels"))
    form = first(tags, "parking") or ("multi-storey" if tags.get("building") == "parking" else "")
    if not form and tags.get("location") == "underground":
        form = "underground"
    if form == "underground":
        levels = levels or number(first(tags, "building:levels:underground"))
    elif form == "multi-storey" or (building and not form):
        levels = levels or number(first(tags, "building:levels"))
    layout = "garage" if form in _GARAGES or (levels or 1) > 1 else "bays" if form in _BAYS else "surface"
    area = _area(lot)
    estimate: float = _GUESSED_SPACES[layout]
    if area:
        estimate = max(area * (levels or _USUAL_LEVELS.get(form, 1)) / _SQUARE_METRES[layout], 1)
    tagged = number(first(tags, "capacity:motorcar", "capacity:car", "capacity"))
    outline = np.concatenate([way.lonlat[way.present] for way in lot.outer])
    lon, lat = (outline.min(axis=0) + outline.max(axis=0)) / 2
    kind = "garage" if layout == "garage" else "street"
    return tagging.terms(tagging.car_access(tags), first(tags, "fee"), first(tags, "charge"), kind) | {
        "lot": tags.get("name") or "car park",
        "spaces": estimate if tagged is None else tagged,
        "spaces_from": "tag" if tagged is not None else "area" if area else "guess",
        "estimate": estimate,
        "osm_type": lot.type,
        "osm_id": lot.id,
        "lon": lon,
        "lat": lat,
        "parking": form,
    }


def _area(lot: CarPark) -> float:
    """Square metres, or 0 where the outline is a point, open, or cut by the extract's edge."""
    outer, inner = _rings(lot.outer), _rings(lot.inner)
    if not lot.whole or not outer or inner is None:
        return 0.0

    def enclosed(ring: NDArray[np.float64]) -> float:
        x, y = on_plane(ring, ring[0]).T
        return abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2

    return max(sum(map(enclosed, outer)) - sum(map(enclosed, inner)), 0.0)


def _rings(ways: list[Way]) -> list[NDArray[np.float64]] | None:
    """The ways joined end to end, in whatever order and direction they come; None if some do not close."""
    if not all(way.present.all() and len(way.nodes) > 1 for way in ways):
        return None
    lines, rings = [way.lonlat for way in ways], []
    while lines:
        ring = lines.pop()
        while (ring[0] != ring[-1]).any():
            onward = [(at, step) for at, line in enumerate(lines) for step in (1, -1)]
            onward = [(at, step) for at, step in onward if (lines[at][::step][0] == ring[-1]).all()]
            if not onward:
                return None
            ring = np.concatenate([ring, lines.pop(onward[0][0])[:: onward[0][1]]])
        rings.append(ring)
    return rings


def _without_doubles(car_parks: list[CarPark]) -> list[Row]:
    """Mappers often add a node inside an outline, or one with the garage's name at each of its entrances."""
    from scipy.spatial import KDTree

    if not car_parks:
        return []
    rows = [_car_park(lot) for lot in car_parks]
    points = positions([row["lon"] for row in rows], [row["lat"] for row in rows], "degree")
    tree, dropped = KDTree(points), set()
    outlines = {way.id for lot in car_parks if lot.type == "relation" for way in lot.outer}
    for at in reversed(range(len(rows))):
        lot, row = car_parks[at], rows[at]
        if lot.type == "way" and lot.id in outlines:
            dropped.add(at)
        if lot.type != "node":
            continue
        for other in sorted(set(tree.query_ball_point(points[at], _SAME_GARAGE_METRES)) - dropped - {at}):
            twin, kept = car_parks[other], rows[other]
            named = "name" in lot.tags and lot.tags["name"] == twin.tags.get("name")
            alike = row["parking"] == kept["parking"] or not (row["parking"] and kept["parking"])
            one_garage = named and "garage" in (row["kind"], kept["kind"]) and row["spaces_from"] != "tag"
            if alike and (one_garage or _inside(lot.outer[0].lonlat[0], twin)):
                rows[other] = _car_park(
                    CarPark(twin.type, twin.id, {**lot.tags, **twin.tags}, twin.outer, twin.inner, twin.whole)
                )
                dropped.add(at)
                break
    return [row for at, row in enumerate(rows) if at not in dropped]


def _inside(point: NDArray[np.float64], lot: CarPark) -> bool:
    crossings = 0
    for ring in (_rings(lot.outer) or []) + (_rings(lot.inner) or []):
        x, y = (ring - point).T
        spans = (y[:-1] > 0) != (y[1:] > 0)
        crossings += int((spans & ((x[:-1] * y[1:] - x[1:] * y[:-1] > 0) == (y[1:] > y[:-1]))).sum())
    return crossings % 2 == 1
