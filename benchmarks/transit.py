"""Transit times on a synthetic feed the size of a large city's: the seconds and the peak memory.

python -m benchmarks.transit [LINES]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import in_fresh_process, peak_megabytes, print_table, use_one_core
from parkpermit.scenarios.importers.gtfs import transit_minutes

STOPS_ON_A_LINE, DEGREES_APART = 30, 0.0025  # about 280 m
ORIGINS, DESTINATIONS = 200, 10


def write_feed(folder: Path, lines: int) -> tuple[int, int, float]:
    """Buses every ten minutes from 05:00 to 24:00, on random paths in a grid. Gives rows, stops and width."""
    rng, side = np.random.default_rng(0), int(np.sqrt(20 * lines)) + 1
    x, y = np.divmod(np.arange(side**2), side)
    stops = {"stop_id": x * side + y, "stop_lon": x * DEGREES_APART, "stop_lat": y * DEGREES_APART}
    pd.DataFrame(stops).to_csv(folder / "stops.txt", index=False)
    (folder / "calendar_dates.txt").write_text("service_id,date,exception_type\nday,20240305,1\n")
    starts, place = np.arange(300, 1440, 10), np.arange(STOPS_ON_A_LINE)
    clock = np.array([f"{minute // 60:02}:{minute % 60:02}:00" for minute in range(1500)])
    for line in range(lines):
        steps = rng.integers(0, 3, (STOPS_ON_A_LINE, 2)) * rng.choice([-1, 1], 2)
        path = np.abs(
            (rng.integers(side, size=2) + steps.cumsum(axis=0) + side - 1) % (2 * side - 2) - side + 1
        )
        times = clock[(starts[:, None] + rng.integers(10) + place).ravel()]
        calls = {
            "trip_id": np.repeat(line * len(starts) + np.arange(len(starts)), STOPS_ON_A_LINE),
            "arrival_time": times,
            "departure_time": times,
            "stop_id": np.tile(path @ (side, 1), len(starts)),
            "stop_sequence": np.tile(place, len(starts)),
        }
        pd.DataFrame(calls).to_csv(folder / "stop_times.txt", index=False, mode="a", header=not line)
    trips = pd.DataFrame({"trip_id": np.arange(lines * len(starts)), "service_id": "day"})
    trips.to_csv(folder / "trips.txt", index=False)
    return len(trips) * STOPS_ON_A_LINE, side**2, (side - 1) * DEGREES_APART


def measure(folder: Path, width: float) -> tuple[str, str]:
    places = np.random.default_rng(1).uniform(0, width, (ORIGINS + DESTINATIONS, 2))
    began = time.process_time()
    transit_minutes(folder, "2024-03-05", "07:30-09:00", places[:ORIGINS], places[ORIGINS:], notices=[])
    return f"{time.process_time() - began:.0f}", f"{peak_megabytes():,.0f}"


def main() -> None:
    use_one_core()
    with tempfile.TemporaryDirectory() as folder:
        rows, stops, width = write_feed(Path(folder), int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
        row = (
            f"{rows:,}",
            f"{stops:,}",
            ORIGINS,
            DESTINATIONS,
            *in_fresh_process(measure, Path(folder), width),
        )
    print_table(("stop times", "stops", "origins", "destinations", "CPU seconds", "peak MB"), [row])


if __name__ == "__main__":
    main()
