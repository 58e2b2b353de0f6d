"""Results as an analyst reads them in a terminal of 80 columns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from parkpermit.experiments.cli.terminal import say, say_pairs

if TYPE_CHECKING:
    from parkpermit.experiments import Comparison
    from parkpermit.solvers import Result


def show_check(summary: Mapping[str, Any]) -> None:
    say(
        "{scenario}: {links:,} links, {lots:,} lots, {demand_rows:,} demand rows, {users:,.0f} people, "
        "{permits:,} permits. Its policy is '{policy}'.".format(**summary)
    )
    say_pairs(
        {kind: found.get("reason", "has an equilibrium") for kind, found in summary["policies"].items()}
    )


def show_result(result: "Result") -> None:
    from parkpermit.experiments.measures import formatted, label_of

    settings = result.scenario.settings
    currency = f" {settings.currency}" if settings.currency else ""
    say(f"{settings.name}, under the policy '{result.policy}'")
    lines = {}
    for label, name, decimals, unit in (
        ("Permit price", "permit_price", 4, currency),
        ("Shadow price of a shared space", "booking_shadow_price", 4, currency),
        ("Total cost", "total_cost", 2, currency),
        ("Revenue", "revenue", 2, currency),
        ("Welfare, against no sharing", "welfare", 2, currency),
        ("gini of cost, fixed sharing", "gini", 4, ""),
        (label_of("equity", result), "equity", 4, ""),
    ):
        if (value := getattr(result, name)) is not None:
            lines[label] = formatted(value, decimals) + unit
        elif name in result.undefined:
            lines[label] = f"undefined: {result.undefined[name]}"
    lines |= {
        f"People by mode: {mode}": formatted(flow, 1) for mode, flow in result.mode_flows.items() if flow
    }
    say_pairs(lines)
    say(f"Solved as {_how(result)}: residual {result.residual:.1e}, {result.seconds:.2f} s.")


def show_comparison(comparison: "Comparison") -> None:
    from parkpermit.experiments.tables import show

    show(comparison.formatted(), f"{comparison.scenario.settings.name}: the three policies")
    results = comparison.results.values()
    ways = " and ".join(dict.fromkeys(map(_how, results)))
    say("Welfare and the change in revenue are against 'none'. A dash is no value.")
    say(f"Solved as {ways}: largest residual {max(result.residual for result in results):.1e}.")


def _how(result: "Result") -> str:
    return f"{result.formulation} by {result.solver}"
