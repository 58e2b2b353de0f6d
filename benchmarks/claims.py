"""The share of synthetic districts in which each of the paper's claims holds, and ours on rotation.

    python -m benchmarks.claims [--districts N] [--parts P ...] [--models M ...] [--jobs N] [--out DIR]

The published shares are of --districts 100, which is claims.toml as it stands. Finished districts are kept.
"""

import argparse
import tomllib
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.timing import print_table
from parkpermit.experiments import run_batch
from parkpermit.experiments.study.claims import FAILS, HOLDS, READINGS, below

BATCH = Path(__file__).with_suffix(".toml")


def share(verdicts: pd.Series) -> str:
    """Of all the districts, those that failed too; then every other verdict than holding or not."""
    shares = verdicts.fillna("failed").value_counts(normalize=True)
    others = ", ".join(f"{word} {part:.0%}" for word, part in shares.items() if word not in (HOLDS, FAILS))
    return f"{shares.get(HOLDS, 0):.0%}" + f" ({others})" * bool(others)


def rows(runs: pd.DataFrame, models: list[str]) -> Iterator[tuple[str, ...]]:
    """`runs` are those of one part."""
    verdicts = runs.loc[:, runs.columns.str[0].str.isupper()].dropna(axis="columns", how="all").copy()
    if (runs["part"] == "policies").all():
        for name in ("welfare", *READINGS):
            pairs = runs[[f"booking.{name}", f"permits.{name}"]].dropna()
            higher = [HOLDS if below(*pair) else FAILS for pair in pairs.to_numpy()]
            claim = f"`{name}` alone is higher under permits than under booking"
            verdicts[claim] = pd.Series(higher, pairs.index)
    for heading, column in verdicts.items():
        yield str(heading), *(share(column[runs["district.model"] == model]) for model in models)


def main() -> None:
    batch = tomllib.loads(BATCH.read_text(encoding="utf-8"))
    parts, models = batch["grid"]["part"], batch["grid"]["district.model"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--districts", type=int, default=5)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--models", nargs="+", choices=models, default=models)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("results/claims"))
    given = parser.parse_args()
    batch["plugins"] = [BATCH.with_name(name) for name in batch["plugins"]]
    batch["grid"] = {
        "part": given.parts,
        "district.model": given.models,
        "district.seed": range(given.districts),
    }
    runs = run_batch(batch, given.out, given.jobs, progress=True)
    for part, of_part in runs.groupby("part", sort=False):
        heading = f"claim on {part}, in {given.districts} districts"
        print_table((heading, *given.models), rows(of_part, given.models))


if __name__ == "__main__":
    main()
