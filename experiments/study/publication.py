"""Lays the findings out: in the terminal, and as a report with its tables and figures."""

from parkpermit import storage
from parkpermit.experiments.cli.terminal import say
from parkpermit.experiments.reports import figures
from parkpermit.experiments.reports.contents import POLICY_NAMES, gains_table, notices_of, run_table
from parkpermit.experiments.reports.page import Report, Section
from parkpermit.experiments.reports.tables import show
from parkpermit.experiments.study import paper_tables
from parkpermit.experiments.study.claims import claims_table
from parkpermit.experiments.study.command import IncompleteError, Options
from parkpermit.experiments.study.findings import Findings
from parkpermit.experiments.study.searches import searches_figure
from parkpermit.scenarios import guards

_RECONSTRUCTION = (
    "The paper does not publish its network. Spaces, demand, permits, values of time and fees are the "
    "paper's; the streets and times are synthetic. This is a reconstruction, not a reproduction."
)
_IN_THE_TERMINAL = ("table3", "table4", "table5", "allocations", "searches")


def publish(findings: Findings, options: Options) -> None:
    """Writes everything into `options.out`, all of it or none, and then prints the main tables."""
    sections = _sections(findings, options)
    notices = [_RECONSTRUCTION, str(options), *notices_of(findings.comparison), *findings.failures]
    report = Report(
        str(findings.scenario.settings.name),
        "The case study of Yu, Gao, Song and Du (2025)",
        sections,
        list(dict.fromkeys(notices)),
    )
    with storage.staged_folder(options.out, guard=guards.refuse_scenario_folder) as staging:
        report.write(staging)
        findings.comparison.write(staging / "comparison")
        for objective in findings.kriging:
            findings.best(objective).write(staging / f"best-{objective}")

    named = {name: table for section in sections for name, table in section.tables.items()}
    for name in _IN_THE_TERMINAL:
        named[name].show()
        say()
    claims = named["claims"]
    show(claims.frame.drop(columns="Rule"), claims.title, f"{claims.note} The rules are in the report.")
    say(f"\n{paper_tables.rotation_finding(findings)}\n{_RECONSTRUCTION}\n{options}")
    say(f"Open {options.out / 'report.html'}. Beside it are tables/ (CSV, LaTeX) and figures/ (PDF, PNG).")
    if findings.failures:
        raise IncompleteError("\n".join(["These parts gave no result:", *findings.failures]))


def _sections(findings: Findings, options: Options) -> list[Section]:
    scenario, results = findings.scenario, findings.comparison.results
    policies = {POLICY_NAMES[policy]: result for policy, result in results.items()}
    sweeps = {f"Optimised for {objective}": sweep for objective, sweep in findings.sweeps.items()}
    fairest = findings.best("equity").result
    given = {
        "Permits as given": results["permits"],
        "Fairest fixed": fairest,
        "Fairest rotating": findings.rotating.result,
    }
    unshared = {POLICY_NAMES["none"]: results["none"]} if "none" in results else {}
    sharing = {name: result for name, result in policies.items() if result.policy != "none"}
    numbered = {
        2: figures.district_figure(scenario),
        3: searches_figure(findings, options.batch),
        4: figures.maps_figure(policies),
        5: figures.sweep_figure(sweeps),
        6: figures.allocations_figure(sweeps),
    }
    for number, figure in numbered.items():
        figure.caption = f"Figure {number}. {figure.caption}"
    return [
        Section("Claims", tables={"claims": claims_table(findings)}),
        Section("District", figures={"figure2": numbered[2]}),
        Section(
            "Policies",
            tables={
                "table3": paper_tables.table_3(findings.comparison),
                "gains": gains_table(results["permits"]),
            },
            figures={"figure4": numbered[4], "benefits": figures.benefits_figure(sharing)},
        ),
        Section(
            "Allocations",
            tables={
                "table4": paper_tables.allocation_table(4, "equity", findings),
                "table5": paper_tables.allocation_table(5, "welfare", findings),
            },
        ),
        Section(
            "Rotation and the frontier",
            paper_tables.rotation_finding(findings),
            {
                "allocations": paper_tables.allocations_compared(findings),
                "frontier": paper_tables.frontier_table(findings),
            },
            {
                "lorenz": figures.lorenz_figure(unshared | given),
                "frontier": figures.frontier_figure(findings.frontier, scenario),
            },
        ),
        Section(
            "Number of permits",
            tables={"sweeps": paper_tables.sweeps_table(findings)},
            figures={"figure5": numbered[5], "figure6": numbered[6]},
        ),
        Section(
            "Searches", "", {"searches": paper_tables.searches_table(findings)}, {"figure3": numbered[3]}
        ),
        Section("Details", tables={"run": run_table(results["permits"])}, folded=True),
    ]
