"""One key through a range of values, with the allocation as given or re-optimised at each step."""

from parkpermit.experiments.sweeps.result import Sweep
from parkpermit.experiments.sweeps.running import sweep
from parkpermit.experiments.sweeps.values import load_for, parse_values

__all__ = ["Sweep", "load_for", "parse_values", "sweep"]
