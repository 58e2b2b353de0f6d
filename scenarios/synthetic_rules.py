"""Small seeded scenarios with modes, nests, shifts, policies and rules of their own."""

from typing import Any

import numpy as np
import pandas as pd

from parkpermit.notices import unannounced
from parkpermit.scenarios.scenario import Scenario
from parkpermit.scenarios.synthetic_days import random_day
from parkpermit.scenarios.validation import link_nodes

Settings = dict[str, Any]
_POLICIES = {"none": 0.1, "booking": 0.1, "permits": 0.25, "assigned": 0.1, "optimum": 0.15, "scheme": 0.3}
_WITH_HOLDERS = {"permits", "assigned", "scheme"}
_BUILT_IN_LIMITS = {"permits": "permits", "booking": "shared_spaces"}
_PLACES = ("office", "flats", "shops")
_SCALES = ("mode_scale", "lot_scale", "route_scale", "cruise_scale")


def random_rules(
    seed: int, scales: tuple[float, float] = (0.2, 2.0), circling: bool | None = None
) -> Scenario:
    """A synthetic block like `random_day`'s, with modes, nests, shifts and rules drawn at random too.

    It declares the policy `scheme`, and has the settings of every other. It may have no equilibrium.

    Args:
        seed: The same seed gives the same scenario.
        scales: The least and the greatest logit scale, per unit of currency.
        circling: Whether drivers circle, which leaves one period, the built-in modes, and no rules that cost
            minutes. By default they do in one scenario of six.
    """
    rng = np.random.default_rng([seed, 3])
    circles = rng.random() < 1 / 6
    circles = circles if circling is None else circling
    with unannounced():
        draft = _Draft(rng, random_day(seed, scales, 1 if circles else None), circles)
    if not circles:
        draft.add_modes()
        draft.add_nests_and_shifts()
    draft.add_columns()
    draft.add_rules()
    return draft.scenario(f"synthetic rules {seed}")


class _Draft:
    """The tables and settings of a day, to which each method adds."""

    def __init__(self, rng: np.random.Generator, day: Scenario, circling: bool) -> None:
        self.rng, self.day, self.circling = rng, day, circling
        self.links, self.lots, self.demand = day.links, day.lots, day.demand
        self.periods = list(day.day.names)
        self.crowd = float(self.demand["users"].sum()) / len(self.periods)  # who arrive in a period
        self.settings: Settings = day.settings.model_dump(mode="json", exclude_defaults=True)
        self.groups, self.choice = self.settings["groups"], self.settings["choice"]
        self.kind = str(rng.choice(list(_POLICIES), p=list(_POLICIES.values())))
        self.settings["policy"]["kind"] = self.kind
        if self.chance(0.3):
            self.settings["policy"]["baseline"] = self.pick("assigned", "booking", "permits", "scheme")
        self.settings |= {"policies": {"scheme": {}}, "modes": {}, "nests": {}, "rules": {}}
        for group in self.groups.values():  # or too many scenarios leave somebody no way round a rule
            if "outside" not in group["modes"] and self.chance(0.5):
                group["modes"].append("outside")
        self.choice["cruising"] = "circling" if circling else "direct"
        self.per_minute = self.chance(0.35)
        if self.per_minute:  # about as sharp as before, at 20 an hour
            self.choice |= {name: self.choice[name] / 3 for name in _SCALES if name in self.choice}
            self.choice["scales_per"] = "minute"
            self.demand["route_scale"] /= 3

    def chance(self, chance: float) -> bool:
        return bool(self.rng.random() < chance)

    def between(self, low: float, high: float) -> float:
        return round(float(self.rng.uniform(low, high)), 2)

    def pick(self, *values: Any) -> Any:
        return values[self.rng.integers(len(values))]

    def some(self, values: Any) -> Any:
        """One of the values, or a list of two."""
        known = list(dict.fromkeys(values))
        return [self.pick(*known), self.pick(*known)] if self.chance(0.3) else self.pick(*known)

    def column(self, table: pd.DataFrame, low: float, high: float, filled: float) -> list[float]:
        cells = [self.between(low, high) if self.chance(filled) else np.nan for _ in range(len(table))]
        cells[self.rng.integers(len(cells))] = self.between(low, high)
        return cells

    def add_modes(self) -> None:
        links, lots, modes = [], [], self.settings["modes"]

        def link(tail: str, head: str, mode: str, low: float, high: float, **more: float) -> None:
            links.append({"from": tail, "to": head, "mode": mode, "minutes": self.between(low, high), **more})

        if self.chance(0.5):
            modes["bike"] = {"links": ["bike"]}
            for home in ("north", "south"):
                link(home, "bridge", "bike", 15, 35)
                link(home, self.pick(*_PLACES), "bike", 25, 45)
            for place in _PLACES:
                link("bridge", place, "bike", 3, 10)
            if self.chance(0.4):
                modes["bike"]["lots"] = ["rack"]
                lots.append({"lot": "rack", "kind": "rack", "spaces": round(0.2 * self.crowd) + 2})
                link("bridge", "rack", "bike", 2, 6)
                for place in _PLACES:
                    link("rack", place, "walk", 1, 4)
        if self.chance(0.5):
            kinds = [kind for kind in self.lots["kind"].unique() if self.chance(0.6)]
            modes["carpool"] = {"lots": kinds or ["booked"], "occupancy": self.pick(2, 2.5, 3)}
        if self.chance(0.4):
            modes["park_ride"] = {"lots": ["station"], "onward": ["transit"], "occupancy": self.pick(1, 1.5)}
            spaces = round(self.crowd * self.between(0.1, 0.5)) + 2
            lots.append({"lot": "station", "kind": "station", "spaces": spaces, "fee": self.between(0, 2)})
            link(self.pick("north", "south"), "station", "road", 2, 8, capacity=spaces)
            for place in _PLACES:
                link("station", place, "transit", 15, 30, fare=self.between(0, 3))
        if self.chance(0.25):
            modes["van"] = {"occupancy": 2}
            self.groups["traffic"]["modes"].append("van")
        for mode in [mode for mode in modes if mode != "van"]:
            for name in ["staff", "visitor"] if self.chance(0.5) else ["staff"]:
                self.groups[name]["modes"].append(mode)
                self.groups[name].setdefault("mode_penalty", {})[mode] = self.between(0, 5)
        self.links = pd.DataFrame([*self.links.to_dict("records"), *links])
        self.lots = pd.DataFrame([*self.lots.to_dict("records"), *lots])

    def add_nests_and_shifts(self) -> None:
        nests = self.settings["nests"]
        known = {"transit", "booked", "cruise", *self.settings["modes"]}
        for name, modes in (
            ("car", ("booked", "cruise", "carpool")),
            ("green", ("transit", "bike", "park_ride")),
        ):
            members = [mode for mode in modes if mode in known]
            if len(members) > 1 and self.chance(0.5):
                nests[name] = {"modes": members}
                if self.chance(0.4):
                    nests[name]["scale"] = self.choice["mode_scale"] * self.between(1, 2)
        if self.chance(0.4):
            self.choice["lot_size"] = "size"
        if len(self.periods) > 1 and self.chance(0.6):
            for group in self.groups.values():
                if self.chance(0.6):
                    costs = {"early_cost": self.between(0.5, 6), "late_cost": self.between(1, 12)}
                    group |= {"shift_hours": self.pick(1, 2, 3), **costs}
            if self.chance(0.5):
                self.choice["time_scale"] = self.choice["mode_scale"] * self.between(1, 2)
        self.demand.loc[[self.chance(0.25) for _ in self.demand.index], "until"] = ""

    def add_columns(self) -> None:
        """Those that rules may name: in each table a label, a cost, a rate, a delay and a limit."""
        for table, label, filled in (
            (self.links, "area", 0.25),
            (self.lots, "zone", 0.6),
            (self.demand, "tier", 0.6),
        ):
            table[label] = ["inner", *(self.pick("inner", "outer", "") for _ in table.index[1:])]
            table["charge"], table["units"] = (
                self.column(table, -0.3, 3, filled),
                self.column(table, 0.3, 2, 0.8),
            )
            table["loss"] = self.column(table, 0.5, 5, filled)
            table["most"] = np.ceil(self.column(table, 0.1 * self.crowd, 0.6 * self.crowd, filled))
        self.lots["size"], self.lots["max_stay"] = (
            self.column(self.lots, 20, 200, 0.8),
            self.column(self.lots, 1, 5, 0.5),
        )
        self.demand["credits"] = self.column(self.demand, 0.2, 1, 0.8)

    def conditions(self, on: str, holders: bool) -> Settings:
        demand, links, lots = self.demand, self.links, self.lots
        known = {name: self.some(demand[name]) for name in ("group", "origin", "destination")}
        known |= {
            "internal": self.chance(0.5),
            "tier": "inner",
            **({"holder": self.chance(0.6)} if holders else {}),
        }
        if on != "given":
            modes = [mode for group in self.groups.values() for mode in group["modes"]]
            known |= {"mode": self.some(modes), "period": self.some(self.periods)}
        here: Settings = {}
        if on == "lot":
            here = {"lot": self.some(lots["lot"]), "kind": self.some(lots["kind"]), "guest": self.chance(0.5)}
            here |= {"zone": "inner", "hours_over": self.pick("max_stay", 1, 2.5)}
        elif on == "link":
            here = {"from": self.some(links["from"]), "to": self.some(links["to"]), "area": "inner"}
            here["link_mode"] = self.pick("road", self.some(links["mode"]))
        chosen = [self.pick(*here.items())] if here and self.chance(0.85) else []
        if not chosen or self.chance(0.35):
            chosen.append(self.pick(*known.items()))
        return dict(chosen)

    def add_rules(self) -> None:
        rules = self.settings["rules"]
        sorts = [
            "ban",
            "cost",
            "cost",
            "paid",
            "paid",
            "shadow",
            *([] if self.circling else ["delay", "queue"]),
        ]
        for number in range(self.rng.integers(1, 6)):
            sort = self.pick(*sorts)
            policies = (
                []
                if self.chance(0.45)
                else list(dict.fromkeys([self.kind, self.pick(self.kind, *_POLICIES)]))
            )
            holders = bool(policies) and set(policies) <= _WITH_HOLDERS
            rule = self.whom(policies, holders)
            if sort == "ban":
                rule["ban"] = True
            else:
                rule |= self.effect(sort, rule["on"], holders)
            rules[f"{sort}{number}"] = rule
            if rule.get("limit", "most") != "most" and self.chance(0.3):
                taker = {"takes_from": f"{sort}{number}", "rate": self.pick("units", self.between(0.2, 1))}
                rules[f"taker{number}"] = self.whom(policies, holders) | taker
        if self.kind in _BUILT_IN_LIMITS and self.chance(0.15):
            taker = {"takes_from": _BUILT_IN_LIMITS[self.kind], "rate": self.between(0.1, 1)}
            rules["taker"] = self.whom([self.kind], self.kind in _WITH_HOLDERS) | taker

    def whom(self, policies: list[str], holders: bool) -> Settings:
        on = self.pick("trip", "lot", "lot", "link", "link")
        rule = {"on": on, "where": self.conditions(on, holders), "policy": policies}
        if on == "trip" and self.chance(0.85):  # or there is no way round it
            rule["where"]["mode"] = self.pick("booked", "cruise", "transit", ["booked", "transit"])
        if self.chance(0.25):
            rule["unless"] = self.conditions(on, holders)
        return rule

    def effect(self, sort: str, on: str, holders: bool) -> Settings:
        effect = {"rate": self.pick(1, 1, "units", self.between(0.3, 2))}
        if sort == "cost":
            cost = self.pick("charge", self.between(-0.3 if on == "link" else -2, 4))
            return effect | {"cost": cost, "account": self.pick("revenue", "revenue", "loss", "taste")}
        size: Any = round(self.crowd * self.between(0.08, 0.7)) + 1
        if self.chance(0.35):
            size = "most"
        if sort == "delay":
            delay = self.pick("loss", self.between(0.5, 5))
            return effect | {"delay": delay, "capacity": size, "power": self.pick(1, 2, 3)}
        effect |= {"limit": size, "price": sort}
        if sort != "queue" and self.chance(0.3):
            effect["span"] = "day"
        if sort == "paid":
            effect["floor"] = self.between(0.2, 2) if self.chance(0.2) else 0
            if self.chance(0.3):
                effect["ceiling"] = effect["floor"] + self.pick(0, self.between(0.5, 8), self.between(0.5, 8))
            if size != "most" and self.chance(0.6):
                effect["given"] = self.pick("credits", self.between(0.1, 1))
                effect["given_to"] = self.conditions("given", holders) if self.chance(0.6) else {}
                effect["limit"] = self.pick("given", size)
        return effect

    def scenario(self, name: str) -> Scenario:
        return Scenario(
            self.settings | {"name": name},
            self.links,
            self.demand,
            self.lots,
            pd.DataFrame({"node": link_nodes(self.links)}),
            periods=self.day.periods,
            lot_periods=self.day.lot_periods,
        )
