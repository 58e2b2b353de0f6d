"""What a batch's run does, and the copy of its input from which it can be repeated."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import tomli_w

from parkpermit import storage
from parkpermit.execution.plugins import Plugin
from parkpermit.execution.runs import Job, Outcome, Run
from parkpermit.execution.store import Store, digest
from parkpermit.experiments.batch.commands import command_from, settings_in
from parkpermit.experiments.batch.districts import make_district
from parkpermit.experiments.batch.plan import BATCH_FORMAT, Plan
from parkpermit.failures import CONVERGED
from parkpermit.scenarios import Scenario
from parkpermit.solvers import Result

INPUTS = "inputs"


@dataclass(frozen=True, kw_only=True)
class BatchJob(Job):
    name: str
    command: str
    scenario: Scenario | str  # or the name of a district
    plugins: tuple[Plugin, ...]
    against: Scenario | None

    @classmethod
    def of(cls, plan: Plan) -> Self:
        code = [plugin.text for plugin in plan.plugins]
        other = [plan.against.fingerprint] if plan.against else []
        name = digest(plan.district or plan.scenario.fingerprint, code, *other)
        scenario = plan.district or plan.scenario
        return cls(
            name=name, command=plan.command, scenario=scenario, plugins=plan.plugins, against=plan.against
        )

    def do(self, run: Run) -> Outcome:
        given, command = self.scenario, command_from(self.command, run.choices, self.against)
        scenario = make_district(given, run.choices) if isinstance(given, str) else given
        found = command.run(scenario.with_settings(settings_in(run.choices)))
        summary = found.summary()
        return Outcome({"status": CONVERGED} | command.row(summary), command.notices(summary), found.write)

    def write_always(self, folder: Path, run: Run, failure: dict[str, Any] | None) -> None:
        """run.toml is a batch of this one run, on the copy of the input that the batch keeps."""
        if failure:
            storage.write_json(folder / "summary.json", {"format": Result.FORMAT} | failure)
        inputs = f"../../{INPUTS}/{self.name}"
        scenario = self.scenario if isinstance(self.scenario, str) else inputs
        recipe: dict[str, Any] = {"format": BATCH_FORMAT, "scenario": scenario, "command": self.command}
        if self.plugins:
            recipe["plugins"] = [f"{inputs}/{name}" for name in self._plugin_files]
        if self.against:
            recipe["against"] = f"{inputs}/against"
        recipe["options"] = run.choices
        (folder / "run.toml").write_bytes(tomli_w.dumps(recipe).encode())

    def keep_inputs(self, store: Store) -> None:
        (store.out / INPUTS).mkdir(exist_ok=True)
        if not (store.out / INPUTS / self.name).exists():
            with store.landing(self.name, INPUTS) as folder:
                if isinstance(self.scenario, Scenario):
                    self.scenario.save(folder)
                if self.against:
                    self.against.save(folder / "against")
                for file_name, source in self._plugin_files.items():
                    storage.write_text(folder / file_name, source)
                for module in (module for plugin in self.plugins for module in plugin.modules):
                    storage.write_text(folder / module.file_name, module.source)

    @property
    def _plugin_files(self) -> dict[str, str]:
        return {f"plugin-{number}.py": plugin.source for number, plugin in enumerate(self.plugins, 1)}
