"""Everybody's choice at given loads and prices, and the accounts.

A state has one unknown for each resource. Every array has a first axis over states, so that one call gives
all the finite differences.
"""

from collections import defaultdict
from functools import cache, partial
from types import SimpleNamespace

import numpy as np

from .options import TRIP, Delay, Limit, Option, Toll
from .routes import Routes
from .rules import given, in_force
from .town import Town


def logit(costs, scale):
    """The logsum of some alternatives, and the share of each."""
    utility = -scale * np.array(costs)
    total = np.logaddexp.reduce(utility)
    return -total / scale, np.exp(utility - total)


def smooth_min(a, b):
    """Zero just where min(a, b) is."""
    return a + b - np.hypot(a, b)


class Model:
    def __init__(self, folder, *changes):
        self.town = town = Town(folder, *changes)
        self.rules, self.resources, self.routes = in_force(town), {}, cache(partial(Routes, town))
        self.classes = {}
        for number, row in enumerate(town.demand):
            holders = town.holders[number]
            for holder, users in ((True, holders), (False, float(row["users"]) - holders)):
                facts = {key: row[key] for key in ("group", "origin", "destination")}
                facts |= {
                    "row number": number,
                    "holder": holder,
                    "internal": town.groups[row["group"]]["internal"],
                }
                gets = {name: given(rule, row | facts) for name, rule in self.rules.items()}
                if users > 0:
                    self.classes[number, holder] = SimpleNamespace(
                        row=row, users=users, facts=facts, gets=gets
                    )
        for name, rule in self.rules.items():  # a shared limit is there even when nobody uses it
            if rule.get("limit") == "given" or not isinstance(rule.get("limit", ""), str):
                self.resources.update(self.limit(name, period) for period in town.hours)
        for one in self.classes.values():
            one.options = [option for option in self.options(one) if option.branches]
        self.options_of_all = [option for one in self.classes.values() for option in one.options]
        self.index = {key: number for number, key in enumerate(self.resources)}
        for option in self.options_of_all:
            option.adds, option.suffers = self.matrix(option.adds), self.matrix(option.suffers)

    def limit(self, name, period, place=None, own_limit=None):
        rule = self.rules[name]
        most = rule["limit"] if place is None else own_limit
        if most == "given":
            most = sum(one.users * one.gets[name] for one in self.classes.values())
        if rule["price"] == "queue":
            most *= self.town.hours[period]
        key = name, None if rule.get("span") == "day" else period, place
        if self.town.kind == "optimum":
            return key, Limit(most, "paid", name if rule["price"] == "paid" else "tolls")
        return key, Limit(most, rule["price"], name, rule.get("floor", 0), rule.get("ceiling"))

    def options(self, one):
        for mode in self.town.groups[one.row["group"]]["modes"]:
            window = {self.town.wished(one.row): 0} if mode == "outside" else self.town.window(one.row)
            for period, shift_cost in window.items():
                yield Option(self, one.row, one.row | one.facts, mode, period, shift_cost)

    def matrix(self, by_resource):
        matrix = np.zeros((len(self.resources), len(self.town.links) + 1))
        for key, by_leg in by_resource.items():
            matrix[self.index[key]] = by_leg
        return matrix

    def levels(self, state):
        """Each resource's minutes, the price that is paid for it, and the price that nobody pays."""
        minutes, paid, shadow = np.zeros((3, *state.shape))
        for k, resource in enumerate(self.resources.values()):
            if isinstance(resource, Delay):
                minutes[:, k] = resource.curve(state[:, k])[1]
            else:
                price = "paid" if isinstance(resource, Toll) else resource.price
                {"queue": minutes, "paid": paid, "shadow": shadow}[price][:, k] = state[:, k]
        return minutes, paid, shadow

    def leg_costs(self, option, minutes, paid, shadow):
        return sum(option.fixed.values()) + minutes @ option.suffers + (paid + shadow) @ option.adds

    def travel(self, option, cost, known):
        """The choice of lot and route: the logsum, and how often one person takes each leg."""
        logsums, uses = [], []
        for branch in option.branches:
            logsum, use = np.zeros(len(cost)), np.zeros_like(cost)
            if routes := branch.routes:
                same = routes, cost[:, routes.links].tobytes()
                if same not in known:
                    known[same] = routes.choose(cost)
                logsum, use = known[same][0], known[same][1].copy()
            if branch.onward:
                onward, shares = logit(cost[:, branch.onward].T, routes.scale)
                logsum, use[:, branch.onward] = logsum + onward + branch.size_term, shares.T
            use[:, TRIP] = 1
            logsums.append(logsum + cost[:, TRIP])
            uses.append(use)
        logsum, shares = logit(logsums, option.lot_scale)
        return logsum, np.einsum("bs,bsl->sl", shares, uses)

    def choose(self, one, logsums):
        """The choice of nest, period and mode: the class's logsum, and each option's share."""
        town, row, nests = self.town, one.row, self.town.settings.get("nests", {})
        nest_of = {mode: name for name, nest in nests.items() for mode in nest["modes"]}
        tree, share = defaultdict(lambda: defaultdict(list)), {}
        for option in one.options:
            tree[nest_of.get(option.mode), None if option.mode in nest_of else option.mode][
                option.period
            ].append(option)

        def step(alternatives, scale):
            """Each alternative is its cost and the options under it, whose shares it multiplies."""
            logsum, shares = logit([cost for cost, _ in alternatives], scale)
            for (_, options), chance in zip(alternatives, shares, strict=True):
                share.update({option: share.get(option, 1) * chance for option in options})
            return logsum, [option for _, options in alternatives for option in options]

        time_scale, top = town.scale(row, "time_scale"), []
        for (nest, _), periods in tree.items():
            nest_scale, arrivals = town.scale(row, "lot_scale", nests.get(nest, {}).get("scale")), []
            for period, options in periods.items():
                logsum, _ = step([(logsums[option], [option]) for option in options], nest_scale)
                length = town.hours[period] / town.hours[town.wished(row)]
                arrivals.append((logsum - np.log(length) / time_scale, options))
            top.append(step(arrivals, time_scale))
        return step(top, town.scale(row, "mode_scale"))[0], share

    def respond(self, state, crowd=1.0):
        """Everybody's choice at these costs, added up, and the gap in each condition of an equilibrium."""
        levels, known = self.levels(state), {}
        load, harm = np.zeros((2, *state.shape))  # harm is what a minute more would cost all who suffer it
        answer = SimpleNamespace(model=self, state=state, load=load, logsum={}, flow={})
        for key, one in self.classes.items():
            logsums, uses = {}, {}
            for option in one.options:
                logsums[option], uses[option] = self.travel(option, self.leg_costs(option, *levels), known)
            answer.logsum[key], shares = self.choose(one, logsums)
            for option in one.options:
                answer.flow[option] = flow = crowd * one.users * shares[option][:, None] * uses[option]
                load += flow @ option.adds.T
                harm += flow @ option.suffers.T
        answer.gap = gap = np.zeros_like(state)
        for k, resource in enumerate(self.resources.values()):
            if isinstance(resource, Delay):
                gap[:, k] = resource.curve(state[:, k])[0] - load[:, k]
            elif isinstance(resource, Toll):
                delay = self.index[resource.delay]
                slope = self.resources[resource.delay].curve(state[:, delay])[2]
                gap[:, k] = state[:, k] - slope * harm[:, delay]
            else:
                slack = resource.most - load[:, k]
                if resource.ceiling is not None:
                    slack = -smooth_min(resource.ceiling - state[:, k], -slack)
                gap[:, k] = smooth_min(state[:, k] - resource.floor, slack)
        return answer


def totals(answer):
    """The flows and money of an answer's first state."""
    model, town = answer.model, answer.model.town
    minutes, paid, shadow = (level[0] for level in model.levels(answer.state))
    sources = [getattr(resource, "source", "tolls") for resource in model.resources.values()]
    periods, lots = list(town.hours), list(town.lots)
    on_road = np.array([link["mode"] == "road" for link in town.links])
    found = SimpleNamespace(
        classes={}, revenue_from=defaultdict(float), arrivals=defaultdict(float), vehicles=0
    )
    found.mode_flows, found.rationing = defaultdict(float), shadow @ answer.load[0]
    found.links, found.present = np.zeros((len(periods), len(on_road))), np.zeros((len(periods), len(lots)))
    for key, one in model.classes.items():
        gets = np.array([one.gets.get(name, 0) for name, *_ in model.resources])
        spent, taken = 0.0, -one.users * gets
        for option in one.options:
            flow = answer.flow[option][0]
            taken = taken + option.adds @ flow
            spent += minutes @ option.suffers @ flow
            for account, amounts in option.fixed.items():
                spent += 0 if account == "taste" else amounts @ flow
                if account not in ("loss", "taste"):
                    found.revenue_from[account] += amounts @ flow
            found.mode_flows[option.mode] += flow[TRIP]
            found.arrivals[*key, option.mode, option.period] += flow[TRIP]
            found.vehicles += (
                flow[TRIP] / option.occupancy if "road" in town.modes[option.mode]["links"] else 0
            )
            found.links[periods.index(option.period)] += flow[:TRIP] / np.where(on_road, option.occupancy, 1)
            for link, people in zip(town.links, flow, strict=False):
                if link["from"] in lots and link["to"] == one.row["destination"]:
                    stay = [periods.index(period) for period in option.stay]
                    found.present[stay, lots.index(link["from"])] += people / option.occupancy
        for source, money in zip(sources, paid * taken, strict=True):
            found.revenue_from[source] += money
        cost, logsum = (spent + paid @ taken) / one.users, answer.logsum[key][0] - paid @ gets
        found.classes[key] = {"users": one.users, "cost": cost, "logsum": logsum}
    found.revenue = sum(found.revenue_from.values())
    found.total_cost = sum(one["users"] * one["cost"] for one in found.classes.values())
    return found


def accounts(answer, baseline=None):
    """The totals of an answer, and its gains over the answer of a baseline."""
    found = totals(answer)
    if baseline is None:
        return found
    before = totals(baseline)
    for (row, holder), one in found.classes.items():
        same_holders = answer.model.town.holders[row] == baseline.model.town.holders[row]
        peers = [before.classes.get((row, side)) for side in ([holder] if same_holders else [True, False])]
        peers = [peer for peer in peers if peer]
        for gain, name in (("benefit", "cost"), ("surplus", "logsum")):
            was = np.average([peer[name] for peer in peers], weights=[peer["users"] for peer in peers])
            one[gain] = was - one[name]
    found.welfare = sum(one["users"] * one["benefit"] for one in found.classes.values())
    found.surplus = sum(one["users"] * one["surplus"] for one in found.classes.values())
    found.social_welfare = found.surplus + found.revenue - before.revenue
    found.social_welfare_free_rationing = found.social_welfare + found.rationing - before.rationing
    return found
