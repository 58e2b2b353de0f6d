"""How many spaces a lot has: as tagged, or from its area, its length or its bays, or else by a guess."""

import re
from collections import Counter, defaultdict

import numpy as np

from parkpermit.scenarios.importers.osm import passage
from parkpermit.scenarios.importers.osm.conditions import Hours
from parkpermit.scenarios.importers.osm.drawings import GARAGES, Drawing, Role
from parkpermit.scenarios.importers.osm.passage import Access
from parkpermit.scenarios.importers.osm.summary import Doubt
from parkpermit.scenarios.importers.osm.tagging import Tags, first, number
from parkpermit.scenarios.importers.osm.terms import (
    CAR_CAPACITIES,
    RESERVED_FOR,
    Lot,
    reserved_bays,
    terms_of,
)

KERB_METRES = {"parallel": 6.0, "diagonal": 3.2, "perpendicular": 2.5}
AT_THE_KERB = ("lane", "street_side", "on_kerb", "half_on_kerb", "shoulder", "layby")
_BAYS = (*AT_THE_KERB, "carports", "garage_boxes", "sheds")
# A bay is 2.5 by 5 metres. A car park has as much again in aisles, and a garage has ramps and columns too.
_SQUARE_METRES = {"bays": 12.5, "surface": 25.0, "garage": 30.0}
_USUAL_LEVELS = {"multi-storey": 4, "underground": 1}
_GUESSED_SPACES = {"bays": 5, "surface": 20, "garage": 200}
_SMALL_GARAGE_SPACES = 40  # a private one, or one of which the map has only a nameless entrance


def sized_lots(drawings: list[Drawing], hours: Hours) -> list[Lot]:
    lots = [_lot(drawing, hours) for drawing in drawings]
    sites: dict[tuple[int, float], list[Lot]] = defaultdict(list)
    for drawing, lot in zip(drawings, lots, strict=True):
        if drawing.site and (capacity := _capacity(drawing.site.tags)):
            sites[drawing.site.id, capacity].append(lot)
    for (_, capacity), parts in sites.items():
        _share_out(capacity, parts)
    return lots


def _capacity(tags: Tags) -> float | None:
    return number(first(tags, *CAR_CAPACITIES, "capacity"))


def _share_out(capacity: float, parts: list[Lot]) -> None:
    """What a site's counted lots leave of its capacity goes to the others, by their size."""
    uncounted = [lot for lot in parts if lot.spaces_from != "tag"]
    rest = capacity - sum(lot.spaces for lot in parts if lot.spaces_from == "tag")
    if rest > 0 and uncounted:
        factor = rest / sum(lot.spaces for lot in uncounted)
        for lot in uncounted:
            lot.spaces, lot.spaces_from = lot.spaces * factor, "tag"
            lot.doubts -= {Doubt.AREA, Doubt.LENGTH, Doubt.GUESS, Doubt.LEVELS}
    elif rest:
        for lot in parts:
            lot.doubts.add(Doubt.UNREAD)


def _lot(drawing: Drawing, hours: Hours) -> Lot:
    tags, form, shape = drawing.tags, drawing.form, drawing.shape
    terms = terms_of(tags, hours)
    levels = _levels(tags, form)
    bays = _bays_by_user(drawing.bays)
    is_garage = form in GARAGES or (levels or 1) > 1 or (drawing.role == Role.ENTRANCE and not form)
    layout = "garage" if is_garage else "bays" if form in _BAYS else "surface"
    if shape.area and drawing.role != Role.BAY:
        floor_space = shape.area * (levels or _USUAL_LEVELS.get(form, 1))
        source = "area"
        estimate = max(floor_space / _SQUARE_METRES[layout], 1)
        doubts = {Doubt.AREA}
        if not levels and form in _USUAL_LEVELS:
            doubts.add(Doubt.LEVELS)
    elif bays and (bays[""] or drawing.role == Role.BAY):
        source, estimate, doubts = "bays", bays.total(), set()
    elif shape.length and not is_garage:
        metres = KERB_METRES.get(first(tags, "orientation", "parking:orientation"), KERB_METRES["parallel"])
        source, estimate, doubts = "kerb", max(shape.length / metres, 1), {Doubt.LENGTH}
    else:
        small = is_garage and (terms.booked or (drawing.role == Role.ENTRANCE and "name" not in tags))
        source, doubts = "guess", {Doubt.GUESS}
        estimate = _SMALL_GARAGE_SPACES if small else _GUESSED_SPACES[layout]
    tagged = _capacity(tags)
    if tagged is not None:
        source, doubts = "tag", set()
    elif "capacity" in tags:
        doubts.add(Doubt.UNREAD)
    features = [drawing.feature] + ([bay.feature for bay in drawing.bays] if source == "bays" else [])
    outline = np.concatenate([way.lonlat[way.present] for feature in features for way in feature.outer])
    lon, lat = (outline.min(axis=0) + outline.max(axis=0)) / 2
    return Lot(
        name=tags.get("name", ""),
        osm_type=drawing.feature.type,
        osm_id=drawing.feature.id,
        lon=lon,
        lat=lat,
        parking=form,
        is_garage=is_garage,
        spaces=estimate if tagged is None else tagged,
        spaces_from=source,
        estimate=estimate,
        terms=terms,
        street=tags.get("addr:street", ""),
        reserved={user: count for user, count in bays.items() if user and count} | reserved_bays(tags),
        doubts=doubts,
    )


def _levels(tags: Tags, form: str) -> float | None:
    """`building:levels` counts only those above ground, and `level` lists the ones that the lot is on."""
    if stated := number(first(tags, "parking:levels", "levels")):
        return stated
    listed = _listed_levels(first(tags, "level"))
    above, below = number(first(tags, "building:levels")), number(first(tags, "building:levels:underground"))
    if form == "underground":
        return listed or below
    if form == "multi-storey" or (not form and tags.get("building", "no") != "no"):
        if listed > 1:  # a single one is often only the entrance's
            return listed
        if above is None and below:
            above = _USUAL_LEVELS.get(form, 1)
        return (above or 0) + (below or 0) or None
    return listed if listed > 1 and not form else None


def _listed_levels(text: str) -> int:
    """How many there are in `-1;-2`, `0-3` or `-3--1`."""
    levels: set[int] = set()
    for part in re.split("[;,]", text):
        if found := re.fullmatch(r"(-?\d\d?)(?:-(-?\d\d?))?", part.strip()):
            low, high = sorted((int(found[1]), int(found[2] or found[1])))
            levels.update(range(low, high + 1))
    return len(levels)


def _bays_by_user(bays: list[Drawing]) -> Counter[str]:
    """Those that anyone may use are under ""."""
    counts: Counter[str] = Counter()
    for bay in bays:
        tags = bay.tags
        user = first(tags, "parking_space")
        if user not in RESERVED_FOR:
            user = next((who for who in RESERVED_FOR if first(tags, who) == "designated"), "")
        if "disabled" in passage.car_access(tags) or number(first(tags, "capacity:disabled")):
            user = "disabled"
        if not user and passage.access(passage.car_access(tags)) == Access.CLOSED:
            user = "others"
        counts[user] += int(_capacity(tags) or max(bay.shape.area / _SQUARE_METRES["bays"] + 0.25, 1))
    return counts
