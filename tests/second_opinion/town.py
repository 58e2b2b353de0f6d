"""A tidy scenario folder, as rows of text."""

import csv
import tomllib

import numpy as np

BUILT_IN_MODES = {
    "transit": {"links": ["walk", "transit"]},
    "drive": {},
    "booked": {"lots": ["booked"]},
    "cruise": {"lots": ["street", "garage", "overflow"]},
    "outside": {"links": []},
}
MODE_DEFAULTS = {"links": ["road"], "lots": [], "onward": ["walk"], "occupancy": 1}


def number(row, column, blank=None):
    cell = row.get(column, "")
    return blank if cell == "" else float(cell)


def read(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines())) if path.exists() else []


def lay_over(settings, changes):
    """Changes have dotted keys, or are nested like a file of settings."""
    for key, value in changes.items():
        name, _, rest = key.partition(".")
        if rest or (isinstance(value, dict) and name not in ("where", "unless", "given_to")):
            lay_over(settings.setdefault(name, {}), {rest: value} if rest else value)
        else:
            settings[name] = value


class Town:
    def __init__(self, folder, *changes):
        self.settings = settings = tomllib.loads((folder / "scenario.toml").read_text("utf-8"))
        for change in changes:
            lay_over(settings, change)
        self.groups, self.choice = settings["groups"], settings["choice"]
        self.policy, self.search = settings.get("policy", {}), settings.get("search", {})
        self.kind = self.policy.get("kind", "none")
        self.direct = self.choice.get("cruising") == "direct"
        modes = BUILT_IN_MODES | settings.get("modes", {})
        self.modes = {name: MODE_DEFAULTS | mode for name, mode in modes.items()}

        self.links, self.demand = read(folder / "links.csv"), read(folder / "demand.csv")
        self.lots = {lot["lot"]: lot for lot in read(folder / "lots.csv")}
        for lot in self.lots.values():
            lot["permit_rate"] = number(lot, "permit_rate", float(lot["kind"] == "booked"))
        self.lot_periods = {(row["lot"], row["period"]): row for row in read(folder / "lot_periods.csv")}
        periods = read(folder / "periods.csv") or [{"period": ""}]
        self.hours = {row["period"]: number(row, "hours", 1.0) for row in periods}
        nodes = read(folder / "nodes.csv")
        self.ends_only = {row["node"] for row in nodes if row.get("through", "").lower() == "false"}
        self.no_circling = {row["node"] for row in nodes if row.get("cruising", "").lower() == "false"}

        column = np.array([number(row, "permits", 0.0) for row in self.demand])
        self.issued = self.policy.get("permits", column.sum())
        held = self.issued - (self.policy.get("auctioned", 0) if self.kind == "permits" else 0)
        has_holders = held > 0 and self.kind not in ("none", "booking", "optimum")
        self.holders = self.share_out(column, held) if has_holders else 0 * column

    def share_out(self, column, total):
        """By largest remainders. The cases that this solver is given never lift a row above its users."""
        quota = column * total / column.sum()
        whole = np.floor(quota + 1e-9)
        names = [
            (row["origin"], row["destination"], row["group"], float(row["users"])) for row in self.demand
        ]
        order = sorted(range(len(quota)), key=lambda r: (round(whole[r] - quota[r], 9), names[r]))
        whole[order[: round(total - whole.sum())]] += 1
        return whole

    def in_period(self, lot, period, column, blank):
        own = number(self.lots[lot], column, blank)
        return number(self.lot_periods.get((lot, period), {}), column, own)

    def spaces(self, lot, period):
        return self.in_period(lot, period, "spaces", np.inf)

    def fee(self, lot, stay):
        hourly = sum(self.in_period(lot, period, "hourly_fee", 0) * self.hours[period] for period in stay)
        return number(self.lots[lot], "fee", 0) + hourly

    def minutes(self, link):
        """At free flow, weighted, and with the search if the link enters a lot."""
        weight = self.choice.get("walk_weight", 1) if link["mode"] == "walk" else 1
        search = number(self.lots.get(link["to"], {}), "search_minutes", 0)
        return weight * float(link["minutes"]) + self.choice.get("search_weight", 1) * search

    def scale(self, row, name, given=None):
        """Per unit of currency. `given` is a nest's own scale."""
        if given is None:
            given = number(row, name, self.choice.get(name))
        if given is None:
            default = {"time_scale": "mode_scale", "lot_scale": "route_scale"}.get(name)
            return self.scale(row, default) if default else 1.0  # there is no choice at this step
        per_minute = self.choice.get("scales_per") == "minute"
        return given * 60 / self.groups[row["group"]]["value_of_time"] if per_minute else given

    def wished(self, row):
        return row.get("period") or next(iter(self.hours))

    def window(self, row):
        """The periods in which a row's people may arrive, each with the cost of the shift."""
        group, hours = self.groups[row["group"]], np.array(list(self.hours.values()))
        midpoint = dict(zip(self.hours, np.cumsum(hours) - hours / 2, strict=True))
        late = {period: time - midpoint[self.wished(row)] for period, time in midpoint.items()}
        return {
            period: abs(shift) * group.get("late_cost" if shift > 0 else "early_cost", 0)
            for period, shift in late.items()
            if abs(shift) <= group.get("shift_hours", 0) + 1e-9
        }

    def stay(self, row, arrival):
        periods = list(self.hours)
        start = periods.index(arrival)
        return periods[start : max(start, periods.index(row.get("until") or arrival)) + 1]
