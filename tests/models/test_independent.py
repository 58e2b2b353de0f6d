"""The model against what shares no code with it: enumeration, simulation and closed forms."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import poisson

from parkpermit.models.parking.times import expected_occupancy
from parkpermit.solvers import solve
from tests.cases import FORMULATIONS, case, small

RING = [
    ("home", "a", "road", 2.0),
    ("a", "kerb", "road", 1.0),
    ("kerb", "b", "road", 0.5),
    ("a", "b", "road", 1.5),
    ("b", "a", "road", 1.0),
    ("b", "deck", "road", 2.0),
    ("kerb", "shop", "walk", 3.0),
    ("deck", "shop", "walk", 1.0),
]
RING_LOTS = [("kerb", "street", None, 1.0, 0.5), ("deck", "garage", None, 0.5, 1.0)]


def enumerated_routes(prior, longest=60.0):
    """Every route around the ring that costs less than `longest`, as (links, cost, weight)."""
    fee, search = ({lot[0]: lot[column] for lot in RING_LOTS} for column in (3, 4))
    ways_out = Counter(link[0] for link in RING)
    pending = [("home", (), 0.0, 1.0)]
    while pending:
        node, used, cost, share = pending.pop()
        if node == "shop":
            yield used, cost, share * math.exp(-cost)
        elif cost < longest:
            for index, (tail, head, mode, minutes) in enumerate(RING):
                if tail == node:
                    step = minutes + search.get(head, 0) + (fee[tail] if mode == "walk" else 0)
                    split = ways_out[tail] if prior == "random_walk" else 1
                    pending.append((head, (*used, index), cost + step, share / split))


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("prior", ["paths", "random_walk"])
def test_cruising_equals_a_logit_over_enumerated_cyclic_routes(prior, formulation):
    routes = list(enumerated_routes(prior, longest=36.0))
    total = sum(weight for *_, weight in routes)
    flows = sum(100 * weight / total * np.bincount(used, minlength=len(RING)) for used, _, weight in routes)
    scenario = small(
        RING, [("home", "shop", "guests", 100)], RING_LOTS, modes=["cruise"], choice__cruise_prior=prior
    )
    result = solve(scenario, formulation)
    assert flows[4] > 1, "some drivers must circle"
    assert result.links["flow"].tolist() == pytest.approx(flows, abs=1e-3)
    assert result.classes.loc[0, "logsum"] == pytest.approx(-math.log(total), abs=1e-6)
    assert result.classes.loc[0, "cost"] == pytest.approx(sum(c * w for _, c, w in routes) / total, abs=1e-5)


def test_simulated_drivers_reproduce_the_flows_and_cost_at_a_congested_equilibrium():
    scenario = case("corner", policy__kind="none", groups__car_owner__modes=["transit"])
    result = solve(scenario, "reduced")
    links, lots = result.links, result.lots.set_index("lot").join(scenario.lots.set_index("lot")["fee"])
    usable = links[
        ((links["mode"] == "road") & (links["to"] != "staff"))
        | ((links["to"] == "shop") & (links["from"] != "staff"))
    ]
    at_head, at_tail = (
        lots.reindex(usable[end]).fillna({"fee": 0, "shadow_price": 0, "search_minutes": 0})
        for end in ("to", "from")
    )
    parks = (usable["mode"] == "walk").to_numpy()
    paid = (usable["minutes"].to_numpy() + at_head["search_minutes"].to_numpy()) / 3 + parks * at_tail[
        "fee"
    ].to_numpy()
    felt = paid + parks * at_tail["shadow_price"].to_numpy()
    tails, heads = usable["from"].to_numpy(), usable["to"].to_numpy()
    value = dict.fromkeys([*tails, "shop"], 0.0)
    for _ in range(500):
        ahead = felt + np.array([value[head] for head in heads])
        value |= {tail: -math.log(np.exp(-1.5 * ahead[tails == tail]).sum()) / 1.5 for tail in tails}

    rng, drivers = np.random.default_rng(0), 100_000
    where, counts = np.full(drivers, "home", object), np.zeros(len(usable))
    while (where != "shop").any():
        for node in sorted(set(where) - {"shop"}):
            here, ways = where == node, np.flatnonzero(tails == node)
            taken = ways[(ahead[ways] - rng.gumbel(0, 1 / 1.5, (here.sum(), len(ways)))).argmin(axis=1)]
            np.add.at(counts, taken, 1)
            where[here] = heads[taken]
    assert usable["flow"].tolist() == pytest.approx(counts * 120 / drivers, abs=0.8)
    assert result.classes["cost"].iloc[-1] == pytest.approx(counts @ paid / drivers, abs=0.06)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_market_with_a_closed_form(formulation):
    links = [
        ("home", "lot", "road", 10),
        ("lot", "work", "walk", 2),
        ("home", "work", "transit", 20, None, 3),
    ]
    scenario = small(
        links,
        [("home", "work", "staff", 100, 30)],
        [("lot", "booked")],
        modes=["transit", "booked"],
        policy__kind="permits",
    )
    result = solve(scenario, formulation)
    price = 23 - 12 + math.log(70 / 30) / 0.5
    assert result.permit_price == pytest.approx(price, abs=1e-5)
    mean_trip = 0.3 * 12 + 0.7 * 23
    assert result.classes["cost"].tolist() == pytest.approx(
        [mean_trip - 0.7 * price, mean_trip + 0.3 * price], abs=1e-4
    )
    assert result.revenue == pytest.approx(70 * 3, abs=1e-3)
    assert result.gini == pytest.approx(0.3 * 0.7 * price / mean_trip, abs=1e-5)
    transit_before = 1 / (1 + math.exp(0.5 * 11))
    assert result.welfare == pytest.approx(100 * (12 + 11 * transit_before - mean_trip), abs=1e-2)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_two_congested_roads_shared_by_two_values_of_time(formulation):
    links = [("a", "b", "road", 10, 50, 4), ("a", "b", "road", 14, 80)]
    demand = [("a", "b", "staff", 90), ("a", "b", "guests", 60)]

    def excess(tolled):
        saved = 14 * (1 + 0.15 * ((150 - tolled) / 80) ** 4) - 10 * (1 + 0.15 * (tolled / 50) ** 4)
        return 90 / (1 + math.exp(4 - saved)) + 60 / (1 + math.exp(4 - saved / 4)) - tolled

    result = solve(small(links, demand, groups__guests__value_of_time=15), formulation)
    assert result.links.loc[0, "flow"] == pytest.approx(brentq(excess, 0, 150), abs=1e-3)


@pytest.mark.parametrize(("visits", "spaces"), [(0.0, 5), (0.3, 1), (18.0, 20), (480.0, 500), (900.0, 40)])
def test_occupancy_is_the_mean_of_a_capped_poisson_count(visits, spaces):
    arrivals = np.arange(3000)
    mean = poisson.pmf(arrivals, visits) @ np.minimum(arrivals, spaces)
    assert expected_occupancy(np.array(visits), np.array(spaces)) == pytest.approx(mean / spaces, rel=1e-10)
