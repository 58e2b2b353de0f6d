"""The `parkpermit` command. Its modules import the numerical packages only inside their commands."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated

import typer

from parkpermit import __version__
from parkpermit.experiments.cli.app import App
from parkpermit.experiments.reports.terminal import NoticePrinter, tell

__all__ = ["main"]

_COMMAND_MODULES = ("inputs", "equilibria", "searches", "sweeps", "fitting", "batches", "solvers")
_UNEXPECTED, _INTERRUPTED = 1, 128 + signal.SIGINT


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command, and gives its exit code.

    Args:
        arguments: The words after `parkpermit`; by default the program's own.
    """
    try:
        with _session():
            code = _run(arguments)
            sys.stdout.flush()
    except KeyboardInterrupt:
        code = _INTERRUPTED
    except BrokenPipeError:  # the reader has left, and Python would complain once more as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _UNEXPECTED
    except Exception as error:
        if os.environ.get("PARKPERMIT_DEBUG"):
            raise
        from parkpermit.failures import explained

        failure = explained(error)
        tell(f"Error: {failure}")
        return failure.exit_code
    if code == _INTERRUPTED:
        tell("Interrupted. What was already saved is intact.")
    return code


def _run(arguments: Sequence[str] | None) -> int:
    app = App(add_completion=False, no_args_is_help=True, rich_markup_mode=None)
    app.callback()(_parkpermit)
    for name in _COMMAND_MODULES:
        import_module(f"{__name__}.{name}").register(app)
    try:
        typer.main.get_command(app).main(arguments, prog_name="parkpermit")
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else _UNEXPECTED
    return 0


def _print_version(asked: bool) -> None:
    if asked:
        print(f"parkpermit {__version__}")
        raise typer.Exit


def _parkpermit(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Design tradable parking permit schemes. To begin: parkpermit compare yu2025

    Exit codes: 0 done; 2 bad input; 3 no equilibrium; 4 the solver is missing or failed; 5 some runs,
    steps or policies failed, and the others are written.
    """


@contextmanager
def _session() -> Iterator[None]:
    """Notices go to standard error, any name can be printed, and a `kill` cleans up as Ctrl-C does."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logger, printer = logging.getLogger("parkpermit"), NoticePrinter()
    logger.addHandler(printer)
    may_trap = threading.current_thread() is threading.main_thread()
    earlier = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number)) if may_trap else None
    try:
        yield
    finally:
        logger.removeHandler(printer)
        if earlier is not None:
            signal.signal(signal.SIGTERM, earlier)
