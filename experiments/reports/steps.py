"""What may be compared along a sweep: gains over one baseline, or else levels."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from parkpermit.experiments.reports.contents import gain_names, with_currency
from parkpermit.experiments.verdicts import welfare_noise
from parkpermit.scenarios import Scenario
from parkpermit.solvers.quantities import HEADLINES

if TYPE_CHECKING:
    from parkpermit.experiments.sweeps import Sweep

LEVELS = ("social_cost", "total_cost", "vehicles")


def share_a_baseline(sweeps: Iterable["Sweep"]) -> bool:
    """Whether all steps of all these sweeps measure their gains from one equilibrium."""
    listed = list(sweeps)
    if not all(sweep.has_one_baseline for sweep in listed):
        return False
    firsts = [next(iter(sweep.results.values())) for sweep in listed]
    costs_before = [
        one.total_cost + one.welfare for one in firsts if one.total_cost and one.welfare is not None
    ]
    return not costs_before or bool(np.ptp(costs_before) <= 10 * max(map(welfare_noise, firsts)))


def comparable_quantities(scenario: Scenario, one_baseline: bool) -> list[str]:
    if one_baseline:
        return [*HEADLINES, "search_minutes"]
    gains = gain_names(scenario)
    return [*LEVELS, "search_minutes", *(name for name in HEADLINES if name not in gains)]


def quantities_by_step(sweep: "Sweep", names: Iterable[str]) -> pd.DataFrame:
    """A row for each step, with NaN where it has no value."""
    results = [sweep.results.get(f"{sweep.key}={value}") for value in sweep.values]
    columns = {name: [result and result.quantity(name) for result in results] for name in names}
    return pd.DataFrame(columns, dtype=float)


def prices_by_step(sweep: "Sweep") -> pd.DataFrame:
    """A row for each step, and a column for the price of each of the user's markets, summed over the day."""
    results = (sweep.results.get(f"{sweep.key}={value}") for value in sweep.values)
    table = pd.DataFrame([result.prices if result else {} for result in results], dtype=float)
    return table.rename(columns=lambda rule: with_currency(f"Price of {rule}", sweep.scenario))
