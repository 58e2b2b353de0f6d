"""Results as an analyst reads them in a terminal of 80 columns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from parkpermit.experiments.cli.terminal import say, say_pairs

if TYPE_CHECKING:
    from parkpermit.experiments import Comparison, Sweep
    from parkpermit.solvers import Result
    from parkpermit.surrogate import SearchResult

_MOST_ROWS = 40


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
    from parkpermit.experiments.reports.tables import show

    show(comparison.formatted(), f"{comparison.scenario.settings.name}: the three policies")
    results = comparison.results.values()
    ways = " and ".join(dict.fromkeys(map(_how, results)))
    say("Welfare and the change in revenue are against 'none'. A dash is no value.")
    say(f"Solved as {ways}: largest residual {max(result.residual for result in results):.1e}.")


def show_search(best: "SearchResult") -> None:
    from parkpermit.experiments.reports.contents import describe, tables_of
    from parkpermit.experiments.reports.tables import show

    tables = tables_of(best)
    say(f"{best.scenario.settings.name}. {describe(best)}.\n")
    if len(allocations := best.allocations) <= _MOST_ROWS:
        wanted = ["origin", "destination", "group", "users", "as given", "best", "rotation"]
        show(allocations[[name for name in wanted if name in allocations]], "Permits of each internal row")
    else:
        by_group = allocations.drop(columns=["origin", "destination"]).groupby("group", sort=False).sum()
        show(by_group.filter(["users", "as given", "best", "rotation"]), "Permits of each group")
    say()
    tables["baselines"].show()
    second = best.verification["status"]
    say(f"Solved as {_how(best.result)}, in {best.search_seconds:.1f} s. A second solve: {second}.")


def show_sweep(swept: "Sweep") -> None:
    from parkpermit.experiments.reports.tables import show

    # Steps as typed, for rounding could make two of them look the same; spaces let a heading fold.
    table = swept.headlines().assign(**{swept.key: list(map(str, swept.values))})
    table.columns = [swept.key, *(name.replace("_", " ") for name in table.columns[1:])]
    optimised = f", with the allocation optimised for {swept.objective}" if swept.objective else ""
    show(table, f"{swept.scenario.settings.name}{optimised}")


def _how(result: "Result") -> str:
    return f"{result.formulation} by {result.solver}"
