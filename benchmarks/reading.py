"""Reading and checking grow linearly: a scenario of Chicago-Sketch's size against one ten times as large.

    python -m benchmarks.reading

The scenarios are synthetic. With PARKPERMIT_DATA set, Chicago-Sketch itself is imported and read as well.
"""

import logging
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import (
    in_fresh_process,
    median_seconds,
    peak_megabytes,
    print_table,
    use_one_core,
    verdict,
)
from parkpermit.scenarios import import_tntp, load
from parkpermit.storage import write_table, write_text

LINKS, ROWS, ZONES = 2950, 93_135, 387
FEW_SECONDS, MOST_GROWTH = 3, 12
SETTINGS = (
    '[groups.traffic]\nvalue_of_time = 60\ninternal = false\nmodes = ["drive"]\n[choice]\nroute_scale = 1\n'
)


def write_scenario(folder: Path, times: int) -> None:
    """Nearly every number is distinct, which is the reader's hardest case."""
    rng, nodes, rows = np.random.default_rng(0), LINKS * times // 2, ROWS * times
    ring, zones = np.arange(nodes), int(ZONES * times**0.5)
    ends = {"from": np.r_[ring, np.roll(ring, 1)], "to": np.r_[np.roll(ring, 1), ring]}
    links = pd.DataFrame(ends).assign(mode="road", minutes=rng.uniform(1, 5, 2 * nodes), capacity=2000)
    origin, step = np.divmod(np.sort(rng.choice(zones * (zones - 1), rows, replace=False)), zones - 1)
    demand = pd.DataFrame({"origin": origin, "destination": (origin + step + 1) % zones, "group": "traffic"})
    write_table(links, folder / "links.csv")
    write_table(demand.assign(users=rng.exponential(12, rows)), folder / "demand.csv")
    write_text(folder / "scenario.toml", SETTINGS)


def measure(folder: Path) -> tuple[int, float, float]:
    """Demand rows, seconds, and the megabytes that reading adds to the process's peak."""
    load("yu2025")
    before = peak_megabytes()
    rows = len(load(folder).permits)
    megabytes = peak_megabytes() - before
    return rows, median_seconds(lambda: load(folder), 3), megabytes


def main() -> None:
    use_one_core()
    table = []
    with tempfile.TemporaryDirectory() as scratch:
        measured = []
        for times in (1, 10):
            write_scenario(Path(scratch, str(times)), times)
            measured.append(in_fresh_process(measure, Path(scratch, str(times))))
        (rows, seconds, megabytes), (more_rows, more_seconds, more_megabytes) = measured
        few = f"{FEW_SECONDS} s"
        table.append(
            (
                f"load, {rows:,} rows",
                f"{seconds:.2f} s, {megabytes:.0f} MB",
                few,
                verdict(seconds <= FEW_SECONDS),
            )
        )
        table.append((f"load, {more_rows:,} rows", f"{more_seconds:.2f} s, {more_megabytes:.0f} MB", "", ""))
        for what, growth in (("time", more_seconds / seconds), ("memory", more_megabytes / megabytes)):
            table.append((f"growth in {what}", f"{growth:.1f}", MOST_GROWTH, verdict(growth <= MOST_GROWTH)))
        files = [
            Path(os.environ.get("PARKPERMIT_DATA", ""), f"data/tntp/ChicagoSketch_{part}.tntp")
            for part in ("net", "trips")
        ]
        if files[0].exists():
            import_tntp(*files).save(chicago := Path(scratch, "chicago"))
            for what, work in (("import", lambda: import_tntp(*files)), ("load", lambda: load(chicago))):
                seconds = median_seconds(work, 3)
                table.append(
                    (f"{what}, Chicago-Sketch", f"{seconds:.2f} s", few, verdict(seconds <= FEW_SECONDS))
                )
    print_table(("work", "measured", "at most", ""), table)


if __name__ == "__main__":
    logging.getLogger("parkpermit").setLevel(logging.ERROR)
    main()
