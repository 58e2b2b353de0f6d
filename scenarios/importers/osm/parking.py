"""The inventory of parking: OpenStreetMap's car parks and kerbs, as the rows of parking.csv."""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import shapely

from parkpermit.scenarios.importers.geometry import on_plane
from parkpermit.scenarios.importers.osm.carriageways import ROAD_CLASSES
from parkpermit.scenarios.importers.osm.conditions import Hours
from parkpermit.scenarios.importers.osm.drawings import Plane, distinct_lots
from parkpermit.scenarios.importers.osm.files import Extract, Way
from parkpermit.scenarios.importers.osm.kerbs import kerb_lots
from parkpermit.scenarios.importers.osm.sizing import sized_lots
from parkpermit.scenarios.importers.osm.summary import Doubt, Summary
from parkpermit.scenarios.importers.osm.terms import Lot
from parkpermit.scenarios.reading.cells import clean_name

COLUMNS = ["lot", "kind", "spaces", "spaces_from", "osm_id", "lon", "lat", "fee", "search_minutes"]
COLUMNS += ["access", "paid", "charge", "parking", "estimate", "osm_type", "label", "maxstay", "park_ride"]
COLUMNS += ["reserved_spaces", "disabled_spaces", "charging_spaces", "check"]
_COUNTS = ["spaces", "estimate", "reserved_spaces", "disabled_spaces", "charging_spaces"]
_SEARCH_MINUTES = {"booked": 1.0, "street": 1.0, "garage": 2.0}  # to park and leave the lot when it is empty
_STREET_WITHIN = 200.0  # metres from a lot that it names


def parking_table(
    extract: Extract, centre: np.ndarray, fee: float | None, hours: Hours, summary: Summary
) -> pd.DataFrame:
    """`fee` is for the public lots that the map calls paid, without saying how much."""
    plane = partial(on_plane, centre=centre)
    drawings = distinct_lots(extract.parking, plane, summary)
    found = [*sized_lots(drawings, hours), *kerb_lots(extract.ways, drawings, plane, hours, summary)]
    lots = []
    for lot in found:
        all_reserved = lot.reserved and round(lot.spaces - sum(lot.reserved.values())) <= 0
        if lot.terms.closed or (all_reserved and lot.spaces_from in ("tag", "bays")):
            summary.note(Doubt.CLOSED, lot.spaces, f"{lot.osm_type} {lot.osm_id}")
        elif round(lot.spaces) > 0 or lot.spaces_from == "tag":
            lots.append(lot)
    names = _numbered(
        [f"{clean_name(lot.name) or _noun(lot, 'car park')} {lot.osm_id}" for lot in lots], "{}-{}"
    )
    labels = _labels(lots, names, extract.ways, plane)
    rows = [_row(lot, name, fee, summary) for lot, name in zip(lots, names, strict=True)]
    table = pd.DataFrame(rows, columns=COLUMNS).assign(label=pd.Series(labels, dtype=str))
    table = table.astype(dict.fromkeys(_COUNTS, "Int64") | {"fee": float, "maxstay": float})
    return table.round({"lon": 7, "lat": 7})


def _row(lot: Lot, name: str, usual_fee: float | None, summary: Summary) -> dict[str, object]:
    terms, reserved = lot.terms, sum(lot.reserved.values())
    kind = "booked" if terms.booked else "garage" if lot.is_garage else "street"
    spaces = max(round(lot.spaces - reserved), 0)
    fee = terms.fee
    doubts = lot.doubts | terms.doubts
    if not terms.booked and fee is None:
        fee = usual_fee if terms.paid else None
        if fee is None:
            doubts.add(Doubt.NO_AMOUNT if terms.paid else Doubt.NO_FEE)
    for doubt in doubts:
        summary.note(doubt, spaces, name)
    if reserved:
        summary.note(Doubt.RESERVED, reserved, name)
    return {
        "lot": name,
        "kind": kind,
        "spaces": spaces,
        "fee": fee,
        "search_minutes": _SEARCH_MINUTES[kind],
        "estimate": max(round(lot.estimate - reserved), 0),
        "reserved_spaces": round(reserved),
        "disabled_spaces": round(lot.reserved.get("disabled", 0)),
        "charging_spaces": round(lot.reserved.get("charging", 0)),
        "check": "; ".join(doubt.words for doubt in Doubt if doubt in doubts and doubt.words),
        **{key: getattr(lot, key) for key in ("spaces_from", "osm_id", "osm_type", "lon", "lat", "parking")},
        **{key: getattr(terms, key) for key in ("access", "paid", "charge", "maxstay", "park_ride")},
    }


def _noun(lot: Lot, for_garages: str) -> str:
    return "kerb" if lot.parking == "kerb" else for_garages if lot.is_garage else "car park"


def _numbered(names: list[str], pattern: str) -> list[str]:
    """With a number on each name that came before."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(pattern.format(name, seen[name]) if seen[name] > 1 else name)
    return numbered


def _is_street(way: Way) -> bool:
    return way.tags.get("highway") in (*ROAD_CLASSES, "pedestrian")


def _labels(lots: list[Lot], names: list[str], ways: list[Way], plane: Plane) -> list[str]:
    """A lot's name, or else its street's. Of lots that share one, the largest has no number."""
    streets = [run for way in ways if "name" in way.tags and _is_street(way) for run in way.runs()]
    nearest: dict[int, int] = {}
    if streets and lots:
        points = plane(np.concatenate([street.lonlat for street in streets]))
        of_street = np.repeat(np.arange(len(streets)), [len(street.nodes) for street in streets])
        tree = shapely.STRtree(shapely.linestrings(points, indices=of_street))
        places = shapely.points(plane(np.array([(lot.lon, lot.lat) for lot in lots])))
        nearest = dict(tree.query_nearest(places, _STREET_WITHIN, all_matches=False).T.tolist())
    by_size, labels = sorted(range(len(lots)), key=lambda at: -lots[at].spaces), []
    for at in by_size:
        lot = lots[at]
        street = lot.street or (streets[nearest[at]].tags["name"] if at in nearest else "")
        by_street = f"{street} {_noun(lot, 'garage')}" if street else names[at]
        labels.append(clean_name(lot.name) or clean_name(by_street))
    label_of = dict(zip(by_size, _numbered(labels, "{} ({})"), strict=True))
    return [label_of[at] for at in range(len(lots))]
