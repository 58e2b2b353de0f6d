"""What `solve` returns: a checked equilibrium, with its accounts and tables."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from parkpermit.errors import some_of
from parkpermit.models.equity import People, UndefinedMeasure
from parkpermit.models.parking.charges import SOURCES
from parkpermit.models.parking.diagnosis.plausibility import Cruising, absurdities, cruising_of
from parkpermit.notices import announce, gist
from parkpermit.results import BaseResult, reports
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.settings import MODES
from parkpermit.scenarios.tastes import differing_tastes
from parkpermit.solvers import frames
from parkpermit.solvers.baseline import UNDEFINED, with_baseline
from parkpermit.solvers.derivatives.allocation import Sensitivities, sensitivities
from parkpermit.solvers.derivatives.gradient import elasticity, gradient
from parkpermit.solvers.equilibrium import Equilibrium
from parkpermit.solvers.quantities import QUANTITIES, SUMMARY_0_1, quantity_named, summarised
from parkpermit.solvers.settings import SolverSettings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Raised only by a release that corrects results: stored runs and checkpoints are then done again.
MODEL_REVISION = 1
_OPTIMUM_REVISION = 2  # the same, for the optimum alone
_OTHER_TASTES = (
    "The gains over {} are no verdict: the scenarios differ in {}, which changes how welfare is measured. "
    "Give both the same values."
)
_BOTH_SIGNS = (
    "Some people's cost is below 0, as they sell permits for more than they spend. The Gini of cost divides "
    "by a mean that this pushes toward 0; the measure 'gini-absolute', in currency, does not."
)


@dataclass(frozen=True, eq=False, repr=False)
class Result(BaseResult):
    """What `solve` returns. A quantity that has no value is None, and `undefined` says why.

    Attributes:
        equilibrium: The checked flows and prices, for the package's own use.
        formulation: The formulation that was solved.
        solver_settings: The solver, and how it was run.
        seconds: The time from the loaded scenario to this policy's checked equilibrium.
    """

    equilibrium: Equilibrium
    formulation: str
    solver_settings: SolverSettings
    seconds: float

    @property
    def scenario(self) -> Scenario:
        """What was solved."""
        return self.equilibrium.problem.scenario

    @property
    def policy(self) -> str:
        """The policy's name."""
        return self.equilibrium.problem.policy.kind

    @property
    def solver(self) -> str:
        """The solver's name."""
        return str(self.solver_settings.name)

    @property
    def residual(self) -> float:
        """How far the answer is from an exact equilibrium, in people."""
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
        """The model's size, the iterations, and the solver's own status."""
        return self.equilibrium.solution.statistics

    @cached_property
    def notices(self) -> tuple[str, ...]:
        """What is worth knowing about this answer, and about its baseline. The scenario has its own."""
        if self.baseline is None:
            return (*self.own_notices, UNDEFINED.format(self.equilibrium.baseline()))
        where = f"'{self.against.settings.name}'" if self.against else f"the policy '{self.baseline.policy}'"
        said = set(map(gist, (*self.own_notices, _BOTH_SIGNS)))
        passed_on = [
            f"In the baseline, {where}, from which gains are measured: {notice}"
            for notice in self.baseline.own_notices
            if gist(notice) not in said
        ]
        if self.against and (tastes := differing_tastes(self.scenario, self.against)):
            passed_on.insert(0, _OTHER_TASTES.format(where, some_of(tastes)))
        announce(passed_on)
        return (*self.own_notices, *passed_on)

    @cached_property
    def own_notices(self) -> tuple[str, ...]:
        """Those of `notices` that do not need the baseline."""
        found = self.equilibrium
        costs = found.accounts.cost[(found.problem.users > 0) & found.problem.network.rows.internal[:, None]]
        return (
            *found.problem.notices,
            *found.solution.notices,
            *found.notices,
            *absurdities(found.problem, found.unknowns, found.leg_flow, self.cruising),
            *([_BOTH_SIGNS] if costs.min(initial=0.0) < 0 < costs.max(initial=0.0) else []),
        )

    @property
    def permit_price(self) -> float | None:
        """The price of a permit, summed over the markets; None except under `permits`."""
        return self.quantity("permit_price")

    @property
    def booking_shadow_price(self) -> float | None:
        """The shadow price of a shared space, summed over the periods; None except under `booking`."""
        return self.quantity("booking_shadow_price")

    @property
    def total_cost(self) -> float | None:
        """Everybody's expected time and money, without shadow prices."""
        return self.quantity("total_cost")

    @property
    def revenue(self) -> float | None:
        """Fares, fees and tolls, and what the operator nets from permits."""
        return self.quantity("revenue")

    @property
    def revenue_from(self) -> dict[str, float] | None:
        """`revenue` by its source: `fares`, `tolls`, `fees`, and each market and rule."""
        sources = dict.fromkeys(SOURCES, 0.0) | self.equilibrium.accounts.revenue_from
        return None if self.revenue is None else sources

    @property
    def prices(self) -> dict[str, float | None]:
        """The price in each market of your own, summed over the day; None where it is not known."""
        markets = self.markets[self.markets["rule"].isin(list(self.scenario.settings.rules))]
        return {
            str(rule): None if price.isna().any() else float(price.sum())
            for rule, price in markets.groupby("rule", sort=False)["price"]
        }

    @property
    def vehicles(self) -> float | None:
        """The vehicles that set out."""
        return self.quantity("vehicles")

    @property
    def vehicle_km(self) -> float | None:
        """The kilometres that they drive, by the column `km` of links.csv."""
        return self.quantity("vehicle_km")

    @property
    def search_minutes(self) -> float | None:
        """Everybody's minutes in lots."""
        return self.quantity("search_minutes")

    @property
    def walk_minutes(self) -> float | None:
        """Everybody's minutes on walk links."""
        return self.quantity("walk_minutes")

    @property
    def relative_gap(self) -> float | None:
        """Where a scale is infinite, the share of the cost borne that exceeds the least cost."""
        return self.equilibrium.relative_gap

    @cached_property
    def fee_elasticity(self) -> float | None:
        """Of the cars that arrive at lots that charge, in all their fees together."""
        return self.quantity("fee_elasticity")

    @cached_property
    def baseline(self) -> "Result | None":
        """The equilibrium that gains are measured from; None if there is none."""
        found = self.equilibrium.baseline.equilibrium()
        if found is None:
            return None
        own = with_baseline(found, self.formulation, self.solver_settings, against=found)
        return Result(own, self.formulation, self.solver_settings, 0.0)

    @property
    def against(self) -> Scenario | None:
        """The other scenario that gains are measured from, if one was given."""
        return self.equilibrium.baseline.against

    @property
    def rationing(self) -> float | None:
        """Shadow prices times use: what people bear and nobody receives."""
        return self.quantity("rationing")

    @property
    def surplus(self) -> float | None:
        """The fall in everybody's logsum, from the baseline."""
        return self.quantity("surplus")

    @property
    def social_welfare(self) -> float | None:
        """`surplus` plus the change in `revenue`. Rationing counts as waste, as in a queue."""
        return self.quantity("social_welfare")

    @property
    def social_welfare_free_rationing(self) -> float | None:
        """`social_welfare` plus the change in `rationing`, as with a perfect booking system."""
        return self.quantity("social_welfare_free_rationing")

    @property
    def cruise_road_minutes(self) -> float | None:
        """The mean cruising driver's minutes on the road; None if nobody cruises."""
        return self.quantity("cruise_road_minutes")

    @property
    def cruise_search_minutes(self) -> float | None:
        """The mean cruising driver's minutes in lots."""
        return self.quantity("cruise_search_minutes")

    @property
    def cruise_lots_visited(self) -> float | None:
        """The lots that the mean cruising driver enters."""
        return self.quantity("cruise_lots_visited")

    @cached_property
    def cruising(self) -> Cruising | None:
        """The mean cruising driver's trip; None if nobody cruises."""
        return cruising_of(self.equilibrium.problem, self.equilibrium.unknowns, self.equilibrium.leg_flow)

    @property
    def welfare(self) -> float | None:
        """The paper's measure: the fall in `total_cost` from the baseline."""
        return self.quantity("welfare")

    @property
    def gini(self) -> float | None:
        """Of cost, with fixed sharing."""
        return self.quantity("gini")

    @property
    def equity(self) -> float | None:
        """By the scenario's own measure, basis and sharing."""
        return self.quantity("equity")

    def quantity(self, name: str) -> float | None:
        """Any quantity, built in or registered, or None if it has no value.

        Args:
            name: Such as `"street_occupancy"` or `"mode_flows.transit"`.
        """
        return quantity_named(name, scenario=self.scenario).of(self)

    @property
    def undefined(self) -> dict[str, str]:
        """Why each quantity of the summary that applies here has no value."""
        reasons = {}
        for name in summarised():
            try:
                QUANTITIES[name].value(self)
            except UndefinedMeasure as reason:
                reasons[name] = str(reason)
        return reasons

    @property
    def mode_flows(self) -> dict[str, float]:
        """People by mode. `outside` is listed only for a scenario that version 0.1 could not solve."""
        modes = MODES if _needs_nothing_new(self.scenario) else self.equilibrium.problem.network.modes.names
        return dict(zip(modes, self.equilibrium.accounts.mode_users.sum(axis=(0, 1)).tolist(), strict=False))

    @cached_property
    def links(self) -> pd.DataFrame:
        """links.csv: the flow and minutes of each link, in each period."""
        return frames.links_table(self.equilibrium)

    @cached_property
    def lots(self) -> pd.DataFrame:
        """lots.csv: the cars, search time and shadow price of each lot, in each period."""
        return frames.lots_table(self.equilibrium)

    @cached_property
    def classes(self) -> pd.DataFrame:
        """classes.csv: the modes, cost and gains of each demand row's holders and non-holders."""
        return frames.classes_table(self.equilibrium)

    @cached_property
    def markets(self) -> pd.DataFrame:
        """markets.csv: the price, use and limit of each market."""
        return frames.markets_table(self.limits)

    @cached_property
    def limits(self) -> pd.DataFrame:
        """limits.csv: the price, use and size of each rule's limit. A queue's price is in minutes."""
        return frames.limits_table(self.equilibrium)

    @cached_property
    def arrivals(self) -> pd.DataFrame:
        """arrivals.csv: the people by class, mode and period, where they choose the period."""
        return frames.arrivals_table(self.equilibrium)

    def measure(
        self, name: str, basis: str | None = None, sharing: str | None = None, aversion: float | None = None
    ) -> float | None:
        """Any equity measure, or None if it is undefined. What is not given is as the scenario sets it.

        Args:
            name: The measure, such as `"gini-absolute"`.
            basis: `"cost"`, `"benefit"` or `"surplus"`.
            sharing: `"fixed"` or `"rotating"`.
            aversion: The aversion to inequity of `atkinson` and `kolm`.
        """
        try:
            return self.equilibrium.accounts.inequity(name, basis, sharing, aversion)
        except UndefinedMeasure:
            return None

    def people(self, basis: str | None = None, sharing: str | None = None) -> People:
        """The internal people as an equity measure sees them. Raises `UndefinedMeasure` without benefits.

        Args:
            basis: `"cost"`, `"benefit"` or `"surplus"`.
            sharing: `"fixed"` or `"rotating"`.
        """
        return self.equilibrium.accounts.people(basis, sharing)

    def sensitivities(self) -> Sensitivities:
        """Derivatives in the allocation and in the number of permits, under the policy `permits`."""
        return sensitivities(self)

    def gradient(self, quantity: "str | Callable[[Result], float]", keys: str | Iterable[str]) -> pd.Series:
        """A quantity's derivative in each key, with loads, prices and the baseline following.

        Args:
            quantity: A name, such as `"social_welfare"`, or a function from a result to a number.
            keys: Keys that take real numbers, such as `["lots.each.fee", "choice.mode_scale"]`. A factor
                is 1 at this result.

        Raises:
            InputError: There is no derivative: at an infinite scale, of a changed model or a variant, in a
                key that takes whole numbers, or of a quantity that has no value.
        """
        return gradient(self, quantity, keys)

    def elasticity(self, quantity: "str | Callable[[Result], float]", key: str) -> float | None:
        """The per cent by which a quantity grows for one per cent more of a key; None if the quantity is 0.

        Args:
            quantity: As for `gradient`.
            key: One key, such as `"lots.all.fee.factor"`.
        """
        return elasticity(self, quantity, key)

    def findings(self) -> dict[str, Any]:
        """The quantities, and how they were solved for."""
        settings = self.solver_settings
        return {
            "policy": self.policy,
            "formulation": self.formulation,
            "solver": self.solver,
            "changed_model": self.changed,
            **({"variables": dict(self.variables), "duals": dict(self.duals)} if self.changed else {}),
            "residual": self.residual,
            "seconds": self.seconds,
            **{name: self.quantity(name) for name in summarised()},
            "mode_flows": self.mode_flows,
            "revenue_from": self.revenue_from,
            "prices": self.prices,
            "undefined": self.undefined,
            "notices": [*self.scenario.notices, *self.notices],
            "statistics": dict(self.statistics),
            "cost_functions": self.equilibrium.problem.functions.replaced(),
            "solver_settings": {
                "options": dict(settings.options),
                "time_limit": settings.time_limit,
                "tolerance": settings.tolerance,
                "gap": settings.gap,
            },
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Its CSV files, by name."""
        tables = {name: getattr(self, name) for name in ("links", "lots", "classes", "markets", "limits")}
        return tables | ({"arrivals": self.arrivals} if len(self.arrivals) else {})

    def plot_network(self, ax: "Axes | None" = None, *, period: str | None = None) -> Any:
        """The map of traffic and lots.

        Args:
            ax: Matplotlib's axes to draw on; by default those of a new figure.
            period: The period to show.
        """
        return reports().draw("network_map", self, ax=ax, period=period)

    def plot_day(self, ax: "Axes | None" = None) -> Any:
        """The occupancy of each lot over the periods.

        Args:
            ax: Matplotlib's axes to draw on; by default those of a new figure.
        """
        return reports().draw("occupancy_by_period", self, ax=ax)

    def plot_lorenz(self, ax: "Axes | None" = None) -> Any:
        """The Lorenz curve of the internal people.

        Args:
            ax: Matplotlib's axes to draw on; by default those of a new figure.
        """
        return reports().draw("lorenz_curves", self, ax=ax)

    def plot_benefits(self, ax: "Axes | None" = None) -> Any:
        """Who gains and who loses, against the baseline.

        Args:
            ax: Matplotlib's axes to draw on; by default those of a new figure.
        """
        return reports().draw("benefit_bars", self, ax=ax)

    def _headlines(self) -> dict[str, str]:
        values = {name: getattr(self, name) for name in (*SUMMARY_0_1, "residual")}
        return {name: f"{value:.6g}" for name, value in values.items() if value is not None}

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={value}" for name, value in self._headlines().items())
        return f"Result(policy={self.policy!r}, {'changed=True, ' if self.changed else ''}{figures})"

    def overview(self) -> pd.DataFrame:
        """Its headline figures, as text."""
        rows = self._headlines() | {name: f"undefined: {why}" for name, why in self.undefined.items()}
        return pd.DataFrame({f"{self.scenario.settings.name}: {self.policy}": rows})

    def remarks(self) -> list[str]:
        """How it was solved."""
        return [f"By {self.formulation} and {self.solver}{' (changed model)' if self.changed else ''}."]


def revision_for(*policies: str) -> int | list[int]:
    """For the name of stored work that solves these policies."""
    return [MODEL_REVISION, _OPTIMUM_REVISION] if "optimum" in policies else MODEL_REVISION


def _needs_nothing_new(scenario: Scenario) -> bool:
    """Programs written for version 0.1 may rely on its four modes."""
    settings = scenario.settings
    choice, policy, groups = settings.choice, settings.policy, settings.groups.values()
    rules = policy.price_floor, policy.auctioned, policy.trade_cost, policy.price_ceiling is not None
    return (
        (settings.format, choice.cruising, choice.walk_weight, choice.search_weight) == (1, "circling", 1, 1)
        and policy.kind != "optimum"
        and not settings.modes
        and not any(rules)
        and not any("outside" in group.modes or group.mode_penalty for group in groups)
    )
