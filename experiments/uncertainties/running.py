"""An uncertainty analysis from start to end: its checks, the draws that are left to do, and their table."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from parkpermit.errors import InputError, ParkPermitError, some_of
from parkpermit.execution.executor import Executor
from parkpermit.execution.plugins import Plugin, activate, code_marks, read_plugin
from parkpermit.execution.runs import Run
from parkpermit.execution.store import Store, digest
from parkpermit.experiments.batch.plan import MOST_RUNS
from parkpermit.experiments.calibration.result import Calibration
from parkpermit.experiments.measures import beyond_the_optimum
from parkpermit.experiments.solving import (
    Solving,
    named_policies,
    policies_solved,
    under_policy,
    usual_policies,
)
from parkpermit.experiments.summaries import is_a_later_row
from parkpermit.experiments.uncertainties.estimates import functions_for, read_estimates
from parkpermit.experiments.uncertainties.idle import idle_keys
from parkpermit.experiments.uncertainties.job import DrawJob
from parkpermit.experiments.uncertainties.result import Uncertainty
from parkpermit.experiments.uncertainties.sampling import NO_ESTIMATES, Distribution
from parkpermit.failures import CAUSES, CONVERGED, one_error
from parkpermit.models import CostFunctions
from parkpermit.models.parking.compiling import require_known_measure
from parkpermit.notices import announce, gist, unannounced
from parkpermit.progress import counting, stage
from parkpermit.scenarios import Scenario, keys
from parkpermit.scenarios.guards import require_usable
from parkpermit.scenarios.ranges import Ranges, read_ranges
from parkpermit.scenarios.reading.log import InputLog
from parkpermit.scenarios.settings import OPTIMUM
from parkpermit.solvers import SolverSettings
from parkpermit.solvers.arguments import require_scenario
from parkpermit.solvers.baseline import matching_rows
from parkpermit.solvers.result import revision_for
from parkpermit.solvers.settings import paired_for

_MOST_NOTICES = 5
_IDLE = "No result moves with {}, so the bands say nothing of it. Do this scenario and these policies use it?"


def uncertainty(
    scenario: Scenario,
    vary: Ranges | None = None,
    *,
    estimates: Calibration | str | PathLike[str] | None = None,
    draws: int = 128,
    seed: int = 0,
    policies: Iterable[str] | str | None = None,
    formulation: str | None = None,
    solver: str | SolverSettings | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    plugins: Iterable[str | Path] = (),
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = False,
    against: Scenario | None = None,
    functions: CostFunctions | None = None,
) -> Uncertainty:
    """Solves every policy at each of many draws of some keys. Raises only if nothing has a result.

    Args:
        scenario: It gives everything that is not drawn.
        vary: Keys to draw uniformly, each as `"KEY=LOW:HIGH"`; or a mapping from keys to `(low, high)`.
        estimates: A calibration, or its folder. Its keys are drawn from its covariance.
        draws: How many. Powers of 2 cover the ranges most evenly.
        seed: The same seed gives the same draws, and more draws begin with the same ones.
        policies: Those to solve. By default those of `compare`, where the scenario has their settings.
        formulation: As for `solve`, but `reduced` by default.
        solver: As for `solve`.
        jobs: Worker processes on this machine; -1 for one on each core.
        scheduler: The address of a Dask scheduler, whose workers then do the draws.
        plugins: Python files with your own registrations, which every worker runs.
        checkpoint: A folder in which each finished draw is kept, and from which the work resumes.
        progress: Whether to show a bar on standard error.
        against: The scenario from which gains are measured. A key that is the same in both scenarios is
            drawn in both.
        functions: Your own road or search time. By default, those with which `estimates` were fitted.
    """
    require_scenario(scenario)
    with Executor(jobs, scheduler) as executor:
        log, sources = InputLog(), tuple(map(read_plugin, plugins))
        activate(sources)
        _check_counts(draws, seed, log)
        with log.gathering():
            require_known_measure(scenario)
            formulation, solver = paired_for(scenario, formulation, solver)
        distribution = _distribution(scenario, vary, estimates, log)
        log.raise_errors()
        functions = functions_for(estimates, distribution.estimates, scenario, functions)
        solving = Solving(formulation, solver, functions, against)
        centre = distribution.centre()
        chosen = _policies(scenario, centre, policies, log)
        shared = _shared_keys(scenario, against, list(centre), log)
        store = Store(_folder(checkpoint, executor))
        announce(log.notices)
        executor.prepare(draws)
        values = distribution.draw(draws, int(seed))
        job = DrawJob(scenario=scenario, centre=centre, policies=chosen, solving=solving, shared_keys=shared)
        name, choices = _name(job, sources), distribution.records(values)
        records = _perform(job, [Run(digest(name, one), one) for one in choices], executor, store, progress)
        with stage("Looking for keys that move nothing", whole=True):
            idle = idle_keys(job, pd.DataFrame(choices), records, executor)
    table = _table(values, records, chosen)
    _require_some_result(table)
    heard = (*scenario.notices, *log.notices)
    notices = (*heard, *([_IDLE.format(some_of(idle))] if idle else []), *_notices(records))
    found = Uncertainty(scenario, distribution.describe(), table, int(seed), notices, against)
    announce(notice for notice in found.notices if notice not in heard)
    return found


def _name(job: DrawJob, plugins: tuple[Plugin, ...]) -> str:
    """It changes with all that a draw depends on, but for the draw itself."""
    scenario, against = job.scenario, job.solving.against
    (how, later), code = job.solving.identity(), [plugin.text for plugin in plugins]
    settings = [one.settings.as_dict() for one in (scenario, against) if one]
    later += code_marks(settings, job.solving.formulation, plugins=plugins)
    revision = revision_for(*job.policies, policies_solved(scenario, against)[1])
    given = scenario.fingerprint, job.centre, job.policies
    return digest(Uncertainty.FORMAT, revision, *given, [*how, code], *later)


def _shared_keys(
    scenario: Scenario, against: Scenario | None, drawn: list[str], log: InputLog
) -> tuple[str, ...]:
    """What is unknown of the town is unknown before and after. What differs between the two is the change."""
    if against is None:
        return ()
    matching_rows(scenario, against)
    shared = []
    for key in drawn:
        with suppress(InputError):
            if keys.describe(scenario, key).value == keys.describe(against, key).value:
                shared.append(key)
    if shared:
        log.notices.append(f"Drawn in both scenarios, as they agree on it: {some_of(shared)}.")
    if own := [key for key in drawn if key not in shared]:
        log.notices.append(f"Left as it is in the scenario that gains are measured from: {some_of(own)}.")
    return tuple(shared)


def _check_counts(draws: object, seed: object, log: InputLog) -> None:
    if not isinstance(draws, int | np.integer) or not 2 <= draws <= MOST_RUNS:
        log.errors.append(f"draws is {draws!r}; give a whole number from 2 to {MOST_RUNS:,}, such as 128")
    if not isinstance(seed, int | np.integer) or seed < 0:
        log.errors.append(f"seed is {seed!r}; give a whole number from 0 up")


def _distribution(scenario: Scenario, vary: Ranges | None, estimates: Any, log: InputLog) -> Distribution:
    uniform, fitted = read_ranges(scenario, vary, log, need_ends=True), NO_ESTIMATES
    if estimates is not None:
        with log.gathering():
            fitted = read_estimates(estimates, scenario, [each.key.name for each in uniform], log)
    if not (uniform or fitted.ranges or log.errors):
        log.errors.append("nothing is uncertain; give --vary KEY=LOW:HIGH, or --estimates from calibrate")
    return Distribution(uniform, fitted)


def _policies(
    scenario: Scenario, centre: dict[str, float], asked: Iterable[str] | str | None, log: InputLog
) -> tuple[str, ...]:
    own = scenario.settings.policy
    named = named_policies(scenario, asked or ())
    # A difference is the later less the earlier, so what there is today comes first.
    order = list(dict.fromkeys(["none", own.baseline, "assigned", *usual_policies(scenario), OPTIMUM]))
    with unannounced(), suppress(InputError):  # a drawn key may be the setting that a policy lacks
        scenario = scenario.with_settings(centre)
    usable = {}
    for policy in sorted(named or {*usual_policies(scenario), own.kind}, key=order.index):
        try:
            with unannounced():
                usable[policy] = under_policy(scenario, policy)
        except InputError as error:
            if named:
                raise
            log.notices.append(f"The policy '{policy}' is left out. {' '.join(error.problems)}")
    if OPTIMUM in usable:
        log.notices += beyond_the_optimum(usable).values()
    return tuple(usable)


def _folder(checkpoint: str | PathLike[str] | None, stack: ExitStack) -> Path:
    if checkpoint is None:
        return Path(stack.enter_context(TemporaryDirectory(prefix="parkpermit-")))
    require_usable(Path(checkpoint))
    Uncertainty.refuse_folder(Path(checkpoint))
    return Path(checkpoint)


def _perform(
    job: DrawJob, runs: Sequence[Run], executor: Executor, store: Store, progress: bool
) -> list[Any]:
    """Gives each draw's record."""
    executor.enter_context(store.opened())
    left = store.left_to_do([run.name for run in runs], "draws")
    pending = {run.name: run for run in runs if run.name in left}
    with (
        stage("Solving at the draws", whole=True),
        counting("Draws", len(pending), progress) as advance,
        closing(job.run_into(store, pending.values(), executor)) as landed,
    ):
        for _ in landed:
            advance()
    records = [store.record(run.name) for run in runs]
    if None in records:
        raise InputError(f"Some draws vanished from {store.out} meanwhile; give the same command again")
    return records


def _table(values: pd.DataFrame, records: Sequence[Any], policies: Sequence[str]) -> pd.DataFrame:
    """A draw that failed as a whole is a failure of each policy."""
    rows = [
        {"draw": number, **keys, "policy": policy}
        | record["row"].get("policies", {}).get(policy, record["row"])
        for number, (keys, record) in enumerate(zip(values.to_dict("records"), records, strict=True), 1)
        for policy in policies
    ]
    table = pd.DataFrame(rows)
    first = ["draw", *values, "policy", "status"]
    last = ["cause", "reason"]
    measures = [name for name in table.columns if name not in first + last and table[name].notna().any()]
    ordered = sorted(measures + last, key=lambda name: is_a_later_row(name) and name != "permit_price")
    return table.reindex(columns=first + ordered).astype(dict.fromkeys(measures, float))


def _require_some_result(table: pd.DataFrame) -> None:
    if not (table["status"] == CONVERGED).any():
        failures = zip(table["cause"], table["reason"], strict=True)
        errors = [CAUSES.get(cause, ParkPermitError)(reason) for cause, reason in failures]
        raise one_error([f"draw {d} under {p}" for d, p in table[["draw", "policy"]].to_numpy()], errors)


def _notices(records: Sequence[Any]) -> list[str]:
    """The commonest notices of the draws' solves. Those that differ only in their numbers are one."""
    kinds = defaultdict(list)
    for record in records:
        for kind, notice in {gist(one): one for one in record["notices"]}.items():
            kinds[kind].append(notice)
    said = []
    for alike in sorted(kinds.values(), key=len, reverse=True)[:_MOST_NOTICES]:
        example = ", for example" if len(set(alike)) > 1 else ""
        where = f"In {len(alike):,} of the draws{example}: " if example or len(alike) < len(records) else ""
        said.append(where + alike[0])
    if rest := len(kinds) - len(said):
        said.append(f"The draws gave {rest:,} other notices, none more often than these.")
    return said
