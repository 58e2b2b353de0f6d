"""A second way to the transit times: the csv module, and a forward search for each minute of departure."""

import csv
import io
import itertools
import math
import zipfile
from collections import defaultdict
from datetime import date, timedelta

import numpy as np


def metres(a, b):
    """On the ellipsoid, by its radii of curvature midway."""
    middle = math.radians((a[1] + b[1]) / 2)
    flat = 1 - 6.69437999014e-3 * math.sin(middle) ** 2
    east = math.radians(a[0] - b[0]) * math.cos(middle) * 6378137 / flat**0.5
    return math.hypot(east, math.radians(a[1] - b[1]) * 6335439.327 / flat**1.5)


def walk(a, b, limit=math.inf):
    return metres(a, b) * 1.3 / (4800 / 3600) if metres(a, b) <= limit else math.inf


def seconds(text):
    return sum(int(part) * unit for part, unit in zip(text.split(":"), (3600, 60, 1), strict=True))


class Search:
    """For a zipped feed in which every time is given."""

    def __init__(self, path, day, start, end):
        with zipfile.ZipFile(path) as archive:
            self.files = {name: archive.read(name).decode("utf-8-sig") for name in archive.namelist()}
        self.stops = {r["stop_id"]: (float(r["stop_lon"]), float(r["stop_lat"])) for r in self.rows("stops")}
        self.station = {row["stop_id"]: row.get("parent_station") for row in self.rows("stops")}
        self.rules = self.rows("transfers")
        calls, headways = defaultdict(list), defaultdict(list)
        for row in sorted(self.rows("stop_times"), key=lambda row: int(row["stop_sequence"])):
            times = seconds(row["arrival_time"]), seconds(row["departure_time"])
            allowed = row.get("pickup_type") != "1", row.get("drop_off_type") != "1"
            calls[row["trip_id"]].append((row["stop_id"], *times, *allowed))
        for row in self.rows("frequencies"):
            span = seconds(row["start_time"]), seconds(row["end_time"]), int(row["headway_secs"])
            headways[row["trip_id"]] += range(*span)
        self.runs, self.leaving, blocks = [], defaultdict(list), defaultdict(list)
        for days in (-1, 0, 1):
            services = self.services(date.fromisoformat(day) + timedelta(days))
            for trip in (row for row in self.rows("trips") if row["service_id"] in services):
                own = calls[trip["trip_id"]]
                for begin in headways.get(trip["trip_id"]) or [own[0][2]]:
                    by = begin - own[0][2] + days * 86400
                    run = [(s, a + by, d + by, on, off) for s, a, d, on, off in own if a + by <= end]
                    for place, (stop, _, depart, on, _) in enumerate(run):
                        if on and depart >= start:
                            self.leaving[stop].append((depart, len(self.runs), place))
                    if trip.get("block_id") and trip["trip_id"] not in headways:
                        blocks[trip["block_id"], days].append((own[0][2], len(self.runs), own))
                    self.runs.append((trip, run))
        self.becomes = {}
        for block in blocks.values():
            for (_, run, own), (_, onto, following) in itertools.pairwise(sorted(block)):
                near = metres(self.stops[own[-1][0]], self.stops[following[0][0]]) <= 200
                if near and own[-1][1] <= following[0][2]:
                    self.becomes[run] = onto
        self.near = {}

    def rows(self, name):
        return list(csv.DictReader(io.StringIO(self.files.get(f"{name}.txt", ""))))

    def services(self, day):
        text, weekday = f"{day:%Y%m%d}", f"{day:%A}".lower()
        weekly = self.rows("calendar")
        running = {
            r["service_id"] for r in weekly if r[weekday] == "1" and r["start_date"] <= text <= r["end_date"]
        }
        for row in self.rows("calendar_dates"):
            if row["date"] == text:
                (running.add if row["exception_type"] == "1" else running.discard)(row["service_id"])
        return running

    def neighbours(self, stop):
        """The stops that one may change to, each with the walk and the rules for the two."""
        if stop not in self.near:
            own = [rule for rule in self.rules if rule["from_stop_id"] in (stop, self.station[stop])]
            self.near[stop] = []
            for other in self.leaving:
                rules = [rule for rule in own if rule["to_stop_id"] in (other, self.station[other])]
                on_foot = walk(self.stops[stop], self.stops[other], 500)
                if rules or on_foot < math.inf:
                    self.near[stop].append((other, on_foot, rules))
        return self.near[stop]

    def change(self, stop, trip, other, onto, on_foot, rules):
        ids = {
            f"{s}_{key}": t[key] for s, t in (("from", trip), ("to", onto)) for key in ("trip_id", "route_id")
        }
        options = []
        for rule in rules:
            if all(rule.get(key) in (None, "", value) for key, value in ids.items()):
                trips = sum(bool(rule.get(f"{side}_trip_id")) for side in ("from", "to"))
                routes = sum(bool(rule.get(f"{side}_route_id")) for side in ("from", "to"))
                by_stop = (rule["from_stop_id"] == stop) + (rule["to_stop_id"] == other)
                stated = {"1": 0, "2": int(rule.get("min_transfer_time") or 0), "3": math.inf}
                options.append((trips, routes, by_stop, stated.get(rule["transfer_type"], -1)))
        if not options:
            return on_foot
        return max(options)[-1] if max(options)[-1] >= 0 else walk(self.stops[stop], self.stops[other])

    def arrival(self, origin, destination, time):
        best, boarded, waiting = time + walk(origin, destination), {}, []
        for stop, departures in self.leaving.items():
            there = time + walk(origin, self.stops[stop], 2000)
            waiting += [(run, place) for depart, run, place in departures if there <= depart < best]
        while waiting:
            run, place = waiting.pop()
            trip, calls = self.runs[run]
            done = boarded.get(run, len(calls))
            if run not in boarded and run in self.becomes:
                waiting.append((self.becomes[run], -1))
            boarded[run] = min(place, done)
            for stop, arrive, _, _, off in calls[place + 1 : done + 1]:
                if not off or arrive >= best:
                    continue
                best = min(best, arrive + walk(self.stops[stop], destination, 2000))
                for other, on_foot, rules in self.neighbours(stop):
                    for depart, onto, at in self.leaving[other]:
                        if arrive <= depart < best and at < boarded.get(onto, math.inf):
                            needed = (
                                self.change(stop, trip, other, self.runs[onto][0], on_foot, rules)
                                if rules
                                else on_foot
                            )
                            if arrive + needed <= depart:
                                waiting.append((onto, at))
        return best


def brute_force(path, day, minutes, origins, destinations):
    search = Search(path, day, minutes[0] * 60, minutes[-1] * 60 + 4 * 3600)
    return np.array(
        [
            [
                np.mean([search.arrival(o, d, 60 * minute) / 60 - minute for minute in minutes])
                for d in destinations
            ]
            for o in origins
        ]
    )
