"""What faces people: comparisons, sweeps, batches, tables, figures, the report and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from parkpermit.experiments.batch import run_batch
    from parkpermit.experiments.comparison import Comparison, compare
    from parkpermit.experiments.sweeps import Sweep, sweep

__all__ = ["Comparison", "Sweep", "compare", "run_batch", "sweep"]

# Imported at first use, so that `parkpermit --help` loads no numerical library.
_HOMES = {
    "Comparison": "comparison",
    "compare": "comparison",
    "Sweep": "sweeps",
    "sweep": "sweeps",
    "run_batch": "batch",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
