"""Where riders may stay on board as one trip becomes another: by transfers.txt, or else by `block_id`."""

import pandas as pd

from parkpermit.scenarios.importers.geometry import distances, on_earth
from parkpermit.scenarios.importers.gtfs.timetable import Timetable, row_of

_IN_SEAT, _NOT_IN_SEAT = 4, 5
_SAME_PLACE = 200.0  # metres: a block's vehicle that moves farther between trips is taken to run empty


def staying_seated(timetable: Timetable) -> pd.DataFrame:
    """Pairs of calls: the `last` of a run, and the `first` of a run that its vehicle goes on to."""
    calls = timetable.calls.rename_axis("call").reset_index().astype({"trip": int})
    lasts, firsts = calls[calls["is_last"]], calls[calls["is_first"]]
    linked, barred = (_trips_of(timetable, kind) for kind in (_IN_SEAT, _NOT_IN_SEAT))
    stated = pd.merge_asof(
        lasts.merge(linked, left_on="trip", right_on="from")[["call", "to", "arrive"]].sort_values("arrive"),
        firsts[["call", "trip", "depart"]].sort_values("depart"),
        left_on="arrive",
        right_on="depart",
        left_by="to",
        right_by="trip",
        direction="forward",
        suffixes=("_last", "_first"),
    ).dropna()
    # Where the two disagree, the reference lets transfers.txt win.
    blocks = _next_in_block(timetable, lasts, firsts)
    is_barred = pd.MultiIndex.from_frame(blocks[["trip_last", "trip_first"]]).isin(
        pd.MultiIndex.from_frame(barred)
    )
    blocks = blocks[~is_barred & ~blocks["trip_last"].isin(linked["from"])]
    pairs = pd.concat([frame[["call_last", "call_first"]].astype(int) for frame in (stated, blocks)])
    return pairs.set_axis(["last", "first"], axis=1).drop_duplicates()


def _trips_of(timetable: Timetable, kind: int) -> pd.DataFrame:
    rules = timetable.rules[timetable.rules["kind"] == kind]
    ends = {side: row_of(timetable.trips, rules[f"{side}_trip_id"]) for side in ("from", "to")}
    return pd.DataFrame(ends).astype(int)


def _next_in_block(timetable: Timetable, lasts: pd.DataFrame, firsts: pd.DataFrame) -> pd.DataFrame:
    """A block is the trips of one vehicle on one day of service."""
    trips = timetable.trips

    def in_blocks(ends: pd.DataFrame) -> pd.DataFrame:
        ends = ends.assign(block=trips["block_id"].to_numpy()[ends["trip"]]).astype({"block": object})
        return ends[ends["block"] != ""]

    pairs = pd.merge_asof(
        in_blocks(lasts).sort_values("arrive"),
        in_blocks(firsts).sort_values("depart"),
        left_on="arrive",
        right_on="depart",
        by=["block", "day"],
        direction="forward",
        suffixes=("_last", "_first"),
    )
    pairs = pairs[
        (pairs["stop_last"] >= 0) & (pairs["stop_first"] >= 0) & (pairs["run_last"] != pairs["run_first"])
    ]
    places = on_earth(timetable.stops[["lon", "lat"]].to_numpy())
    moved = distances(places[pairs["stop_last"].to_numpy(int)], places[pairs["stop_first"].to_numpy(int)])
    return pairs[moved <= _SAME_PLACE].astype({"trip_first": int})
