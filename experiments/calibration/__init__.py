"""Fits keys to counts by weighted least squares, and says how well the counts fix each."""

from parkpermit.experiments.calibration.fitting import calibrate
from parkpermit.experiments.calibration.result import Calibration

__all__ = ["Calibration", "calibrate"]
