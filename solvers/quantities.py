"""The one table of quantities. Summaries, comparisons, objectives, requirements, sweeps and bands read it."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, suggest
from parkpermit.models.equity import UndefinedMeasure, inequity
from parkpermit.models.parking.network import mode_names
from parkpermit.models.parking.policies import PERMITS, SHARED_SPACES
from parkpermit.registries import declare_registry
from parkpermit.scenarios import Scenario
from parkpermit.scenarios.settings import MODES, OUTSIDE
from parkpermit.solvers import travel
from parkpermit.solvers.derivatives import seeds
from parkpermit.solvers.derivatives.fee_response import fee_elasticity
from parkpermit.solvers.derivatives.seeds import Seeds

MONEY = "currency"  # the unit that stands for the scenario's own currency
Solved = Any  # a `Result`, which reads this table and so cannot be imported here
Value = Callable[[Solved], float | None]


@dataclass(frozen=True)
class Quantity:
    """One number of a result.

    Attributes:
        name: Its column, and its name in objectives and requirements.
        label: Its name for people.
        value: Takes a result. It gives None where the quantity does not apply, and raises
            `UndefinedMeasure`, with the reason, where it applies and cannot be known.
        unit: `"currency"`, which is shown as the scenario's own, or any other word.
        decimals: How many to show.
        sense: `"max"` if more is better, `"min"` if less is, else None.
        gradient: For the package's own use: its derivatives in a result's flows, costs and prices.
        gain: Whether it is measured from the baseline.
        summarised: Whether every summary has it. The others are in comparisons, and wherever they are named.
        absent: Why it does not apply, where `value` gives None.
        after: The quantity that it follows in a printed comparison, which then omits it if it has no value.
        day_label: Its label where there are several periods.
    """

    name: str
    label: str
    value: Value
    unit: str = ""
    decimals: int = 3
    _: KW_ONLY
    sense: Literal["max", "min"] | None = None
    gradient: Callable[[Solved], Seeds] | None = None
    gain: bool = False
    summarised: bool = True
    absent: str = "this result has none"
    after: str = ""
    day_label: str = ""

    def required(self, result: Solved) -> float:
        """Its value. Raises `UndefinedMeasure`, with the reason, where it has none.

        Args:
            result: What `solve` returns.
        """
        value = self.value(result)
        if value is None or math.isnan(value):
            raise UndefinedMeasure(self.absent)
        return float(value)

    def of(self, result: Solved) -> float | None:
        """Its value, or None.

        Args:
            result: What `solve` returns.
        """
        try:
            return self.required(result)
        except UndefinedMeasure:
            return None

    def why_none(self, result: Solved) -> str | None:
        """Why it has no value, or None if it has one.

        Args:
            result: What `solve` returns.
        """
        try:
            self.required(result)
        except UndefinedMeasure as reason:
            return str(reason)
        return None

    def heading(self, scenario: Scenario) -> str:
        """Its label with its unit, where the label does not say that already.

        Args:
            scenario: It gives the currency, the periods and the measure of equity.
        """
        label, unit, equity = self.label, self.unit, scenario.settings.equity
        if self.name == "equity":
            label = f"{equity.measure} of {equity.basis}, {equity.sharing} sharing"
            unit = MONEY if equity.measure in ("gini-absolute", "kolm") else ""
        elif self.day_label and len(scenario.day.names) > 1:
            label = self.day_label
        unit = (scenario.settings.currency or "") if unit == MONEY else "" if unit in label.lower() else unit
        return f"{label} ({unit})" if unit else label


def by_period(result: Solved, column: str) -> np.ndarray:
    """A column of the result's `lots`, by period and lot."""
    return result.lots[column].to_numpy(float).reshape(result.scenario.day.spaces.shape)


def occupancy(
    result: Solved, kind: str, period: int | None = None, with_overflow: bool = False
) -> float | None:
    """Cars over spaces (71, 72) in a kind's open lots that have a limit: in a period, or over the day."""
    weights = _occupancy_weights(result.scenario, kind, period, with_overflow)
    return None if weights is None else float((weights * by_period(result, "present")).sum())


def _occupancy_weights(
    scenario: Scenario, kind: str, period: int | None = None, with_overflow: bool = False
) -> np.ndarray | None:
    day, kinds = scenario.day, scenario.column("lots", "kind")
    hours = day.hours if period is None else np.arange(len(day.hours)) == period
    limited = (kinds == kind) & np.isfinite(day.spaces) & (day.spaces > 0)
    counted = limited | (with_overflow & (kinds == "overflow"))
    spaces = hours @ np.where(limited, day.spaces, 0).sum(axis=1)
    return hours[:, None] * counted / spaces if spaces else None


def _classes(result: Solved, whose: Callable[[Any], bool]) -> pd.DataFrame:
    groups = [name for name, group in result.scenario.settings.groups.items() if whose(group)]
    return result.classes[result.classes["group"].isin(groups)]


def _internal(group: Any) -> bool:
    return bool(group.internal)


def _external(group: Any) -> bool:
    return not group.internal


def _car_owners(group: Any) -> bool:
    return group.internal and not set(group.modes) <= {"transit", "outside"}


def _share(whose: Callable[[Any], bool], mode: str) -> Value:
    def value(result: Solved) -> float | None:
        people = _classes(result, whose)
        return people[mode].sum() / people["users"].sum() if len(people) else None

    return value


def _welfare(whose: Callable[[Any], bool]) -> Value:
    def value(result: Solved) -> float:
        QUANTITIES["welfare"].required(result)
        people = _classes(result, whose)
        return people["users"] @ people["benefit"]

    return value


def _inequity(measure: str, basis: str) -> Value:
    return lambda result: inequity(measure, result.people(basis, "fixed"))


def _account(name: str) -> Value:
    return lambda result: result.equilibrium.accounts.known(getattr(result.equilibrium.accounts, name))


def _cruising(name: str) -> Value:
    return lambda result: result.cruising and getattr(result.cruising, name)


def _surplus(result: Solved) -> float:
    accounts = result.equilibrium.accounts
    return accounts.known(accounts.total(accounts.surplus))


def _social_cost(result: Solved) -> float:
    accounts = result.equilibrium.accounts
    return accounts.known(accounts.total(accounts.logsum) - accounts.revenue)


def _revenue_change(result: Solved) -> float:
    return QUANTITIES["social_welfare"].required(result) - QUANTITIES["surplus"].required(result)


def _of_equilibrium(value: Callable[[Any], float | None]) -> Value:
    return lambda result: value(result.equilibrium)


def _price(result: Solved) -> float | None:
    return result.scenario.settings.policy.booking_fee if result.policy == "booking" else result.permit_price


def _outside(result: Solved) -> float | None:
    people = _classes(result, lambda group: "outside" in group.modes)
    return people["outside"].sum() if len(people) else None


def _detail(*fields: Any, **named: Any) -> Quantity:
    return Quantity(*fields, summarised=False, **named)


def _occupancy(kind: str, lots: str) -> Quantity:
    return _detail(
        f"{kind}_occupancy",
        f"Occupancy of {lots}",
        lambda result: occupancy(result, kind),
        day_label=f"Mean occupancy of {lots}",
        absent=f"there are no {lots} with a limit",
    )


def _seeded(seeder: Callable[..., Seeds], *given: Any) -> Callable[[Solved], Seeds]:
    return lambda result: seeder(result.equilibrium, *given)


def _rows(found: Any, whose: Callable[[Any], bool]) -> np.ndarray:
    scenario = found.problem.scenario
    groups = [name for name, group in scenario.settings.groups.items() if whose(group)]
    return np.isin(scenario.column("demand", "group"), groups)


def _mode_seeds(found: Any, whose: Callable[[Any], bool], mode: str, share: bool = False) -> Seeds:
    return seeds.of_mode(found, mode, _rows(found, whose), share)


def _welfare_seeds(found: Any, whose: Callable[[Any], bool]) -> Seeds:
    return seeds.of_fall(found, lambda one: seeds.of_total(one, "cost", _rows(found, whose)))


def _social_cost_seeds(found: Any, rationing: float = 0.0) -> Seeds:
    return seeds.of_total(found, "logsum") + Seeds(revenue=-1.0, rationing=-rationing)


def _present_seeds(found: Any, kind: str, with_overflow: bool = False) -> Seeds:
    weights = _occupancy_weights(found.problem.scenario, kind, None, with_overflow)
    assert weights is not None
    return seeds.of_column(found.problem, "lots", "present", weights)


def _overflow_seeds(result: Solved) -> Seeds:
    overflow = 1.0 * (result.lots["kind"] == "overflow").to_numpy()
    return seeds.of_column(result.equilibrium.problem, "lots", "parked", overflow)


def _cruising_seeds(figure: str) -> Callable[[Solved], Seeds]:
    return lambda result: seeds.of_cruising(result.equilibrium, figure, getattr(result.cruising, figure))


_NOBODY_CRUISES: dict[str, Any] = {"absent": "nobody cruises", "after": "highest_vc"}
_GAIN: dict[str, Any] = {"unit": MONEY, "decimals": 0, "sense": "max", "gain": True}

# fmt: off
# The rows of the paper's Table 3 and those added in 0.2, in the order in which they were released.
RELEASED_ROWS = (
    _occupancy("street", "street lots"),
    _detail("street_occupancy_with_overflow", "Street lots plus overflow (paper's count)",
            lambda result: occupancy(result, "street", with_overflow=True)),
    _occupancy("garage", "garages"),
    _occupancy("booked", "booked lots"),
    _detail("overflow_cars", "Cars in overflow lots",
            lambda result: result.lots.loc[result.lots["kind"] == "overflow", "parked"].sum(), decimals=1),
    _detail("shared_spaces", "Booked spaces used by external people",
            lambda result: _classes(result, _external)["booked"].sum(), decimals=1,
            day_label="Bookings by external people"),
    _detail("highest_vc", "Highest volume over capacity", lambda result: result.links["vc"].max()),
    _detail("internal_transit_share", "Internal people on transit, share", _share(_internal, "transit")),
    _detail("car_owner_transit_share", "Internal car owners on transit, share",
            _share(_car_owners, "transit")),
    _detail("car_owner_cruise_share", "Internal car owners cruising, share", _share(_car_owners, "cruise")),
    Quantity("total_cost", "Total cost", _account("total_cost"), MONEY, 0, sense="min"),
    _detail("welfare_external", "Welfare of external people", _welfare(_external), MONEY, 0, gain=True),
    _detail("welfare_internal", "Welfare of internal people", _welfare(_internal), MONEY, 0, gain=True),
    Quantity("welfare", "Welfare of all", _account("welfare"), **_GAIN),
    _detail("revenue_change", "Change in revenue", _revenue_change, MONEY, 0, gain=True),
    Quantity("revenue", "Revenue", _account("revenue"), MONEY, 0, sense="max"),
    Quantity("gini", "gini of cost", _inequity("gini", "cost"), sense="min"),
    _detail("gini_within", "gini-within of cost", _inequity("gini-within", "cost")),
    _detail("gini_of_benefit", "gini of benefit", _inequity("gini", "benefit")),
    _detail("gini_within_of_benefit", "gini-within of benefit (paper's Gini)",
            _inequity("gini-within", "benefit")),
    Quantity("equity", "The scenario's own equity measure",
             lambda result: result.equilibrium.accounts.inequity(), sense="min"),
    _detail("price", "Booking fee or permit price", _price, MONEY, 2, absent="the policy has neither"),
    Quantity("booking_shadow_price", "Shadow price of a shared space", _account("booking_shadow_price"),
             MONEY, 2, absent="only the policy 'booking' has one"),
    Quantity("surplus", "Surplus of all", _surplus, after="revenue", **_GAIN),
    Quantity("rationing", "Rationing", _account("rationing"), MONEY, 0, after="revenue"),
    Quantity("social_welfare", "Social welfare", _account("social_welfare"), after="revenue", **_GAIN),
    Quantity("social_welfare_free_rationing", "Social welfare, free rationing",
             _account("social_welfare_free_rationing"), after="revenue", **_GAIN),
    _detail("efficiency", "Efficiency, share of the optimum", lambda result: None, after="revenue",
            absent="only a comparison with the optimum has it"),
    _detail("gini_absolute", "gini-absolute of cost", _inequity("gini-absolute", "cost"), MONEY,
            after="gini"),
    _detail("outside", "People who stay away", _outside, decimals=1, after="car_owner_cruise_share",
            absent="no group has the mode 'outside'"),
    Quantity("cruise_road_minutes", "Cruising driver: minutes on the road", _cruising("road_minutes"),
             "minutes", 1, **_NOBODY_CRUISES),
    Quantity("cruise_search_minutes", "Cruising driver: minutes of search", _cruising("search_minutes"),
             "minutes", 1, **_NOBODY_CRUISES),
    Quantity("cruise_lots_visited", "Cruising driver: lots visited", _cruising("lots_visited"),
             "lots", 2, **_NOBODY_CRUISES),
)
# A new quantity is one more entry here.
_FURTHER = (
    Quantity("permit_price", "Permit price", _account("permit_price"), MONEY, 2,
             absent="only the policy 'permits' has one"),
    Quantity("social_cost", "Social cost: all logsums, less revenue", _social_cost, MONEY, 0, sense="min"),
    Quantity("vehicles", "Vehicles that set out", _of_equilibrium(travel.vehicles), decimals=1, sense="min",
             after="highest_vc"),
    _detail("vehicle_km", "Vehicle-kilometres", _of_equilibrium(travel.vehicle_km), decimals=0, sense="min",
            after="highest_vc"),
    Quantity("search_minutes", "Minutes of search, of all", _of_equilibrium(travel.search_minutes), "minutes",
             0, sense="min"),
    Quantity("walk_minutes", "Minutes of walking, of all", _of_equilibrium(travel.walk_minutes), "minutes", 0,
             sense="min"),
    Quantity("relative_gap", "Relative gap", lambda result: result.equilibrium.relative_gap, decimals=10,
             absent="every scale is finite"),
    _detail("fee_elasticity", "Fee elasticity", _of_equilibrium(fee_elasticity), decimals=2,
            after="highest_vc", absent="nobody pays a lot's fee"),
)
# fmt: on
# A quantity that has no entry here is traced through what it reads, or takes a linear solve for each key.
_GRADIENTS: dict[str, Callable[[Solved], Seeds]] = {
    **{f"{kind}_occupancy": _seeded(_present_seeds, kind) for kind in ("street", "garage", "booked")},
    "street_occupancy_with_overflow": _seeded(_present_seeds, "street", True),
    "overflow_cars": _overflow_seeds,
    "shared_spaces": _seeded(_mode_seeds, _external, "booked"),
    "highest_vc": _seeded(seeds.of_highest_vc),
    "internal_transit_share": _seeded(_mode_seeds, _internal, "transit", True),
    "car_owner_transit_share": _seeded(_mode_seeds, _car_owners, "transit", True),
    "car_owner_cruise_share": _seeded(_mode_seeds, _car_owners, "cruise", True),
    "outside": _seeded(seeds.of_mode, OUTSIDE),
    "total_cost": _seeded(seeds.of_total, "cost"),
    "welfare": _seeded(_welfare_seeds, lambda group: True),
    "welfare_external": _seeded(_welfare_seeds, _external),
    "welfare_internal": _seeded(_welfare_seeds, _internal),
    "revenue": lambda result: Seeds(revenue=1.0),
    "revenue_change": _seeded(seeds.of_fall, lambda found: Seeds(revenue=-1.0)),
    "rationing": lambda result: Seeds(rationing=1.0),
    "surplus": _seeded(seeds.of_fall, lambda found: seeds.of_total(found, "logsum")),
    "social_cost": _seeded(_social_cost_seeds),
    "social_welfare": _seeded(seeds.of_fall, _social_cost_seeds),
    "social_welfare_free_rationing": _seeded(seeds.of_fall, lambda found: _social_cost_seeds(found, 1.0)),
    "equity": _seeded(seeds.of_inequity),
    "gini": _seeded(seeds.of_inequity, "gini", "cost", "fixed"),
    "gini_within": _seeded(seeds.of_inequity, "gini-within", "cost", "fixed"),
    "gini_absolute": _seeded(seeds.of_inequity, "gini-absolute", "cost", "fixed"),
    "gini_of_benefit": _seeded(seeds.of_inequity, "gini", "benefit", "fixed"),
    "gini_within_of_benefit": _seeded(seeds.of_inequity, "gini-within", "benefit", "fixed"),
    "price": _seeded(seeds.of_prices, PERMITS),
    "permit_price": _seeded(seeds.of_prices, PERMITS),
    "booking_shadow_price": _seeded(seeds.of_prices, SHARED_SPACES),
    **{
        f"cruise_{name}": _cruising_seeds(name) for name in ("road_minutes", "search_minutes", "lots_visited")
    },
    "vehicles": _seeded(seeds.of_vehicles),
    "vehicle_km": _seeded(seeds.of_vehicle_km),
    "search_minutes": _seeded(seeds.of_search_minutes),
    "walk_minutes": _seeded(seeds.of_walk_minutes),
}
QUANTITIES = {
    quantity.name: replace(quantity, gradient=_GRADIENTS.get(quantity.name))
    for quantity in (*RELEASED_ROWS, *_FURTHER)
}
declare_registry(__name__, "QUANTITIES", always_read=True)
_BUILT_IN = frozenset(QUANTITIES)

READINGS = ("social_welfare", "social_welfare_free_rationing")  # with rationing as waste, and as free
HEADLINES = ("permit_price", "booking_shadow_price", "welfare", "revenue", "equity", *READINGS)
# Scripts may read a table of summaries by position, so these keep their order.
SUMMARY_0_1 = ("permit_price", "booking_shadow_price", "total_cost", "revenue", "welfare", "gini", "equity")
SUMMARY_0_2 = (
    "surplus",
    "rationing",
    *READINGS,
    *(name for name in QUANTITIES if name.startswith("cruise_")),
)
_OTHER_COLUMNS = (
    "format status scenario policy formulation solver residual seconds notices statistics settings versions "
    "undefined variables duals value best objective method evaluations bound seed budget draw cause reason"
)


def summarised() -> list[str]:
    """The names of the quantities that every summary has."""
    names = (name for name, quantity in QUANTITIES.items() if quantity.summarised)
    return list(dict.fromkeys([*SUMMARY_0_1, *SUMMARY_0_2, *names]))


def quantity_named(name: str, place: str = "", scenario: Scenario | None = None) -> Quantity:
    """An entry of the table, or `mode_flows.MODE`. A `scenario` adds its own modes, and `prices.RULE`."""
    if name in QUANTITIES:
        return QUANTITIES[name]
    modes = mode_names(scenario.settings) if scenario else (*MODES, OUTSIDE)
    known = {f"mode_flows.{mode}": mode for mode in modes}
    rules = scenario.settings.rules if scenario else {}
    markets = {f"prices.{market}": market for market, rule in rules.items() if rule.price == "paid"}
    if market := markets.get(name):
        absent = f"rule '{market}' has no one price here"
        return Quantity(
            name, f"Price of {market}", lambda result: result.prices.get(market), MONEY, absent=absent
        )
    if name not in known:
        fault = f"'{name}' is not a quantity of the summary; {suggest(name, [*QUANTITIES, *known, *markets])}"
        raise InputError(f"{place}: {fault}" if place else fault)
    mode = known[name]
    people = Quantity(name, f"People by {mode}", lambda result: result.mode_flows.get(mode, 0.0), "people", 1)
    return replace(people, gradient=_seeded(seeds.of_mode, mode))


def register_quantity(
    name: str,
    value: Value,
    label: str | None = None,
    unit: str = "",
    sense: Literal["max", "min"] | None = None,
    decimals: int = 3,
) -> None:
    """Adds a number of your own to summaries, comparisons, sweeps, bands, objectives and requirements.

    Args:
        name: A word of letters, digits and underscores that no built-in column has.
        value: Takes a `Result`, and returns a number. Where there is none it returns None, or raises
            `UndefinedMeasure` with the reason.
        label: Its name in reports.
        unit: `"currency"` for the scenario's own, or any other word.
        sense: `"max"` if more is better, or `"min"`. With either, its name alone is an objective.
        decimals: How many to show.
    """
    if not (isinstance(name, str) and name.isidentifier()) or name in (*_BUILT_IN, *_OTHER_COLUMNS.split()):
        raise InputError(f"{name!r} cannot name a quantity; give a word that no built-in column has.")
    if sense not in ("max", "min", None) or not callable(value):
        raise InputError(f"The quantity '{name}' needs a function of a result, and the sense 'max' or 'min'.")

    def guarded(result: Solved) -> float | None:
        try:
            number = value(result)
            return None if number is None else float(number)
        except UndefinedMeasure:
            raise
        except Exception as error:  # a fault in one number must not cost the result
            raise UndefinedMeasure(f"its function raised {type(error).__name__}: {error}") from error

    QUANTITIES[name] = Quantity(name, label or name, guarded, unit, decimals, sense=sense, after="revenue")
