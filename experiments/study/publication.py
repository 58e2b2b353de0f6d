"""Lays the findings out: in the terminal, and as a report with its tables and figures."""

from parkpermit import progress, storage
from parkpermit.experiments.reports import figures
from parkpermit.experiments.reports.contents import gains_table, notices_of, run_table
from parkpermit.experiments.reports.names import policy_name
from parkpermit.experiments.reports.page import Report, Section
from parkpermit.experiments.reports.tabular import TitledTable
from parkpermit.experiments.reports.terminal import say
from parkpermit.experiments.study import paper_tables
from parkpermit.experiments.study.claims import claims_table, search_claims_table
from parkpermit.experiments.study.command import IncompleteError, StudyPlan
from parkpermit.experiments.study.findings import Findings
from parkpermit.experiments.study.searches import searches_figure
from parkpermit.scenarios import guards

_RECONSTRUCTION = (
    "The paper does not publish its network. Spaces, demand, permits, values of time and fees are the "
    "paper's; the streets and times are synthetic. This is a reconstruction, not a reproduction."
)
_BEFORE_THE_SEARCHES = ("table3", "table4", "table5", "allocations")


def show(table: TitledTable) -> None:
    """Prints a table at once. A claim's rule is left for the report.

    Args:
        table: One of the study's.
    """
    if "Rule" in table.frame:
        table = TitledTable(
            table.title, table.frame.drop(columns="Rule"), f"{table.note} The rules are in the report."
        )
    table.show()
    print(flush=True)


def publish(findings: Findings, options: StudyPlan, *, searches_only: bool = False) -> None:
    """Writes the report with its tables and figures, all of it or none, and prints the main tables.

    Args:
        findings: Everything that the study found.
        options: Its size, and the folder to write.
        searches_only: Print only what the replications add, as the other tables were shown when ready.
    """
    if searches_only:
        show(paper_tables.searches_table(findings))
        show(search_claims_table(findings))
    with progress.stage("Drawing the figures and writing the report"):
        named = _write(findings, options)
    if not searches_only:
        for name in (*_BEFORE_THE_SEARCHES, "searches", "claims"):
            show(named[name])
    say(f"{paper_tables.rotation_finding(findings)}\n{_RECONSTRUCTION}\n{options}")
    say(f"Open {options.out / 'report.html'}. Beside it are tables/ (CSV, LaTeX) and figures/ (PDF, PNG).")
    if findings.failures:
        raise IncompleteError("\n".join(["These parts gave no result:", *findings.failures]))


def _write(findings: Findings, options: StudyPlan) -> dict[str, TitledTable]:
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
    return {name: table for section in sections for name, table in section.tables.items()}


def _sections(findings: Findings, options: StudyPlan) -> list[Section]:
    scenario, results = findings.scenario, findings.comparison.results
    policies = {policy_name(policy): result for policy, result in results.items()}
    sweeps = {f"Optimised for {objective}": sweep for objective, sweep in findings.sweeps.items()}
    fairest = findings.best("equity").result
    given = {
        "Permits as given": results["permits"],
        "Fairest fixed": fairest,
        "Fairest rotating": findings.rotating.result,
    }
    unshared = {policy_name("none"): results["none"]} if "none" in results else {}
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
                "table4": paper_tables.allocation_table(
                    findings.kriging["equity"], findings.exchange["equity"]
                ),
                "table5": paper_tables.allocation_table(
                    findings.kriging["welfare"], findings.exchange["welfare"]
                ),
            },
        ),
        Section(
            "Rotation and the frontier",
            paper_tables.rotation_finding(findings),
            {
                "allocations": paper_tables.allocations_compared(
                    findings.kriging, findings.exchange, findings.rotating
                ),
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
