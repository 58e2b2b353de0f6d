"""The command `run`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from parkpermit.experiments.cli import common
from parkpermit.experiments.reports.terminal import say, say_json


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(
    batch: Annotated[Path, Argument(metavar="BATCH.toml", help="A command, its options and a grid.")],
    out: Annotated[Path, Option("--out", metavar="DIR", help="Holds runs.csv and each run's own folder.")],
    jobs: common.Jobs = 1,
    scheduler: common.Scheduler = None,
    against: common.Against = None,
    sets: common.Sets = None,
    as_json: common.AsJson = False,
) -> None:
    """Run a grid of solves, comparisons or searches from one file.

    Start it again with the same --out to resume: finished runs are kept, and failed or changed ones redone.
    """
    from parkpermit.experiments import run_batch
    from parkpermit.failures import CONVERGED

    with common.working(out):
        (settings, files), other = common.changes_from(sets), common.load_against(against)
        table = run_batch(
            batch, out, jobs, scheduler, settings=settings, with_files=files, against=other, progress=True
        )
    failed = table[table["status"] != CONVERGED]
    converged = len(table) - len(failed)
    if as_json:
        status = "partial" if len(failed) else CONVERGED
        counts = {"converged": converged, "failed": len(failed)}
        say_json({"format": 1, "status": status, **counts, "runs": table.to_dict("records")})
    else:
        say(f"{converged:,} of {len(table):,} runs converged. Their table is {out / 'runs.csv'}")
    reasons = {f"run {number}": why for number, why in zip(failed["run"], failed["reason"], strict=True)}
    common.end_with_failures(reasons, len(table), "runs")
