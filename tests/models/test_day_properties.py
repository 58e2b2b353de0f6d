"""What must hold of direct cruising, periods, markets and welfare, by reasoning alone."""

import numpy as np
import pandas as pd
import pytest

from parkpermit.scenarios import load, random_day
from parkpermit.solvers import solve
from tests.cases import DATA, POLICIES, case, small, with_rows

TOTALS = ("permit_price", "booking_shadow_price", "total_cost", "revenue", "surplus", "social_welfare")
MODES = ["transit", "booked", "cruise", "drive", "outside"]
# Nothing queues and nothing fills, so times are given.
FREE_FLOW = {"links.all.capacity": None, "lots.all.spaces.factor": 1e4, "search.scan_minutes": 1e-9}
OPEN_TO_ALL = {"policy.kind": "booking", "policy.booking_fee": 0, "policy.shared_spaces": 10**6}


def day(seed, periods=None, **settings):
    """A random day that has an equilibrium: anyone may stay away."""
    drawn = random_day(seed, periods=periods)
    modes = {
        f"groups.{name}.modes": [*group.modes, "outside"] for name, group in drawn.settings.groups.items()
    }
    changes = {"choice.routes": "efficient"} | {key.replace("__", "."): v for key, v in settings.items()}
    return drawn.with_settings(modes | changes)


def solved(scenario):
    return solve(scenario, "reduced")


def assert_alike(ours, theirs):
    for name in TOTALS:
        assert (getattr(ours, name) or 0) == pytest.approx(getattr(theirs, name) or 0, rel=1e-5, abs=1e-3), (
            name
        )
    columns = [*MODES, "cost", "logsum"]
    assert ours.classes[columns].to_numpy() == pytest.approx(theirs.classes[columns].to_numpy(), abs=1e-3)


def with_period_fees(scenario, added):
    """With `added[period, lot]` more to pay for each period in which a car is present."""
    names, lots, today = scenario.day.names, scenario.lots["lot"], scenario.day
    rows = pd.MultiIndex.from_product([names, lots], names=["period", "lot"]).to_frame(index=False)
    rows["hourly_fee"] = (today.hourly_fee + added / today.hours[:, None]).ravel()
    return scenario.replace(
        lot_periods=rows.merge(scenario.lot_periods.drop(columns="hourly_fee"), how="left")
    )


@pytest.mark.parametrize("seed", range(5))
def test_cutting_every_lot_in_two_changes_nothing(seed):
    drawn = day(seed)
    cut = drawn.lots["lot"][drawn.lots["spaces"].notna()]

    def part(frame, thirds, suffix=""):
        mine = frame[frame["lot"].isin(cut)]
        return mine.assign(lot=mine["lot"] + suffix, spaces=np.ceil(mine["spaces"] / 3) * thirds)

    def tables(*parts):
        frames = {name: getattr(drawn, name) for name in ("lots", "lot_periods")}
        return {
            n: pd.concat([f[~f["lot"].isin(cut)], *(part(f, *p) for p in parts)]) for n, f in frames.items()
        }

    links = drawn.links
    twins = links[links["from"].isin(cut) | links["to"].isin(cut)].replace({lot: f"{lot}'" for lot in cut})
    halves = drawn.replace(links=pd.concat([links, twins]), **tables((1,), (2, "'")))
    assert_alike(solved(halves), solved(drawn.replace(**tables((3,)))))


@pytest.mark.parametrize("seed", range(8, 11))
def test_a_dead_end_street_changes_nothing(seed):
    drawn = day(seed)
    ways = [("j0", "close"), ("close", "end"), ("j1", "mews")]
    streets = [(*ends, "road", 0.1, 50) for way in ways for ends in (way, way[::-1])]
    assert_alike(solved(with_rows(drawn, "links", *streets)), solved(drawn))


@pytest.mark.parametrize("seed", range(14, 16))
@pytest.mark.parametrize("kind", ["street", "booked"])
def test_at_given_times_another_lot_raises_no_logsum(seed, kind):
    before = day(seed).with_settings(FREE_FLOW | OPEN_TO_ALL)
    before = before.replace(lot_periods=before.lot_periods.assign(spaces=before.lot_periods["spaces"] * 1e4))
    ways = [("j1", "new", "road", 0.2), ("new", "j2", "road", 0.2), ("new", "shops", "walk", 3)]
    after = with_rows(with_rows(before, "links", *ways[:1]), "lots", ("new", kind, 10**5, 1, 1))
    change = solved(with_rows(after, "links", *ways[1:])).classes["logsum"] - solved(before).classes["logsum"]
    assert change.max() < 1e-6
    assert change.min() < -1e-4


def test_more_kerb_lots_on_the_way_never_mean_fewer_drivers():
    street = [(f"s{n}", f"s{n + 1}", "road", 0.5) for n in range(10)]
    ends = [("s10", "deck", "road", 0.5), ("deck", "shop", "walk", 2), ("s0", "shop", "transit", 11)]

    def drivers(kerbs):
        ways = [
            w
            for n in range(kerbs)
            for w in [(f"s{9 - n}", f"k{n}", "road", 0.2), (f"k{n}", "shop", "walk", 3 + n)]
        ]
        lots = [("deck", "garage", 600, 1, 1), *((f"k{n}", "street", 5, 0, 1) for n in range(kerbs))]
        circling = small(
            street + ends + ways, [("s0", "shop", "staff", 500)], lots, modes=("transit", "cruise")
        )
        return solved(circling.with_settings({"choice.cruising": "direct"})).mode_flows["cruise"]

    assert 100 < drivers(0) < drivers(3) < drivers(9) < 500


@pytest.mark.parametrize(("seed", "kind"), list(enumerate([*POLICIES, "optimum", "permits"], start=20)))
def test_periods_that_share_no_car_equal_separate_solves(seed, kind):
    drawn = day(seed, periods=2, policy__kind=kind, policy__permit_span="period")
    drawn = drawn.replace(demand=drawn.demand.assign(until="")).with_permits(drawn.permits)
    whole, demand, by_lot = solved(drawn), drawn.demand, drawn.lot_periods
    for period in demand["period"].unique():
        rows = demand[demand["period"] == period]
        # The permits of those who come in another period reach this market all the same.
        sold = {
            "policy": drawn.settings.as_dict()["policy"]
            | {"auctioned": drawn.issued_permits - int(rows["permits"].sum())}
        }
        alone = solved(
            drawn.replace(
                settings=drawn.settings.as_dict() | sold,
                demand=rows,
                periods=drawn.periods.query("period == @period"),
                lot_periods=by_lot[by_lot["period"] == period],
            )
        )
        for table, columns in (
            ("links", ["flow", "minutes"]),
            ("lots", ["present", "shadow_price"]),
            ("markets", ["price"]),
            ("classes", MODES),
        ):
            ours = getattr(whole, table).query("period == @period")[columns].fillna(0).to_numpy(float)
            assert ours == pytest.approx(
                getattr(alone, table)[columns].fillna(0).to_numpy(float), abs=1e-3
            ), table


@pytest.mark.parametrize("cruising", ["circling", "direct"])
@pytest.mark.parametrize("kind", POLICIES)
def test_one_period_equals_format_1(kind, cruising):
    plain = case("corner", policy__kind=kind, choice__cruising=cruising)
    assert_alike(solved(plain.with_settings({"format": 2})), solved(plain))
    # Four hours at a quarter of the hourly capacity and of the fee are the same thing again.
    long = plain.with_settings({"format": 2, "links.road.capacity.factor": 0.25})
    lots = long.lots.assign(hourly_fee=long.lots["fee"] / 4, fee=0)
    assert_alike(
        solved(long.replace(lots=lots, periods=pd.DataFrame({"period": ["day"], "hours": [4]}))),
        solved(plain),
    )


@pytest.mark.parametrize(("seed", "span"), list(enumerate(["period", "day"] * 2, start=30)))
def test_a_floor_at_the_ceiling_is_a_fee_with_a_cash_out(seed, span):
    price, drawn = 2.5, day(seed, links__all__permit_rate=0)
    market = {"kind": "permits", "permit_span": span, "price_floor": price, "price_ceiling": price}
    market |= {"trade_cost": 0, "holders_may_cruise": True}
    traded = solved(drawn.with_settings({f"policy.{key}": value for key, value in market.items()}))

    lots = drawn.lots
    charge = price * lots["permit_rate"].fillna((lots["kind"] == "booked") * 1.0).to_numpy()
    dearer = (
        with_period_fees(drawn, charge)
        if span == "period"
        else drawn.replace(lots=lots.assign(fee=lots["fee"] + charge))
    )
    charged = solved(dearer.with_settings(OPEN_TO_ALL))
    cash = price * (len(drawn.day.names) if span == "period" else 1)

    assert traded.links["flow"].to_numpy() == pytest.approx(charged.links["flow"], abs=1e-3)
    rows = charged.classes.set_index("row").loc[traded.classes["row"]]
    for name in ("cost", "logsum"):
        expected = rows[name].to_numpy() - cash * traded.classes["holder"]
        assert traded.classes[name].to_numpy() == pytest.approx(expected, abs=1e-3)
    assert traded.revenue == pytest.approx(charged.revenue - cash * drawn.total_permits, abs=0.01)


def test_surplus_is_the_area_under_the_demand_curve():
    """At a fee that no guest pays, booking is the same as no sharing."""
    block = load(DATA / "block", FREE_FLOW | OPEN_TO_ALL | {"lot_periods.all.spaces.factor": 1e4})
    block = block.replace(lots=block.lots.assign(owner=""))
    low, high = 1.0, 61.0
    nodes, weights = np.polynomial.legendre.leggauss(24)

    def at(fee):
        return solved(block.with_settings({"policy.booking_fee": fee}))

    guests = [
        at(low + (high - low) * (x + 1) / 2).classes.query("group == 'visitor'")["booked"].sum()
        for x in nodes
    ]
    area = (high - low) / 2 * weights @ guests
    assert area > 100
    assert at(low).surplus == pytest.approx(area, rel=1e-5)


def level_of_welfare(result):
    """Social welfare before the baseline's is taken off, for a toll in the tables moves the baseline too."""
    return result.revenue - result.classes["users"] @ result.classes["logsum"]


@pytest.mark.parametrize(("seed", "periods"), [(41, 1), (43, 2), (42, 1), (44, 3)])
def test_no_small_change_of_a_toll_raises_welfare_at_the_optimum(seed, periods):
    """Its tolls take the place of the scenario's own fares and fees."""
    # Tolls are tried as fares, which would change the efficient links, and cannot differ between periods.
    drawn = day(seed, periods, choice__routes="all", demand__all__route_scale=4, policy__kind="optimum")
    drawn = drawn.with_settings({"links.all.capacity": None} if periods > 1 else {})
    free = drawn.with_settings({"links.all.fare": 0, "lots.all.fee": 0, "lots.all.hourly_fee": 0})
    free = free.replace(lot_periods=free.lot_periods.assign(hourly_fee=0))
    best, links = solved(drawn), drawn.links
    lot_tolls = best.lots[["toll", "shadow_price"]].fillna(0).sum(axis=1).to_numpy()
    tolls = np.concatenate([best.links["toll"].fillna(0)[: len(links)], lot_tolls])

    def welfare(tolls):
        fares = free.replace(links=links.assign(fare=tolls[: len(links)]))
        tolled = solved(
            with_period_fees(fares, tolls[len(links) :].reshape(periods, -1)).with_settings(OPEN_TO_ALL)
        )
        return level_of_welfare(tolled)

    most = welfare(tolls)
    baseline = level_of_welfare(solved(drawn.with_settings({"policy.kind": "none"})))
    assert most - baseline == pytest.approx(best.social_welfare, abs=0.01)
    assert welfare(0.8 * tolls) < most - 1e-3
    for highest in np.argsort(-tolls)[:3]:
        step = 0.01 * tolls[highest] * (np.arange(len(tolls)) == highest)
        assert max(welfare(tolls + step), welfare(tolls - step)) <= most + 1e-4
