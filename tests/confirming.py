"""Puts the package's answers, and its refusals, before the second solver."""

import numpy as np
import pytest

from parkpermit.scenarios import InputError, NoEquilibriumError
from parkpermit.solvers import solve
from tests import second_opinion
from tests.second_opinion import Model, accounts, shift_to_preferred_prices, why_no_equilibrium
from tests.second_opinion.options import Limit

BEYOND_REASON = 2000  # about a hundred times the cost of a trip
TOTALS = ("total_cost", "revenue", "rationing")
GAINS = ("welfare", "surplus", "social_welfare", "social_welfare_free_rationing")


def stated_unknowns(model, result):
    """The second solver's unknowns, as far as the result's tables give them. Other prices are at floor."""
    town, stated = model.town, {}
    for number, link in enumerate(result.links.fillna(0).to_dict("records")):
        road = "road", link["period"], number % len(town.links)
        stated |= {road: link["flow"], ("toll", *road): link.get("toll")}
    for lot in result.lots.fillna(0).to_dict("records"):
        at = lot["period"], lot["lot"]
        scanning = lot["search_minutes"] - float(town.lots[lot["lot"]].get("search_minutes") or 0)
        passed = max(scanning, 0) / town.search.get("scan_minutes", 0.1)
        stated["search", *at] = passed if town.direct else lot["visits"]
        stated |= {("spaces", *at): lot["shadow_price"], ("toll", "search", *at): lot.get("toll")}
    prices = {key: resource.floor for key, resource in model.resources.items() if isinstance(resource, Limit)}
    return prices | stated | {key: row["price"] for key, row in limit_rows(model, result).items()}


def limit_rows(model, result):
    """The rows of the result's limits, by the second solver's names for them."""
    links = {(link["from"], link["to"]): number for number, link in enumerate(model.town.links)}
    rows = {}
    for row in result.limits.fillna({"price": 0}).to_dict("records"):
        period = None if model.rules[row["rule"]].get("span") == "day" else row["period"]
        rows[row["rule"], period, row["lot"] or links.get((row["from"], row["to"]), row["row"])] = row
    return rows


def response(folder, result):
    """What the second solver's people choose at the package's times, tolls and prices.

    No table has the load of a rule's delay, so the second solver finds those, and then the tolls too.
    """
    model = Model(folder, {"policy.kind": result.policy})
    stated = stated_unknowns(model, result)
    own_tolls = any("delay" in rule for rule in model.rules.values())
    known = {key: value for key, value in stated.items() if not (own_tolls and key[0] == "toll")}
    return second_opinion.solve(model, known, start=stated)


def assert_confirmed(scenario, folder, formulation="reduced"):
    """The package's answer is an equilibrium of the second solver's model too, with the same accounts."""
    scenario.save(folder)
    result = solve(scenario, formulation)
    answer, baseline = response(folder, result), None
    gaps = dict(zip(answer.model.resources, abs(answer.gap[0]), strict=True))
    assert max(gaps.values(), default=0) < 2e-3, f"the second solver differs at {max(gaps, key=gaps.get)}"
    shifts = shift_to_preferred_prices(answer)
    assert all(abs(shift) < 1e-3 for shift in shifts.values()), f"other prices should be reported: {shifts}"
    before = scenario.with_settings({"policy.kind": scenario.settings.policy.baseline})
    if result.surplus is not None:
        baseline = response(folder, solve(before, formulation))
    else:
        assert has_no_equilibrium(before, folder / "baseline"), (
            "no gains, but the baseline has an equilibrium"
        )
    theirs = accounts(answer, baseline)

    def same(name, ours, expected, tolerance=2e-3):
        assert ours == pytest.approx(expected, rel=1e-6, abs=tolerance), name

    def same_by_key(name, ours, expected, tolerance=2e-3):
        nothing = dict.fromkeys([*ours, *expected], 0.0)
        same(name, nothing | dict(ours), nothing | dict(expected), tolerance)

    same("flows", result.links["flow"].to_numpy(), theirs.links.ravel())
    same("present", result.lots["present"].to_numpy(), theirs.present.ravel())
    same_by_key("mode_flows", result.mode_flows, theirs.mode_flows)
    for key, row in limit_rows(answer.model, result).items():
        number = answer.model.index.get(key)
        same(f"use of {key}", row["used"], 0 if number is None else answer.load[0, number])
        if number is not None:
            same(f"limit of {key}", row["limit"], answer.model.resources[key].most)
    classes = {(row["row"], row["holder"]): row for row in result.classes.to_dict("records")}
    assert classes.keys() == theirs.classes.keys(), "classes"
    for key, expected in theirs.classes.items():
        people = dict.fromkeys(result.mode_flows, 0.0)
        for (*who, mode, _), count in theirs.arrivals.items():
            people[mode] += count if tuple(who) == key else 0
        same(f"class {key}", {name: classes[key][name] for name in expected | people}, expected | people)
    for name in (*TOTALS, *(GAINS if baseline else ())):
        same(name, getattr(result, name), getattr(theirs, name), 0.05)
    same_by_key("revenue_from", result.revenue_from, theirs.revenue_from, 0.05)
    same("vehicles", result.vehicles, theirs.vehicles)
    town = answer.model.town
    chosen = {
        key: people for key, people in theirs.arrivals.items() if len(town.window(town.demand[key[0]])) > 1
    }
    arrivals = result.arrivals.set_index(["row", "holder", "mode", "period"])["people"]
    same_by_key("arrivals", arrivals.to_dict(), chosen)
    return result


def has_no_equilibrium(scenario, folder):
    """By the second solver's proofs, or else because early arrivals take spaces that others must have.

    No feasibility program shows that, for those who come first do not bear the later search. So everybody is
    given a way out at a cost beyond all reason, and the second solver must confirm that some still take it.
    """
    scenario.save(folder)
    if why_no_equilibrium(Model(folder)):
        return True
    if len(scenario.day.names) == 1:
        return False
    stuck = {name: group for name, group in scenario.settings.groups.items() if "outside" not in group.modes}
    way_out = {f"groups.{name}.modes": [*group.modes, "outside"] for name, group in stuck.items()}
    way_out |= {f"groups.{name}.outside_cost": BEYOND_REASON for name in stuck}
    way_out |= {
        f"demand.{name}.outside_cost": BEYOND_REASON for name in stuck.keys() & set(scenario.demand["group"])
    }
    way_out["policy.baseline"] = scenario.settings.policy.kind
    classes = assert_confirmed(scenario.with_settings(way_out), folder / "way out").classes
    return classes["outside"][classes["group"].isin(stuck)].sum() > 0.01


def confirm(scenario, folder, formulation="reduced"):
    """Gives the confirmed result, or None where the second solver proves that the refusal is right."""
    try:
        with np.errstate(all="ignore"):
            return assert_confirmed(scenario, folder, formulation)
    except (NoEquilibriumError, InputError) as error:
        assert has_no_equilibrium(scenario, folder / "refused"), (
            f"refused, but there is an equilibrium: {error}"
        )
        return None
