"""`import osm` beside version 0.2, in time and memory, and the error of its estimated spaces.

python -m benchmarks.maps [EXTRACT]... [--rounds 3]

By default the extracts are those in $PARKPERMIT_DATA/data/osm. The time is the processor's, from reading the
map to saving the town. The versions take turns, and each keeps its best round.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.release import ROOT, Bench
from benchmarks.timing import print_table, shown, use_one_core, verdict

RELEASE, MOST_TIMES = "5598c3a", 1.5
WORK = """
import logging, sys, time
from benchmarks.timing import peak_megabytes
import parkpermit
from parkpermit.scenarios import import_osm
logging.getLogger("parkpermit").setLevel("ERROR")
began = time.process_time()
import_osm(sys.argv[1]).save(sys.argv[2])
print(time.process_time() - began, peak_megabytes(), parkpermit.__file__)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measured(bench: Bench, extract: Path, out: Path, released: bool) -> Cost:
    command = [sys.executable, "-c", WORK, str(extract), str(out)]
    printed = subprocess.check_output(command, cwd=ROOT, env=bench.environment(released), text=True)
    seconds, megabytes, file = printed.strip().split(maxsplit=2)
    if Path(file).is_relative_to(bench.installed) != released:
        raise SystemExit(f"The wrong version ran: {file}")
    return Cost(float(seconds), float(megabytes))


def compared(bench: Bench, extract: Path, folder: Path) -> list[str]:
    ours, theirs = [], []
    for turn in range(bench.rounds):
        ours.append(measured(bench, extract, folder / f"present-{turn}", released=False))
        theirs.append(measured(bench, extract, folder / f"released-{turn}", released=True))
    now, then = min(ours), min(theirs)
    time, memory = now.seconds / then.seconds, now.megabytes / then.megabytes
    met = verdict(max(time, memory) <= MOST_TIMES)
    return [folder.name, shown(now.seconds), f"{time:.2f}", f"{now.megabytes:.0f} MB", f"{memory:.2f}", met]


def errors(parking: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    """What would have been estimated for the lots that have a tagged capacity, against that capacity."""
    tagged = parking[(parking["spaces_from"] == "tag") & (parking["spaces"] > 0)]
    method = (
        tagged["osm_type"].map({"node": "guess"}).fillna("area").mask(tagged["parking"] == "kerb", "kerb")
    )
    for (town, name), lots in tagged.groupby(["town", method]):
        ratio = lots["estimate"] / lots["spaces"]
        figures = ratio.median(), ratio.quantile(0.1), ratio.quantile(0.9)
        total = lots["estimate"].sum() / lots["spaces"].sum()
        yield (
            town,
            name,
            len(lots),
            f"{(ratio - 1).abs().median():.0%}",
            *(f"{x:.2f}" for x in (*figures, total)),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("extracts", nargs="*", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    data = Path(os.environ.get("PARKPERMIT_DATA", ""))
    extracts = [path.resolve() for path in given.extracts or sorted(data.glob("data/osm/*/*.pbf"))]
    if not extracts:
        raise SystemExit("no extract was found; name one, or set PARKPERMIT_DATA")
    use_one_core()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), data, given.rounds, RELEASE)
        folders = {extract: Path(scratch, "towns", extract.name.split(".")[0]) for extract in extracts}
        header = ["map", "time", "over 0.2's", "peak memory", "over 0.2's", f"at most {MOST_TIMES}"]
        print_table(header, (compared(bench, extract, folder) for extract, folder in folders.items()))
        parking = [pd.read_csv(f / "present-0" / "parking.csv").assign(town=f.name) for f in folders.values()]
        header = ["map", "estimate", "lots", "median error", "median ratio", "10%", "90%", "ratio of totals"]
        print()
        print_table(header, errors(pd.concat(parking, ignore_index=True)))


if __name__ == "__main__":
    main()
