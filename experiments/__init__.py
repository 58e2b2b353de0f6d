"""What faces people: comparisons, sweeps, batches, tables, figures, the report and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from parkpermit.experiments.batch import run_batch
    from parkpermit.experiments.calibration import Calibration, calibrate
    from parkpermit.experiments.comparison import Comparison, compare
    from parkpermit.experiments.sweeps import Sweep, sweep
    from parkpermit.experiments.uncertainties import Uncertainty, uncertainty

__all__ = [
    "Calibration",
    "Comparison",
    "Sweep",
    "Uncertainty",
    "calibrate",
    "compare",
    "run_batch",
    "sweep",
    "uncertainty",
]

# Imported at first use, so that `parkpermit --help` loads no numerical library.
_HOMES = {
    "Comparison": "comparison",
    "compare": "comparison",
    "Sweep": "sweeps",
    "sweep": "sweeps",
    "run_batch": "batch",
    "Calibration": "calibration",
    "calibrate": "calibration",
    "Uncertainty": "uncertainties",
    "uncertainty": "uncertainties",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
