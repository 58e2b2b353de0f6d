"""What each mode and period costs a class, and which resources it loads.

A resource is a delay, a limit or, under the optimum, a delay's toll. It is named by its rule, its period and
its link, lot or row, and has one unknown. A leg is a link, or else the trip itself. Parking is on the
onward link.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.stats import poisson

from .rules import bite
from .town import number

TRIP = -1


@dataclass
class Delay:
    curve: object  # from the unknown to the load, the minutes, and their slope in the load
    pole: float = np.inf


@dataclass
class Limit:
    most: float
    price: str
    source: str  # of the revenue
    floor: float = 0.0
    ceiling: float | None = None


@dataclass
class Toll:
    delay: tuple


def power_curve(minutes, capacity, power, load):
    some = np.maximum(load, 1e-30)
    delay = minutes * (some / capacity) ** power
    return load, delay, delay * power / some


def scan_curve(scan, spaces, passed):
    """The unknown is x / (N - x), the taken spaces that a driver passes."""
    return spaces * passed / (1 + passed), scan * passed, scan * (1 + passed) ** 2 / spaces


def circling_curve(minutes, spaces, power, visits):
    some = np.maximum(visits, 1e-30)
    rising = poisson.cdf(spaces - 1, some) / spaces
    occupancy = some * rising + poisson.sf(spaces, some)
    return visits, minutes * occupancy**power, minutes * power * occupancy ** (power - 1) * rising


class Option:
    """One class, in one mode, arriving in one period. With no `branches` it does not exist."""

    def __init__(self, model, row, facts, mode, period, shift_cost):
        self.model, self.town, self.mode, self.period = model, model.town, mode, period
        town, group = model.town, model.town.groups[row["group"]]
        self.minute, self.stay = group["value_of_time"] / 60, town.stay(row, period)
        self.occupancy, self.banned = town.modes[mode]["occupancy"], set()
        # By account or by resource, an amount for each leg.
        self.fixed, self.adds, self.suffers = (
            defaultdict(lambda: np.zeros(len(town.links) + 1)) for _ in range(3)
        )
        facts = facts | {"mode": mode, "period": period}
        away = number(row, "outside_cost", group.get("outside_cost")) if mode == "outside" else 0
        self.fixed["loss"][TRIP] += shift_cost + away
        self.fixed["taste"][TRIP] += group.get("mode_penalty", {}).get(mode, 0)
        self.obey("trip", TRIP, facts["row number"], row, facts, 1)

        uses, onward = town.modes[mode], defaultdict(list)
        for leg, link in enumerate(town.links):
            kind = town.lots.get(link["from"], {}).get("kind")
            parks = (
                kind in uses["lots"] and link["mode"] in uses["onward"] and link["to"] == row["destination"]
            )
            if parks or link["mode"] in uses["links"]:
                self.travel(leg, link, row | link | facts | {"link_mode": link["mode"]})
            if parks:
                self.park(leg, town.lots[link["from"]], row, facts)
                onward[link["from"]].append(leg)
        self.branches = [] if TRIP in self.banned else [b for b in self.ways(row, onward) if b.exists()]

    def ways(self, row, onward):
        town, uses = self.town, self.town.modes[self.mode]
        routes = partial(self.model.routes, row["origin"], banned=frozenset(self.banned), minute=self.minute)
        scale = town.scale(row, "route_scale")
        self.lot_scale = town.scale(row, "lot_scale") if town.direct else scale
        if self.mode == "outside":
            yield Branch(None)
        elif self.mode == "cruise" and not town.direct:
            yield Branch(routes(row["destination"], (), scale=town.scale(row, "cruise_scale")))
        elif not uses["lots"]:
            yield Branch(routes(row["destination"], tuple(uses["links"]), scale=scale))
        else:
            for lot, legs in onward.items():
                size = (
                    number(town.lots[lot], town.choice.get("lot_size", "spaces"), 100) if town.direct else 100
                )
                if legs := [leg for leg in legs if leg not in self.banned]:
                    term = -np.log(size / 100) / self.lot_scale
                    yield Branch(routes(lot, tuple(uses["links"]), scale=scale), legs, term)

    def pay(self, source, leg, money):
        if self.town.kind != "optimum":
            self.fixed[source][leg] += money

    def load(self, key, resource, leg, adds=0.0, minutes=0.0):
        resource = self.model.resources.setdefault(key, resource)
        self.adds[key][leg] += adds
        self.suffers[key][leg] += minutes * self.minute
        if isinstance(resource, Delay) and self.town.kind == "optimum":
            self.load(("toll", *key), Toll(key), leg, adds)
        if isinstance(resource, Limit) and adds and resource.most == 0 and resource.ceiling is None:
            self.banned.add(leg)

    def travel(self, leg, link, facts):
        town, on_road = self.town, link["mode"] == "road"
        share = 1 / self.occupancy if on_road else 1
        self.fixed["loss"][leg] += self.minute * town.minutes(link)
        self.pay("tolls" if on_road else "fares", leg, share * number(link, "fare", 0))
        if on_road and (capacity := number(link, "capacity")):
            roads = {"bpr_alpha": 0.15, "bpr_power": 4} | town.settings.get("roads", {})
            alpha, power = (number(link, key, roads[key]) for key in ("bpr_alpha", "bpr_power"))
            curve = partial(
                power_curve, alpha * float(link["minutes"]), capacity * town.hours[self.period], power
            )
            self.load(("road", self.period, leg), Delay(curve), leg, share, 1)
        lot = town.lots.get(link["to"])
        if lot and lot["kind"] != "booked":
            self.search(leg, lot)
        self.obey("link", leg, leg, link, facts, share)

    def search(self, leg, lot):
        town = self.town
        for period in self.stay:
            if not 0 < (spaces := town.spaces(lot["lot"], period)) < np.inf:
                continue
            if town.direct:
                delay = Delay(partial(scan_curve, town.search.get("scan_minutes", 0.1), spaces), pole=spaces)
            else:
                minutes = number(lot, "search_minutes", 0) * town.search["eta"]
                delay = Delay(partial(circling_curve, minutes, spaces, town.search["power"]))
            weight = town.choice.get("search_weight", 1) if period == self.period else 0
            self.load(("search", period, lot["lot"]), delay, leg, 1 / self.occupancy, weight)

    def park(self, leg, lot, row, facts):
        town, name, share = self.town, lot["lot"], 1 / self.occupancy
        self.pay("fees", leg, share * town.fee(name, self.stay))
        for period in self.stay:
            spaces = town.spaces(name, period)
            if spaces == 0:
                self.banned.add(leg)
            elif spaces < np.inf and (lot["kind"] == "booked" or not town.direct):
                limit = Limit(spaces, "paid" if town.kind == "optimum" else "shadow", "tolls")
                self.load(("spaces", period, name), limit, leg, share)
        at_home = facts["internal"] and lot.get("owner", "") in ("", row["destination"])
        here = {
            "guest": lot["kind"] == "booked" and not at_home,
            "hours of the stay": sum(town.hours[period] for period in self.stay),
        }
        self.obey("lot", leg, name, lot, row | lot | facts | here, share)

    def obey(self, on, leg, place, cells, facts, share):
        rules, hours = self.model.rules, self.town.hours[self.period]
        for name, rule in rules.items():
            if rule["on"] != on or not (amounts := bite(rule, facts, cells)):
                continue
            rate = share * amounts["rate"]
            if rule.get("ban"):
                self.banned.add(leg)
            elif "cost" in rule:
                account = rule.get("account", "revenue")
                self.fixed[name if account == "revenue" else account][leg] += amounts["cost"] * rate
            elif "delay" in rule:
                key = name, self.period, place if isinstance(rule["capacity"], str) else None
                curve = partial(power_curve, 1, amounts["capacity"] * hours, rule.get("power", 1))
                self.load(key, Delay(curve), leg, rate, amounts["delay"])
            else:
                owner = rule.get("takes_from", name)
                per_hour = rules[owner]["price"] == "queue"
                own = place if isinstance(rule.get("limit"), str) and "limit" in amounts else None
                for period in self.stay if on == "lot" and not per_hour else [self.period]:
                    key, limit = self.model.limit(owner, period, own, amounts.get("limit"))
                    self.load(key, limit, leg, rate, 1 if limit.price == "queue" else 0)
                    if rules[owner].get("span") == "day":
                        break


@dataclass
class Branch:
    """The routes to a lot with its onward links and size term, or those that go all the way."""

    routes: object
    onward: list | None = None
    size_term: float = 0.0

    def exists(self):
        return self.routes is None or bool(self.routes.links)
