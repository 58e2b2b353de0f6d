"""Error bars: every policy solved at many draws of the keys that are not known exactly."""

from parkpermit.experiments.uncertainties.result import Uncertainty
from parkpermit.experiments.uncertainties.running import uncertainty

__all__ = ["Uncertainty", "uncertainty"]
