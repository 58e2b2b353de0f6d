"""Analyses that take many solves: comparisons, sweeps, calibration, uncertainty and batches."""

import lazy_loader

# Each name is imported at its first use, so that `parkpermit --help` loads no numerical library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
