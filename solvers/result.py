"""What `solve` returns: a checked equilibrium, with its accounts and tables."""

import platform
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from html import escape
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from parkpermit import storage
from parkpermit.models.equity import People, UndefinedMeasure
from parkpermit.scenarios import Scenario, guards
from parkpermit.scenarios.settings import MODES
from parkpermit.solvers import frames
from parkpermit.solvers.check import Equilibrium
from parkpermit.solvers.sensitivity import Sensitivities, sensitivities
from parkpermit.solvers.settings import SolverSettings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULT_FORMAT = 1
# Raised only by a release that corrects results: stored runs and checkpoints are then done again.
MODEL_REVISION = 1
_HEADLINES = ("permit_price", "booking_shadow_price", "total_cost", "revenue", "welfare", "gini", "equity")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A quantity that has no value is None, and `undefined` says why."""

    equilibrium: Equilibrium
    formulation: str
    solver_settings: SolverSettings
    seconds: float  # from the loaded scenario to this policy's checked equilibrium

    @property
    def scenario(self) -> Scenario:
        return self.equilibrium.problem.scenario

    @property
    def policy(self) -> str:
        return self.equilibrium.problem.policy.kind

    @property
    def solver(self) -> str:
        return str(self.solver_settings.name)

    @property
    def residual(self) -> float:
        return self.equilibrium.residual

    @property
    def changed(self) -> bool:
        """Whether this is the equilibrium of a Pyomo model that its user changed."""
        return self.equilibrium.solution.changed

    @property
    def variables(self) -> Mapping[str, float]:
        """The values of the variables that the user added to a model or altered, by name: `built[staff]`."""
        return self.equilibrium.solution.variables

    @property
    def duals(self) -> Mapping[str, float]:
        """The duals of the constraints that the user added or altered: the objective's slope in the bound."""
        return self.equilibrium.solution.duals

    @property
    def statistics(self) -> Mapping[str, object]:
        return self.equilibrium.solution.statistics

    @property
    def notices(self) -> tuple[str, ...]:
        baseline = self.equilibrium.baseline
        missing = [f"Benefits and welfare are undefined: {baseline}"] if isinstance(baseline, str) else []
        return (
            *self.equilibrium.problem.notices,
            *self.equilibrium.solution.notices,
            *self.equilibrium.notices,
            *missing,
        )

    @property
    def permit_price(self) -> float | None:
        return self.equilibrium.accounts.permit_price

    @property
    def booking_shadow_price(self) -> float | None:
        policy = self.equilibrium.problem.policy
        return None if policy.tradable or policy.limit is None else float(self.equilibrium.levels[-1])

    @property
    def total_cost(self) -> float:
        return self.equilibrium.accounts.total_cost

    @property
    def revenue(self) -> float:
        return self.equilibrium.accounts.revenue(self.equilibrium.solution.link_flow)

    @property
    def welfare(self) -> float | None:
        return _or_none(self._optional["welfare"])

    @property
    def gini(self) -> float | None:
        """Of cost, with fixed sharing."""
        return _or_none(self._optional["gini"])

    @property
    def equity(self) -> float | None:
        """By the scenario's own measure, basis and sharing."""
        return _or_none(self._optional["equity"])

    @property
    def undefined(self) -> dict[str, str]:
        reasons = {}
        for name, quantity in self._optional.items():
            try:
                quantity()
            except UndefinedMeasure as reason:
                reasons[name] = str(reason)
        return reasons

    @property
    def _optional(self) -> dict[str, Callable[[], float]]:
        accounts = self.equilibrium.accounts
        return {
            "welfare": lambda: accounts.welfare,
            "gini": lambda: accounts.inequity("gini", "cost", "fixed"),
            "equity": accounts.inequity,
        }

    @property
    def mode_flows(self) -> dict[str, float]:
        return dict(zip(MODES, self.equilibrium.accounts.mode_users.sum(axis=(0, 1)).tolist(), strict=True))

    @cached_property
    def links(self) -> pd.DataFrame:
        return frames.links_table(self.equilibrium)

    @cached_property
    def lots(self) -> pd.DataFrame:
        return frames.lots_table(self.equilibrium)

    @cached_property
    def classes(self) -> pd.DataFrame:
        return frames.classes_table(self.equilibrium)

    def measure(
        self, name: str, basis: str | None = None, sharing: str | None = None, aversion: float | None = None
    ) -> float | None:
        """Any equity measure; what is not given is as the scenario sets it."""
        return _or_none(lambda: self.equilibrium.accounts.inequity(name, basis, sharing, aversion))

    def people(self, basis: str | None = None, sharing: str | None = None) -> People:
        """The internal people as an equity measure sees them. Raises `UndefinedMeasure` without benefits."""
        return self.equilibrium.accounts.people(basis, sharing)

    def sensitivities(self) -> Sensitivities:
        return sensitivities(self.equilibrium)

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        settings = self.solver_settings
        return {
            "format": RESULT_FORMAT,
            "status": "converged",
            "scenario": self.scenario.settings.name,
            "policy": self.policy,
            "formulation": self.formulation,
            "solver": self.solver,
            "changed_model": self.changed,
            **({"variables": dict(self.variables), "duals": dict(self.duals)} if self.changed else {}),
            "residual": self.residual,
            "seconds": self.seconds,
            **{name: getattr(self, name) for name in _HEADLINES},
            "mode_flows": self.mode_flows,
            "undefined": self.undefined,
            "notices": [*self.scenario.notices, *self.notices],
            "statistics": dict(self.statistics),
            "input_hash": self.scenario.fingerprint,
            "settings": self.scenario.settings.model_dump(mode="json"),
            "cost_functions": self.equilibrium.problem.delays.functions.replaced(),
            "solver_settings": {
                "options": dict(settings.options),
                "time_limit": settings.time_limit,
                "tolerance": settings.tolerance,
            },
            "versions": dict(_versions()),
        }

    def write(self, folder: str | PathLike[str]) -> None:
        """Writes the four files into a folder that the caller is staging. Users want `save`."""
        storage.write_json(Path(folder, "summary.json"), self.summary())
        for name in ("links", "lots", "classes"):
            storage.write_table(getattr(self, name), Path(folder, f"{name}.csv"))

    def save(self, folder: str | PathLike[str]) -> None:
        """Writes summary.json, links.csv, lots.csv and classes.csv: all of them, or none."""
        with storage.staged_folder(Path(folder), guard=guards.refuse_scenario_folder) as staging:
            self.write(staging)

    def plot_network(self, ax: "Axes | None" = None) -> Any:
        from parkpermit.experiments.reports.plots import network_map

        return network_map(self, ax=ax)

    def plot_lorenz(self, ax: "Axes | None" = None) -> Any:
        from parkpermit.experiments.reports.plots import lorenz_curves

        return lorenz_curves(self, ax=ax)

    def plot_benefits(self, ax: "Axes | None" = None) -> Any:
        from parkpermit.experiments.reports.plots import benefit_bars

        return benefit_bars(self, ax=ax)

    def _headlines(self) -> dict[str, str]:
        values = {name: getattr(self, name) for name in (*_HEADLINES, "residual")}
        return {name: f"{value:.6g}" for name, value in values.items() if value is not None}

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={value}" for name, value in self._headlines().items())
        return f"Result(policy={self.policy!r}, {'changed=True, ' * self.changed}{figures})"

    def _repr_html_(self) -> str:
        rows = self._headlines() | {name: f"undefined: {why}" for name, why in self.undefined.items()}
        caption = f"{self.scenario.settings.name}: {self.policy}, by {self.formulation} and {self.solver}"
        body = "".join(f"<tr><th>{name}</th><td>{escape(value)}</td></tr>" for name, value in rows.items())
        return f"<table><caption>{escape(caption)}{' (changed model)' * self.changed}</caption>{body}</table>"


def _or_none(quantity: Callable[[], float]) -> float | None:
    try:
        return quantity()
    except UndefinedMeasure:
        return None


@cache
def _versions() -> dict[str, str]:
    packages = ("parkpermit", "numpy", "scipy", "pandas", "pyomo", "casadi", "scikit-learn")
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in packages}
