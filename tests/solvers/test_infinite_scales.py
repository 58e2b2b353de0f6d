"""Wardrop's equilibrium by `reduced`, against closed forms, linear programs and published flows."""

import pickle
from math import inf

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.sparse import csgraph, csr_array

from parkpermit import NoEquilibriumError, SolverError, SolverSettings, import_tntp, solve
from tests.cases import case, public_data, small

TWO_ROADS = [("a", "b", "road", 10, 100), ("a", "b", "road", 15, 100)]


def wardrop(links, people=300, **settings):
    return small(links, [("a", "b", "guests", people)], choice__route_scale=inf, **settings)


def own_gap(result):
    """From the table of links alone."""
    links, demand = result.links, result.scenario.demand
    number = {name: place for place, name in enumerate(result.scenario.nodes["node"])}
    ends = links["from"].map(number), links["to"].map(number)
    least = csgraph.dijkstra(csr_array((links["minutes"], ends), (len(number),) * 2))
    borne = links["flow"] @ links["minutes"]
    return (
        1 - demand["users"] @ least[demand["origin"].map(number), demand["destination"].map(number)] / borne
    )


def lattice(seed, capacity=True):
    random, links = np.random.default_rng(seed), []
    for node in range(16):
        for other in (node + 1, node + 4):
            if other < 16 and (other == node + 4 or other % 4):
                for ends in ((node, other), (other, node)):
                    size = random.uniform(20, 60)
                    links.append((*map(str, ends), "road", random.uniform(1, 5), size if capacity else None))
    trips = [(str(a), str(b), "guests", 40) for a, b in ((0, 15), (3, 12), (13, 2), (4, 7))]
    return small(links, trips, choice__route_scale=inf)


def test_used_roads_take_equal_times():
    result = solve(wardrop(TWO_ROADS, roads__bpr_alpha=1, roads__bpr_power=1))
    assert result.links["flow"].tolist() == pytest.approx([200, 100], abs=1e-4)
    assert result.classes["logsum"][0] == pytest.approx(30)
    assert result.relative_gap <= 1e-8 and not result.notices


def test_a_finite_scale_has_no_gap():
    assert solve(small(TWO_ROADS, [("a", "b", "guests", 300)]), "reduced").relative_gap is None


@pytest.mark.parametrize("seed", range(4))
def test_the_gap_is_that_of_the_reported_flows(seed):
    assert abs(own_gap(solve(lattice(seed)))) < 2e-8


@pytest.mark.parametrize("seed", range(3))
def test_hard_limits_give_the_optimum_of_a_linear_program(seed):
    scenario = lattice(seed, capacity=False)
    links, demand = scenario.links.assign(most=30.0), scenario.demand
    rule = {"on": "link", "limit": "most", "price": "shadow"}
    result = solve(scenario.replace(links=links).with_settings({"rules.most": rule}))

    nodes = np.arange(16).astype(str)[:, None]
    leaves = (links["from"].to_numpy(str) == nodes) * 1.0 - (links["to"].to_numpy(str) == nodes)
    starts = (demand["origin"].to_numpy(str) == nodes) * 40.0 - (
        demand["destination"].to_numpy(str) == nodes
    ) * 40
    shared = np.tile(np.eye(len(links)), 4)
    best = linprog(
        np.tile(links["minutes"], 4), shared, links["most"], np.kron(np.eye(4), leaves), starts.T.ravel()
    )
    assert result.total_cost == pytest.approx(best.fun, rel=1e-6)
    assert result.limits["price"].max() > 0


def test_limits_that_nobody_can_pass_name_their_rule():
    rule = {"on": "link", "limit": 250, "price": "queue"}
    with pytest.raises(NoEquilibriumError, match=r"50 people find no room.*rule 'gate'.*shift_hours"):
        solve(wardrop(TWO_ROADS, rules__gate=rule))


def test_a_gap_that_is_not_reached_is_no_result():
    with pytest.raises(SolverError, match="did not reach an equilibrium"):
        solve(lattice(0), solver=SolverSettings("newton", {"max_iter": 12}))
    with pytest.raises(SolverError, match="relative gap"):
        solve(lattice(0), solver=SolverSettings("newton", {"max_iter": 12}, tolerance=100))


def test_ties_that_nothing_decides_are_named():
    result = solve(wardrop([("a", "b", "road", 10), ("a", "b", "road", 10)]))
    assert "flows by links may not be unique" in result.notices[0]


def test_a_subsidy_draws_people_unless_it_pays_for_a_round_trip():
    links = [("a", "b", "road", 10), ("a", "c", "road", 6), ("c", "b", "road", 6), ("c", "a", "road", 6)]
    bonus = {"on": "link", "where": {"to": "c"}, "cost": -7}
    assert solve(wardrop(links, rules__bonus=bonus)).links["flow"].tolist() == pytest.approx(
        [0, 300, 300, 0], abs=1e-4
    )
    with pytest.raises(NoEquilibriumError, match=r"round trip pays.*'bonus'"):
        solve(wardrop(links, rules__bonus=bonus | {"cost": -13}))


def test_sharp_and_logit_travellers_share_the_roads():
    scenario = small(
        TWO_ROADS,
        [("a", "b", "guests", 200), ("a", "b", "staff", 100)],
        roads__bpr_alpha=1,
        roads__bpr_power=1,
    )
    result = solve(scenario.replace(demand=scenario.demand.assign(route_scale=[inf, 0.1])))
    assert result.links["flow"].tolist() == pytest.approx([200, 100], abs=1e-4)
    assert result.classes["logsum"].tolist() == pytest.approx([30, 30 - np.log(2) / 0.1])


def test_a_warm_start_gives_the_same_answer_sooner_and_a_result_can_be_sent():
    scenario = lattice(1)
    more = scenario.with_settings({"demand.all.users.factor": 1.01})
    cold, warm = solve(more), solve(more, start=pickle.loads(pickle.dumps(solve(scenario))))
    assert warm.links["flow"].tolist() == pytest.approx(cold.links["flow"].tolist(), abs=0.01)
    assert warm.statistics["iterations"] < cold.statistics["iterations"]


def test_the_fee_elasticity_is_near_that_of_very_sharp_routes():
    sharp, nearly = (solve(case("campus", choice__route_scale=scale), "reduced") for scale in (inf, 30))
    assert sharp.fee_elasticity == pytest.approx(nearly.fee_elasticity, rel=0.05)


@pytest.mark.parametrize(("name", "objective"), [("SiouxFalls", 4231335.2871), ("Anaheim", None)])
def test_published_flows(name, objective):
    scenario = import_tntp(*(public_data(f"data/tntp/{name}_{part}.tntp") for part in ("net", "trips")))
    flow = solve(scenario.with_settings({"choice.route_scale": inf})).links["flow"]
    best_known = pd.read_csv(public_data(f"data/tntp/{name}_flow.tntp"), sep=r"\s+")["Volume"]
    links = scenario.links

    def beckmann(x):
        return links["minutes"] @ (x + 0.15 / 5 * links["capacity"] * (x / links["capacity"]) ** 5)

    assert beckmann(flow) == pytest.approx(objective or beckmann(best_known), rel=1e-8)
    if objective:
        assert flow.tolist() == pytest.approx(best_known.tolist(), rel=1e-4)


def test_a_round_trip_that_pays_only_on_empty_roads_is_named():
    links = [("a", "b", "road", 10, 100), ("a", "c", "road", 6, 100), ("c", "b", "road", 6, 100)]
    bonus = {"on": "link", "cost": -50}
    with pytest.raises(SolverError, match=r"round trip on empty roads pays.*'bonus'"):
        solve(wardrop([*links, ("c", "a", "road", 6, 100)], rules__bonus=bonus))
