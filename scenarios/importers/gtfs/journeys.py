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
    def __init__(self, calls: pd.DataFrame, transfers: Transfers, seated: pd.DataFrame) -> None:
        """`seated` has the pairs of calls, `last` and `first`, between which riders may stay on board."""
        from scipy.sparse import csr_array

        last, first = seated["last"].to_numpy(), seated["first"].to_numpy()
        arrive, depart = (calls[time].to_numpy(copy=True) for time in ("arrive", "depart"))
        # A feed may give a vehicle's layover to both of its trips.
        np.minimum.at(depart, last, depart[first])
        np.maximum.at(arrive, first, depart[last])
        self._transfers, self._arrive, platform = transfers, arrive, transfers.platform
        riding = np.flatnonzero(calls["run"].diff(-1) == 0)
        leaves, reaches = np.concatenate([riding, last]), np.concatenate([riding + 1, first])
        goes_on = np.bincount(leaves, minlength=len(calls)) > 0
        self._boarding = _by_platform(calls["board"].to_numpy() & goes_on, platform, depart)
        self._keys = platform[self._boarding] * _SPAN + depart[self._boarding]
        self._alighting = _by_platform(calls["alight"].to_numpy(), platform, self._arrive)
        self._arrivals = np.bincount(platform[self._alighting], minlength=len(transfers.stop))

        self._size = len(calls) + len(self._boarding) + 1  # the last node leads nowhere
        waits = len(calls) + np.arange(len(self._boarding))
        waiting = waits[:-1][np.diff(platform[self._boarding]) == 0]
        wait_for = np.zeros(len(calls), dtype=np.int32)
        wait_for[self._boarding] = waits
        boards = calls["board"].to_numpy()[leaves]
        arcs = [(leaves, reaches), (waiting, waiting + 1), (wait_for[leaves[boards]], reaches[boards])]
        arcs += self._changes()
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
