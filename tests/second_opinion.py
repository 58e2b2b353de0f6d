"""A second solver, written from the mathematics alone: plain, dense and slow. It imports nothing of ours.

It reads a tidy scenario folder. A state is the loads, tolls and prices; `respond` lets everybody choose at
the costs of a state, and `solve` looks for the state that their choices reproduce. Every array has a first
axis over states, so that one call gives all the finite differences.
"""

import tomllib
from collections import defaultdict
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.stats import poisson

NUMBERS = {  # with what a blank stands for
    "links": {
        "minutes": 0,
        "capacity": np.inf,
        "fare": 0,
        "permit_rate": 0,
        "bpr_alpha": None,
        "bpr_power": None,
    },
    "lots": {"spaces": np.inf, "fee": 0, "hourly_fee": 0, "search_minutes": 0, "permit_rate": None},
    "demand": dict.fromkeys(("mode_scale", "route_scale", "cruise_scale", "outside_cost"))
    | {"users": 0, "permits": 0},
    "periods": {"hours": 1},
    "lot_periods": {"spaces": None, "hourly_fee": None},
    "nodes": {},
}


def read(folder, name):
    path = folder / f"{name}.csv"
    rows = pd.read_csv(path, dtype=str, keep_default_na=False).to_dict("records") if path.exists() else []
    for row in rows:
        row |= {key: float(row[key]) if row.get(key) else blank for key, blank in NUMBERS[name].items()}
    return rows


def first(*values):
    return next(value for value in values if value is not None)


def nest(costs, scale):
    """The logsum of some alternatives, and the share of each."""
    utility = -scale * np.array(costs)
    total = np.logaddexp.reduce(utility)
    return -total / scale, np.exp(utility - total)


def smooth_min(a, b):
    """Zero just where min(a, b) is."""
    return a + b - np.hypot(a, b)


class Model:
    def __init__(self, folder, changes=None):
        toml = tomllib.loads((folder / "scenario.toml").read_text())
        for key, value in (changes or {}).items():
            *path, last = key.split(".")
            section = toml
            for part in path:
                section = section.setdefault(part, {})
            section[last] = value
        self.groups, self.choice, self.policy = toml["groups"], toml["choice"], toml.get("policy", {})
        self.search, self.kind = toml.get("search", {}), self.policy.get("kind", "none")
        self.direct = self.choice.get("cruising") == "direct"
        self.links, self.lots, self.rows = (read(folder, name) for name in ("links", "lots", "demand"))
        nodes, periods = read(folder, "nodes"), read(folder, "periods") or [{"period": "", "hours": 1}]
        self.ends_only, self.no_circling = (
            {node["node"] for node in nodes if node.get(flag, "").lower() == "false"}
            for flag in ("through", "cruising")
        )
        self.period = {row["period"]: t for t, row in enumerate(periods)}
        self.lot = {row["lot"]: k for k, row in enumerate(self.lots)}
        hours = np.array([[row["hours"]] for row in periods])

        def column(rows, key, default=None):
            return np.array([first(row[key], default) for row in rows], float)

        self.minutes, self.fare, self.rate = (
            column(self.links, k) for k in ("minutes", "fare", "permit_rate")
        )
        self.alpha = column(self.links, "bpr_alpha", toml.get("roads", {}).get("bpr_alpha", 0.15))
        self.power = column(self.links, "bpr_power", toml.get("roads", {}).get("bpr_power", 4))
        self.capacity = hours * [a["capacity"] if a["mode"] == "road" else np.inf for a in self.links]
        self.weight = np.array(
            [self.choice.get("walk_weight", 1) if a["mode"] == "walk" else 1 for a in self.links]
        )
        self.enters = np.array([[a["to"] == lot for a in self.links] for lot in self.lot], float).reshape(
            -1, len(self.links)
        )
        self.least_search = column(self.lots, "search_minutes")
        self.spaces, hourly = (
            np.tile(column(self.lots, k), (len(hours), 1)) for k in ("spaces", "hourly_fee")
        )
        for row in read(folder, "lot_periods"):
            at = self.period[row["period"]], self.lot[row["lot"]]
            self.spaces[at] = first(row["spaces"], self.spaces[at])
            hourly[at] = first(row["hourly_fee"], hourly[at])
        self.period_fee = hourly * hours
        self.booked = np.array([lot["kind"] == "booked" for lot in self.lots], bool)

        column_of_permits = column(self.rows, "permits")
        issued = self.policy.get("permits", column_of_permits.sum())
        self.holders = self.share_out(column_of_permits, issued - self.policy.get("auctioned", 0))
        self.daily = self.kind == "permits" and self.policy.get("permit_span") == "day"
        self.limit = issued if self.kind == "permits" else self.policy.get("shared_spaces")
        markets = 0 if self.kind in ("none", "optimum") else 1 if self.daily else len(hours)
        limited, congested = np.isfinite(self.spaces) & (self.spaces > 0), np.isfinite(self.capacity)
        self.unknown = {
            "flow": congested,
            "crowding": limited & ~self.booked,  # x / (N - x) under direct cruising, else the visits
            "road_toll": congested & (self.kind == "optimum"),
            "lot_toll": limited & ~self.booked & (self.kind == "optimum"),
            "shadow_price": limited & (self.booked | (not self.direct)),
            "price": np.ones(markets, bool),
        }
        self.graphs = {}

    def share_out(self, column, total):
        """By largest remainders. The cases that this solver is given never lift a row above its users."""
        if self.kind != "permits" or not total:
            return 0 * column
        quota = column * total / column.sum()
        whole = np.floor(quota + 1e-9)
        names = [(row["origin"], row["destination"], row["group"], row["users"]) for row in self.rows]
        order = sorted(range(len(quota)), key=lambda r: (round(whole[r] - quota[r], 9), names[r]))
        whole[order[: round(total - whole.sum())]] += 1
        return whole

    def graph(self, mode, target, value, scale):
        """The links of a mode toward a target, and the prior on each."""
        shut = {lot for lot, k in self.lot.items() if not self.spaces[:, k].any()}

        def allowed(a):
            ends = {a["from"], a["to"]}
            if a["from"] == target or a["to"] in self.ends_only - {target} or ends & shut:
                return False
            if mode != "circle":
                return (a["mode"] == "road") == (mode == "road") and not (ends - {target}) & set(self.lot)
            if a["mode"] == "road":
                return a["to"] != target and not (a["to"] in self.lot and self.booked[self.lot[a["to"]]])
            return self.parks(a) and a["to"] == target and not self.booked[self.lot[a["from"]]]

        def nearness(kept):
            near = defaultdict(lambda: np.inf, {target: 0.0})
            while shorter := [i for i in kept if free[i] + near[head[i]] < near[tail[i]]]:
                for i in shorter:
                    near[tail[i]] = min(near[tail[i]], free[i] + near[head[i]])
            return near

        tail, head = ([a[end] for a in self.links] for end in ("from", "to"))
        search = self.choice.get("search_weight", 1) * self.least_search @ self.enters
        fees = [self.fee(self.lot[a["from"]], [0]) if self.parks(a) else 0 for a in self.links]
        free = np.maximum(value * (self.weight * self.minutes + search) + self.fare + fees, 1e-6)
        kept = [i for i, a in enumerate(self.links) if allowed(a)]
        near = nearness(kept)
        if mode == "circle":
            exempt = [i for i in kept if head[i] == target or not {tail[i], head[i]} & self.no_circling]
        else:
            exempt = kept if mode == "road" and self.choice.get("routes") == "all" else []
        kept = [i for i in kept if i in exempt or near[head[i]] < near[tail[i]] - 1e-9]
        near = nearness(kept)
        kept = [i for i in kept if near[head[i]] < np.inf]
        tails, heads = [tail[i] for i in kept], [head[i] for i in kept]
        walks = mode == "circle" and self.choice.get("cruise_prior") == "random_walk"
        prior = [np.log(tails.count(n)) / scale if walks and n not in self.no_circling else 0 for n in tails]
        node = {name: number for number, name in enumerate(dict.fromkeys([target, *tails]))}
        return kept, node, [node[n] for n in tails], [node[n] for n in heads], np.array(prior)

    def parks(self, link):
        return link["mode"] == "walk" and link["from"] in self.lot

    def fee(self, k, stay):
        return self.lots[k]["fee"] + self.period_fee[stay, k].sum()

    def routes(self, cost, origin, *which):
        """The logsum over every route, and how often one person takes each link; None without a route."""
        if which not in self.graphs:
            self.graphs[which] = self.graph(*which)
        (kept, node, tails, heads, prior), scale = self.graphs[which], which[-1]
        if origin not in node:
            return None
        costs, least = cost[:, kept] + prior, np.where(np.arange(len(node)), np.inf, 0)
        for _ in node:  # costs are taken from the shortest route's, or their weights would underflow
            np.minimum.at(least, tails, costs[-1] + least[heads])
        weights = np.exp(-scale * (costs + least[heads] - least[tails]))
        matrix = np.zeros((len(cost), len(node), len(node)))
        np.add.at(matrix, (slice(None), tails, heads), weights)
        walks = np.linalg.inv(np.eye(len(node)) - matrix)  # the sum over all walks from one node to another
        total, use = walks[:, node[origin], 0], np.zeros_like(cost)
        use[:, kept] = walks[:, node[origin], tails] * weights * walks[:, heads, 0] / total[:, None]
        diverges = (walks[:, :, 0] < 0).any(axis=1)
        return np.where(diverges, np.nan, least[node[origin]] - np.log(total) / scale), use

    def times(self, state):
        """The minutes and their slopes on roads and in lots, and the load that each lot's time stands for."""
        ratio = np.maximum(state["flow"], 1e-30) / self.capacity
        extra = np.where(self.unknown["flow"], self.minutes * self.alpha * ratio**self.power, 0)
        road_slope = extra * self.power / np.maximum(state["flow"], 1e-30)
        spaces, load = np.where(self.unknown["crowding"], self.spaces, 1), state["crowding"]
        if self.direct:
            scan = self.search.get("scan_minutes", 0.1)
            delay, slope, load = scan * load, scan * (1 + load) ** 2 / spaces, spaces * load / (1 + abs(load))
        else:
            visits, power = np.maximum(load, 1e-30), self.search.get("power", 1)
            rising = poisson.cdf(spaces - 1, visits) / spaces
            occupancy = visits * rising + poisson.sf(spaces, visits)
            delay = (
                self.least_search * self.search.get("eta", 0) * occupancy**power * self.unknown["crowding"]
            )
            slope = delay * power / occupancy * rising
        return self.minutes + extra, road_slope, self.least_search + delay, slope, load

    def modes(self, row, holder, state, minutes, search):
        """For each mode with a route: its logsum, and what one person who takes it uses and pays."""
        group, origin, end = self.groups[row["group"]], row["origin"], row["destination"]
        value, t = group["value_of_time"] / 60, self.period.get(row.get("period"), 0)
        stay = list(range(t, self.period.get(row.get("until"), t) + 1))
        here = np.isin(range(state["price"].shape[1]), [0] if self.daily else [t]) * (self.kind == "permits")
        during = np.isin(range(len(here)), [0] if self.daily else stay) * 1.0
        # What taking each link means: time, money to an operator, trade cost, shadow prices, and markets.
        time = value * (
            self.weight * minutes[:, t] + self.choice.get("search_weight", 1) * search[:, t] @ self.enters
        )
        money = self.fare + state["road_toll"][:, t] + state["lot_toll"][:, stay].sum(axis=1) @ self.enters
        lost, shadow, takes = 0 * self.fare, np.zeros_like(time), np.outer(self.rate, here)
        walks = {"booked": defaultdict(list), "cruise": defaultdict(list)}
        for i, link in enumerate(self.links):
            if not (
                self.parks(link) and link["to"] == end and self.spaces[stay, self.lot[link["from"]]].all()
            ):
                continue
            k = self.lot[link["from"]]
            guest = self.booked[k] and not (group["internal"] and self.lots[k].get("owner", "") in ("", end))
            money[:, i] += self.fee(k, stay)
            (money if self.kind == "optimum" else shadow)[:, i] += state["shadow_price"][:, stay, k].sum(
                axis=1
            )
            if self.kind == "booking" and guest:
                money[:, i] += self.policy["booking_fee"]
                takes[i] += during
            if self.kind == "permits":
                takes[i] += during * first(self.lots[k]["permit_rate"], self.booked[k])
                lost[i] = self.policy.get("trade_cost", 0) * (self.booked[k] and not holder)
            if not (guest and self.kind == "none"):
                walks["booked" if self.booked[k] else "cruise"][k].append(i)
        market = state["price"] @ takes.T
        paid = time + money + lost + market * (self.kind == "permits")
        cost = time + money + lost + market + shadow

        def scale(name):
            return first(row[name], self.choice.get(name))

        def by_lots(mode):
            lot_scale = self.choice.get("lot_scale") if self.direct else None
            lot_scale, costs, uses = first(lot_scale, scale("route_scale")), [], []
            for k, links in walks[mode].items():
                if drive := self.routes(
                    cost, origin, "road", self.lots[k]["lot"], value, scale("route_scale")
                ):
                    walk, shares = nest(cost[:, links].T, scale("route_scale"))
                    size = self.lots[k]["spaces"] if self.direct and self.lots[k]["spaces"] < np.inf else 100
                    costs.append(drive[0] + walk - np.log(size / 100) / lot_scale)
                    drive[1][:, links] = shares.T
                    uses.append(drive[1])
            if not costs:
                return None
            logsum, shares = nest(costs, lot_scale)
            return logsum, np.einsum("ks,ksa->sa", shares, uses)

        found, away = {}, first(row["outside_cost"], group.get("outside_cost"), 0)
        for mode in group["modes"]:
            if mode == "outside":
                found[mode] = np.full(len(cost), float(away)), np.zeros_like(cost)
            elif mode in ("transit", "drive"):
                on = "road" if mode == "drive" else mode
                found[mode] = self.routes(cost, origin, on, end, value, scale("route_scale"))
            elif mode == "cruise" and holder and not self.policy.get("holders_may_cruise"):
                continue
            elif mode == "cruise" and not self.direct:
                found[mode] = self.routes(cost, origin, "circle", end, value, scale("cruise_scale"))
            else:
                found[mode] = by_lots(mode)
        found = {mode: option for mode, option in found.items() if option}
        if not found:
            raise LookupError(f"no mode has a route for {row}")
        costs = [logsum + group.get("mode_penalty", {}).get(mode, 0) for mode, (logsum, _) in found.items()]
        logsum, shares = nest(costs, scale("mode_scale") if len(found) > 1 else 1)
        use = np.einsum("ms,msa->sa", shares, [use for _, use in found.values()])
        shares, sale = dict(zip(found, shares, strict=True)), holder * state["price"].sum(axis=1)
        cost = (use * paid).sum(axis=1) + away * shares.get("outside", 0) - sale
        return SimpleNamespace(
            stay=stay,
            value=value,
            use=use,
            shares=shares,
            logsum=logsum - sale,
            cost=cost,
            takes=use @ takes,
            revenue=(use * (paid - time - lost)).sum(axis=1) - sale,
            rationing=(use * (shadow + market * (self.kind == "booking"))).sum(axis=1),
        )

    def respond(self, state):
        """Everybody's choice at these costs, added up, and the gap in each condition of an equilibrium."""
        minutes, road_slope, search, lot_slope, implied = self.times(state)
        flow, valued, used = 0 * minutes, 0 * minutes, 0 * state["price"]
        present, classes = 0 * search, {}
        leaves = np.array(
            [[self.parks(a) and a["from"] == lot for lot in self.lot] for a in self.links], float
        )
        for r, row in enumerate(self.rows):
            for holder, users in ((True, self.holders[r]), (False, row["users"] - self.holders[r])):
                if users > 0:
                    classes[r, holder] = one = self.modes(row, holder, state, minutes, search)
                    one.users = users
                    flow[:, one.stay[0]] += users * one.use
                    valued[:, one.stay[0]] += users * one.use * one.value
                    present[:, one.stay] += users * (one.use @ leaves)[:, None]
                    used += users * one.takes
        searching = self.choice.get("search_weight", 1) * valued @ self.enters.T
        floor = self.policy.get("price_floor", 0) if self.kind == "permits" else 0
        slack = first(self.limit, 0) - used
        if self.kind == "permits" and "price_ceiling" in self.policy:
            slack = -smooth_min(self.policy["price_ceiling"] - state["price"], -slack)
        gaps = {
            "flow": state["flow"] - flow,
            "crowding": implied - (present if self.direct else flow @ self.enters.T),
            "road_toll": state["road_toll"] - road_slope * valued,
            "lot_toll": state["lot_toll"] - lot_slope * searching,
            "shadow_price": smooth_min(state["shadow_price"], np.minimum(self.spaces, 1e9) - present),
            "price": smooth_min(state["price"] - floor, slack),
        }
        return SimpleNamespace(
            state=state,
            gap=self.pack(gaps),
            flow=flow,
            present=present,
            search=search,
            used=used,
            classes=classes,
        )

    def pack(self, state):
        return np.concatenate([state[name][:, mask] for name, mask in self.unknown.items()], axis=1)

    def unpack(self, vectors):
        state, start = {}, 0
        for name, mask in self.unknown.items():
            state[name] = np.zeros((len(vectors), *mask.shape))
            state[name][:, mask] = vectors[:, start : start + mask.sum()]
            start += mask.sum()
        return state

    def at(self, flow, visits, search_minutes, shadow_price, price, road_toll=0.0, lot_toll=0.0):
        """The response to another solver's answer: arrays by period and link or lot, and by market."""
        scanned = (np.array(search_minutes, float) - self.least_search) / self.search.get("scan_minutes", 0.1)
        given = {"flow": flow, "road_toll": road_toll, "lot_toll": lot_toll, "price": price}
        given |= {"crowding": scanned if self.direct else visits, "shadow_price": shadow_price}
        whole = {
            name: np.broadcast_to(np.array(given[name], float), mask.shape)[None]
            for name, mask in self.unknown.items()
        }
        return self.respond(self.unpack(self.pack(whole)))

    def solve(self, steps=80):
        """From empty roads and no prices. Raises if it does not get there."""

        def gaps(vectors):
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                return self.respond(self.unpack(vectors)).gap
            raise ArithmeticError("the second opinion's sum over routes has no value")

        def jacobian(z):
            h = 1e-7 * (1 + abs(z))
            moved = gaps(np.vstack([z, z + np.diag(h)]))
            return (moved[1:] - moved[0]).T / h

        z, lengths = np.zeros(sum(mask.sum() for mask in self.unknown.values())), 0.6 ** np.arange(20)
        recent, slopes = [], np.eye(1)
        for _ in range(steps):
            gap = gaps(z[None])[0]
            if not abs(gap).max(initial=0) > 1e-8:
                break
            slopes, recent = jacobian(z), [*recent[-4:], np.linalg.norm(gap)]
            step = np.linalg.lstsq(slopes, -gap, rcond=1e-8)[0]
            trials = z + np.outer(lengths, step)
            trials = np.maximum(trials, 0)
            norms = np.nan_to_num(np.linalg.norm(gaps(trials), axis=1), nan=np.inf)
            good = norms < max(recent) * (1 - 0.1 * lengths)
            if not norms.min() < np.inf:
                break
            z = trials[np.argmax(good) if good.any() else np.argmin(norms)]
        answer = self.respond(self.unpack(z[None]))
        if not abs(answer.gap).max(initial=0) < 1e-5:
            raise ArithmeticError(f"the second opinion stopped {abs(answer.gap).max():g} from an equilibrium")
        answer.unique = np.linalg.svd(slopes, compute_uv=False)[-1] > 1e-4
        return answer


def accounts(answer, baseline):
    """The totals of one state, with changes taken from the answer under `none`."""

    def total(of, name):
        return sum(one.users * getattr(one, name)[0] for one in of.classes.values())

    def gain(name):
        return total(baseline, name) - total(answer, name)

    social_welfare = gain("logsum") - gain("revenue")
    return {
        "total_cost": total(answer, "cost"),
        "revenue": total(answer, "revenue"),
        "rationing": total(answer, "rationing"),
        "welfare": gain("cost"),
        "surplus": gain("logsum"),
        "social_welfare": social_welfare,
        "social_welfare_free_rationing": social_welfare - gain("rationing"),
    }
