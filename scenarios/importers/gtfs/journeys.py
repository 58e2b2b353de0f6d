"""Earliest arrivals, by shortest paths in the time-expanded graph of a timetable.

A node is a passenger on board as a vehicle arrives at a call, or on a platform as it is about to leave.
Arcs cost nothing, since the nodes hold the time, but for the last, which costs the time of arrival. So one
search back from a destination gives the earliest arrival from every departure, with any number of changes.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from parkpermit.scenarios.importers.gtfs.timetable import DAY, ranges
from parkpermit.scenarios.importers.gtfs.transfers import Transfers
from parkpermit.scenarios.reading import sizes

CHANGES = 200_000_000
_AT_ONCE = 2_000_000
_SPAN = 2**22  # seconds, beyond any time: platform * _SPAN + time sorts by both


class Journeys:
    def __init__(self, calls: pd.DataFrame, transfers: Transfers) -> None:
        from scipy.sparse import csr_array

        self._transfers, self._arrive = transfers, calls["arrive"].to_numpy()
        platform, depart = transfers.platform, calls["depart"].to_numpy()
        goes_on = (calls["run"].diff(-1) == 0).to_numpy()
        self._boarding = _by_platform(calls["board"].to_numpy() & goes_on, platform, depart)
        self._keys = platform[self._boarding] * _SPAN + depart[self._boarding]
        self._alighting = _by_platform(calls["alight"].to_numpy(), platform, self._arrive)
        self._arrivals = np.bincount(platform[self._alighting], minlength=len(transfers.stop))

        self._size = len(calls) + len(self._boarding) + 1  # the last node leads nowhere
        waits = len(calls) + np.arange(len(self._boarding))
        riding, waiting = np.flatnonzero(goes_on), waits[:-1][np.diff(platform[self._boarding]) == 0]
        arcs = [(riding, riding + 1), (waiting, waiting + 1), (waits, self._boarding + 1)]
        arcs += [*self._changes(), _staying_seated(calls, transfers.in_seat)]
        tails, heads = (np.concatenate(ends, dtype=np.int32) for ends in zip(*arcs, strict=True))
        del arcs
        self._back = csr_array((np.ones(len(tails), bool), (heads, tails)), shape=(self._size, self._size))

    def boarding(self, platforms: NDArray, times: NDArray) -> NDArray[np.int32]:
        """The node of a passenger who is on each platform from each time on."""
        place = np.searchsorted(self._keys, platforms * _SPAN + np.minimum(times, _SPAN - 1))
        found = np.append(self._keys, np.inf)[place] < (platforms + 1) * _SPAN
        return np.where(found, len(self._arrive) + place, self._size - 1).astype(np.int32)

    def earliest(self, platforms: NDArray, walks: NDArray) -> NDArray[np.float64]:
        """From each node, the earliest arrival at a door that is `walks` seconds from `platforms`."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        which, last = self._alighting_at(platforms)
        back, door = self._back, self._size
        graph = csr_array(
            (
                np.concatenate([np.zeros(back.nnz), self._arrive[last] + walks[which] + DAY]),
                np.concatenate([back.indices, last], dtype=np.int32),
                np.append(back.indptr, back.nnz + len(last)).astype(np.int32),
            ),
            shape=(door + 1, door + 1),
        )
        return dijkstra(graph, indices=door) - DAY  # a day on, so that no cost is negative

    def _alighting_at(self, platforms: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        firsts = np.cumsum(self._arrivals) - self._arrivals
        which, places = ranges(firsts[platforms], self._arrivals[platforms])
        return which, self._alighting[places]

    def _changes(self) -> Iterator[tuple[NDArray, NDArray]]:
        start, end, seconds = (self._transfers.changes[c].to_numpy() for c in ("from", "to", "seconds"))
        count = int(self._arrivals[start].sum())
        sizes.refuse_above(count, CHANGES, "changes of vehicle in the hours of travel", "the feed")
        for rows in np.array_split(np.arange(len(start)), count // _AT_ONCE + 1):
            which, call = self._alighting_at(start[rows])
            node = self.boarding(end[rows][which], self._arrive[call] + seconds[rows][which])
            yield call[node < self._size - 1].astype(np.int32), node[node < self._size - 1]


def _by_platform(chosen: NDArray[np.bool_], platform: NDArray, time: NDArray) -> NDArray[np.intp]:
    calls = np.flatnonzero(chosen)
    return calls[np.lexsort((time[calls], platform[calls]))]


def _staying_seated(calls: pd.DataFrame, linked: pd.DataFrame) -> tuple[NDArray, NDArray]:
    """From the last call of a run to the second of the next run of the trip that it becomes."""
    rows = calls[["run", "trip", "arrive", "depart"]][calls["trip"].isin(linked.to_numpy().ravel())]
    runs = rows.reset_index().astype({"trip": linked["to"].dtype}).groupby("run")
    lasts, firsts = runs.last().merge(linked, left_on="trip", right_on="from"), runs.first()[runs.size() > 1]
    pairs = pd.merge_asof(
        lasts[["index", "to", "arrive"]].sort_values("arrive"),
        firsts[["index", "trip", "depart"]].sort_values("depart"),
        left_on="arrive",
        right_on="depart",
        left_by="to",
        right_by="trip",
        direction="forward",
    ).dropna()
    return pairs["index_x"].to_numpy(int), pairs["index_y"].to_numpy(int) + 1
