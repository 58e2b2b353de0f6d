"""The price in a market of the user's own reaches tables, requirements and derivatives."""

import pytest

from parkpermit import load, solve, sweep

CREDITS = {"on": "link", "rate": "km", "limit": "given", "given": 3, "price": "paid"}


def test_a_sweep_has_the_price_summed_over_the_day():
    scenario = load("campus", {"policy.kind": "none", "rules.credits": CREDITS})
    swept = sweep(scenario, "rules.credits.given", [1, 100], formulation="reduced")
    scarce = swept.steps[0].limits.query("rule == 'credits'")["price"]
    assert len(scarce) == 4 and scarce.sum() > 0
    assert swept.table["prices.credits"].tolist() == pytest.approx([scarce.sum(), 0])


def test_the_price_is_a_quantity_with_a_slope():
    def solved(given):
        return solve(
            load("campus", {"policy.kind": "none", "rules.credits": CREDITS | {"given": given}}), "reduced"
        )

    less, result, more = solved(1.299), solved(1.3), solved(1.301)
    secant = (more.quantity("prices.credits") - less.quantity("prices.credits")) / 0.002
    assert secant < 0
    assert result.gradient("prices.credits", ["rules.credits.given"]).iloc[0] == pytest.approx(
        secant, rel=1e-3
    )
