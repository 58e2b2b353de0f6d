"""The links that a mode may use, and the logit over its routes."""

from collections import defaultdict

import numpy as np

from .town import number


def distances(start, steps):
    """The least cost from `start` to each node, over steps of (node, next node, cost)."""
    least = defaultdict(lambda: np.inf, {start: 0.0})
    while shorter := [(b, least[a] + cost) for a, b, cost in steps if least[a] + cost < least[b]]:
        for node, cost in shorter:
            least[node] = min(least[node], cost)
    return least


class Routes:
    """From an origin to a target, over links of these modes or, if there are none, by circling."""

    def __init__(self, town, origin, target, link_modes, banned, minute, scale):
        links, lots, circling = town.links, town.lots, not link_modes
        shut = {lot for lot in lots if not any(town.spaces(lot, period) for period in town.hours)}
        booked = {name for name, lot in lots.items() if lot["kind"] == "booked"}

        def allowed(link):
            tail, head = link["from"], link["to"]
            if tail == target or head in town.ends_only - {target} or {tail, head} & shut:
                return False
            if not circling:
                return link["mode"] in link_modes and not ({tail, head} - {target}) & lots.keys()
            if link["mode"] == "road":
                return head != target and head not in booked
            return link["mode"] == "walk" and head == target and tail in lots.keys() - booked

        def free_cost(link):
            parks = link["mode"] == "walk" and link["from"] in lots
            fee = town.fee(link["from"], town.hours) if parks else 0
            return max(minute * town.minutes(link) + number(link, "fare", 0) + fee, 1e-6)

        def nearness(kept):
            return distances(target, [(links[i]["to"], links[i]["from"], free_cost(links[i])) for i in kept])

        def stays(link):
            if circling and (link["to"] == target or not {link["from"], link["to"]} & town.no_circling):
                return True
            if "road" in link_modes and town.choice.get("routes") == "all":
                return True
            return near[link["to"]] < near[link["from"]] - 1e-9

        kept = [i for i, link in enumerate(links) if i not in banned and allowed(link)]
        near = nearness(kept)
        kept = [i for i in kept if stays(links[i])]
        near = nearness(kept)
        kept = [i for i in kept if near[links[i]["to"]] < np.inf]
        reached = distances(origin, [(links[i]["from"], links[i]["to"], 1) for i in kept])
        self.links, self.scale = [i for i in kept if reached[links[i]["from"]] < np.inf], scale

        tails = [links[i]["from"] for i in self.links]
        nodes = list(dict.fromkeys([target, origin, *tails]))  # so the target is 0, and the origin 1
        self.size, self.tails = len(nodes), [nodes.index(node) for node in tails]
        self.heads = [nodes.index(links[i]["to"]) for i in self.links]
        walks = circling and town.choice.get("cruise_prior") == "random_walk"
        ways_out = [tails.count(node) if walks and node not in town.no_circling else 1 for node in tails]
        self.prior = np.log(ways_out) / scale

    def matrix(self, weights):
        matrix = np.zeros((len(weights), self.size, self.size))
        np.add.at(matrix, (slice(None), self.tails, self.heads), weights)
        return matrix

    def choose(self, cost):
        """The logsum over every route, and how often one person takes each leg. Both have a row a state."""
        tails, heads = self.tails, self.heads
        costs, least = cost[:, self.links] + self.prior, np.full((len(cost), self.size), np.inf)
        least[:, 0] = 0
        for _ in range(self.size):  # costs are taken from the shortest route's, or weights would underflow
            np.minimum.at(least, (slice(None), tails), costs + least[:, heads])
        weights = np.exp(-self.scale * (costs + least[:, heads] - least[:, tails]))
        walks = np.linalg.inv(np.eye(self.size) - self.matrix(weights))  # summed over all walks between nodes
        total, use = walks[:, 1, 0], np.zeros_like(cost)
        use[:, self.links] = walks[:, 1, tails] * weights * walks[:, heads, 0] / total[:, None]
        diverges = (walks[:, :, 0] < 0).any(axis=1)
        return np.where(diverges, np.nan, least[:, 1] - np.log(total) / self.scale), use
