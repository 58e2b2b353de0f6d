"""The study's command line."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parkpermit.experiments.reports.terminal import NoticePrinter, tell
from parkpermit.experiments.study import published
from parkpermit.failures import SOME_FAILED
from parkpermit.notices import logger
from parkpermit.progress import status_lines
from parkpermit.scenarios import ParkPermitError
from parkpermit.scenarios.guards import require_usable

DEFAULT_REPLICATIONS = 16
_INTERRUPTED = 130


class IncompleteError(ParkPermitError):
    """The study is written, without the parts that failed."""

    exit_code = SOME_FAILED


@dataclass(frozen=True)
class StudyPlan:
    """The size of a study, and where it is written.

    Attributes:
        budget: The most solves in one search.
        replications: The seeds of each search.
        jobs: Worker processes; -1 for one on each core.
        out: The folder for the report.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
    """

    budget: int
    replications: int
    jobs: int
    out: Path
    scheduler: str | None = None

    @property
    def batch(self) -> Path:
        """The folder of the replications."""
        return self.out / "replications"

    def __str__(self) -> str:
        size = f"Replications of each search: {self.replications}, with at most {self.budget} solves in each."
        if self.replications >= published.REPLICATIONS and self.budget >= published.BUDGET:
            return size
        paper = f"{published.REPLICATIONS} of {published.BUDGET}"
        return f"{size} That is less than the paper's {paper}, which --full runs."


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1 up")
    return int(text)


class _Once(argparse.Action):
    def __call__(self, parser: Any, given: Any, value: Any, flag: str | None = None) -> None:
        if vars(given).setdefault(f"first {self.dest}", value) != value:
            parser.error(f"{flag} is given twice, with different values; keep one")
        setattr(given, self.dest, value)


def parse_options(arguments: Sequence[str] | None = None) -> StudyPlan:
    parser = argparse.ArgumentParser(
        description="The case study of Yu, Gao, Song and Du (2025), on a reconstruction of its district. "
        "Started again with the same folder, it keeps the replications that are done."
    )
    parser.register("action", None, _Once)
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--full", action="store_true", help=f"the paper's {published.REPLICATIONS} replications"
    )
    for group, name, default, meaning in (
        (size, "--replications", DEFAULT_REPLICATIONS, "runs of each search, each with its own seed"),
        (parser, "--budget", published.BUDGET, "most solves in one search"),
    ):
        group.add_argument(name, type=_count, metavar="N", help=f"{meaning} (default {default})")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=_count, default=-1, metavar="N", help="processes (default one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, whose workers do the work")
    parser.add_argument("--out", type=Path, default=Path("results"), metavar="DIR", help="(default results)")
    given = parser.parse_args(arguments)
    replications = published.REPLICATIONS if given.full else given.replications or DEFAULT_REPLICATIONS
    jobs = 1 if given.scheduler else given.jobs
    return StudyPlan(given.budget or published.BUDGET, replications, jobs, given.out, given.scheduler)


def run(study: Callable[[StudyPlan], None], arguments: Sequence[str] | None = None) -> int:
    """Calls `study` with the command line's options, and gives the exit code.

    Args:
        study: Does the work.
        arguments: The command line; by default the program's own.
    """
    options, printer = parse_options(arguments), NoticePrinter()
    logger.addHandler(printer)
    try:
        require_usable(options.out)
        tell(str(options))
        with status_lines("Working"):
            study(options)
    except ParkPermitError as error:
        tell(f"Error: {error}")
        return error.exit_code
    except KeyboardInterrupt:
        tell("Interrupted. The same command goes on from the replications that are done.")
        return _INTERRUPTED
    finally:
        logger.removeHandler(printer)
    return 0
