"""The commands `check`, `solve` and `compare`."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from parkpermit.experiments.cli import common
from parkpermit.experiments.reports.terminal import say, say_json, say_pairs

if TYPE_CHECKING:
    from parkpermit.scenarios import ParkPermitError, Scenario
    from parkpermit.solvers import SolverSettings


def register(app: typer.Typer) -> None:
    for command in (check, solve, compare):
        app.command()(command)


def check(
    scenario: common.ScenarioName,
    policy: common.Policy = None,
    rules: Annotated[bool, typer.Option("--rules", help="Print the policy's rules too, as TOML.")] = False,
    sets: common.Sets = None,
    plugins: common.Plugins = None,
    as_json: common.AsJson = False,
) -> None:
    """List every problem in a scenario at once.

    Says too which policies have an equilibrium. The exit code is that of the scenario's own.
    """
    from parkpermit.experiments.solving import usual_policies
    from parkpermit.failures import failure_summary
    from parkpermit.notices import announce

    with common.working():
        common.load_plugins(plugins)
        loaded = _loaded(scenario, *common.changes_from(sets, policy))
        findings = {
            kind: _diagnosed(loaded, kind)
            for kind in dict.fromkeys([*usual_policies(loaded), loaded.settings.policy.kind])
        }
    own = findings[loaded.settings.policy.kind]
    if isinstance(own, ValueError):  # bad input, so nothing can be said of equilibria
        raise own
    notices = () if isinstance(own, Exception) else own
    announce(notices)
    summary = {
        "format": 1,
        "status": "failed" if isinstance(own, Exception) else "ok",
        "scenario": loaded.settings.name,
        "policy": loaded.settings.policy.kind,
        "links": len(loaded.links),
        "lots": len(loaded.lots),
        "demand_rows": len(loaded.demand),
        "users": float(loaded.demand["users"].sum()),
        "permits": loaded.total_permits,
        "policies": {
            kind: failure_summary(found) if isinstance(found, Exception) else {"status": "ok"}
            for kind, found in findings.items()
        },
        "notices": [*loaded.notices, *notices],
        "input_hash": loaded.fingerprint,
    }
    if rules:
        summary["rules"] = _rules_of(loaded)
    (say_json if as_json else _show_check)(summary)
    if isinstance(own, Exception):
        raise own


def _show_check(summary: Mapping[str, Any]) -> None:
    say(
        "{scenario}: {links:,} links, {lots:,} lots, {demand_rows:,} demand rows, {users:,.0f} people, "
        "{permits:,} permits. Its policy is '{policy}'.".format(**summary)
    )
    say_pairs(
        {kind: found.get("reason", "has an equilibrium") for kind, found in summary["policies"].items()}
    )
    if "rules" in summary:
        _show_rules(summary["policy"], summary["rules"])


def _rules_of(scenario: "Scenario") -> dict[str, dict[str, Any]]:
    from parkpermit.models import policy_rules

    return {name: rule.as_dict() for name, rule in policy_rules(scenario).items()}


def _show_rules(policy: str, rules: Mapping[str, Mapping[str, Any]]) -> None:
    """Never folded, so that they can be copied into a file."""
    print(f"\n# The rules of the policy '{policy}'." if rules else f"\n# The policy '{policy}' has no rules.")
    if policy == "optimum":
        print("# Under it nobody pays a fare, a fee or a cost that is revenue; delays and limits bear tolls.")
    for name, rule in rules.items():
        print(f"\n[rules.{_toml_key(name)}]")
        for key, value in rule.items():
            print(f"{key} = {_toml_value(value)}")


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml_value(name)


def _toml_value(value: Any) -> str:
    """Conditions go on one line, which the library that writes TOML does not offer."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml_key(key)} = {_toml_value(one)}" for key, one in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _loaded(name: str, settings: dict[str, object], files: list[Path]) -> "Scenario":
    """Loading does not know the registered measures, so an unknown one is added to its problems here."""
    from parkpermit.models.equity import measure_named
    from parkpermit.scenarios import InputError, load
    from parkpermit.scenarios.dotted import override
    from parkpermit.scenarios.folders import locate
    from parkpermit.scenarios.reading.log import InputLog
    from parkpermit.scenarios.reading.settings_file import read_toml
    from parkpermit.scenarios.schema import SETTINGS_FILE

    problems = InputLog()
    with problems.gathering():
        return load(name, settings, files)
    with suppress(InputError, LookupError, TypeError):  # it is not set, or its fault is already listed
        measure = override(read_toml(locate(name) / SETTINGS_FILE, []).data, settings)["equity"]["measure"]
        with problems.gathering():
            measure_named(str(measure).strip())
    raise InputError(problems.errors)


def _diagnosed(scenario: "Scenario", policy: str) -> "tuple[str, ...] | ParkPermitError":
    from parkpermit.experiments.solving import under_policy
    from parkpermit.models import diagnose
    from parkpermit.models.parking.compiling import require_known_measure
    from parkpermit.scenarios import InputError, NoEquilibriumError
    from parkpermit.scenarios.reading.log import InputLog

    problems = InputLog()
    with problems.gathering():
        require_known_measure(scenario)
    if problems.errors:  # set it aside, so that it hides no other problem
        scenario = scenario.with_settings({"equity.measure": None})
    try:
        with problems.gathering():
            notices = diagnose(under_policy(scenario, policy))
    except NoEquilibriumError as error:
        return InputError([*problems.errors, str(error)]) if problems.errors else error
    return InputError(problems.errors) if problems.errors else notices


@common.options(settings=common.solver_settings)
def solve(
    *,
    scenario: common.ScenarioName,
    policy: common.Policy = None,
    sets: common.Sets = None,
    against: common.Against = None,
    formulation: common.Formulation = None,
    settings: "SolverSettings",
    plugins: common.Plugins = None,
    out: common.Out = None,
    report: common.Report = None,
    period: common.Period = None,
    as_json: common.AsJson = False,
) -> None:
    """Find the equilibrium under one policy."""
    from parkpermit.experiments.solving import Solving

    report = period is not None if report is None else report
    with common.working(out, report):
        loaded = common.load_scenario(scenario, sets, plugins, policy)
        common.require_period(loaded, period)
        result = Solving(formulation, settings, against=common.load_against(against))(loaded)
    common.present(result, out, as_json, report, period)


@common.options(settings=common.solver_settings)
def compare(
    *,
    scenario: common.ScenarioName,
    optimum: Annotated[
        bool, typer.Option("--optimum", help="Add the social optimum, and each policy's efficiency.")
    ] = False,
    policies: common.Policies = None,
    jobs: common.Jobs = 1,
    scheduler: common.Scheduler = None,
    sets: common.Sets = None,
    against: common.Against = None,
    formulation: common.Formulation = None,
    settings: "SolverSettings",
    plugins: common.Plugins = None,
    out: common.Out = None,
    report: common.Report = None,
    period: common.Period = None,
    as_json: common.AsJson = False,
) -> None:
    """Set policies side by side, with a verdict on welfare.

    By default they are none, booking, permits, and any other that the scenario names.
    """
    from parkpermit import experiments

    with common.working(out, report or period is not None):
        loaded = common.load_scenario(scenario, sets, plugins)
        common.require_period(loaded, period)
        compared = experiments.compare(
            loaded,
            formulation,
            settings,
            optimum=optimum,
            policies=policies,
            against=common.load_against(against),
            jobs=jobs,
            scheduler=scheduler,
            progress=jobs != 1 or scheduler is not None,
        )
    common.present(compared, out, as_json, report, period)
    reasons = {policy: str(error) for policy, error in compared.failures.items()}
    common.end_with_failures(reasons, len(compared.table.columns), "policies")
