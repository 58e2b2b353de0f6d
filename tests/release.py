"""Records what release 0.1 offered and stored, into tests/data/release-0.1, for test_released.py.

Run it with that release's own Python, and give it that release's source:

    RELEASE_VENV/bin/python -I tests/release.py RELEASE_SOURCE
"""

import inspect
import json
import os
import re
import shutil
import sys
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

RECORD = Path(__file__).resolve().parent / "data" / "release-0.1"
MODULES = """scenarios models models.formulations models.formulations.flows models.formulations.convex solvers
solvers.export solvers.plots surrogate experiments experiments.batch experiments.cli experiments.figures
experiments.report experiments.solver_table experiments.study experiments.tables"""
_QUICK = "--formulation reduced --no-report"
_SEARCH = "--no-verify --no-report"
# Each writes the folder of its name. `stray` has columns and a table that format 2 gives a meaning.
COMMANDS = {
    "solve": f"solve corner {_QUICK}",
    "solve-stray": f"solve stray {_QUICK}",
    "compare": f"compare corner {_QUICK}",
    "sweep": "sweep corner --over policy.permits=80:100:20 --no-report",
    "optimize": f"optimize corner --method exchange {_SEARCH}",
    "frontier": "frontier corner --points 2 --budget 10 --no-report",
    "table": "table corner --formulation reduced",
}
METHODS = ("kriging", "rbf", "ga", "exchange")
BUDGET = 16
BATCH = """scenario = "corner"
command = "{}"

[options]
{}

[grid]
"policy.permits" = [80, 90, 100]
"""


def parameters(function):
    """Each one's name, how it may be given, and its default if that is a plain value."""
    listed = []
    for name, one in inspect.signature(function).parameters.items():
        plain = isinstance(one.default, str | int | float | None)
        default = "required" if one.default is one.empty else repr(one.default) if plain else "optional"
        listed.append(f"{name} {one.kind.name} {default}")
    return listed


def members(cls):
    names = {name for base in cls.__mro__ if "parkpermit" in base.__module__ for name in vars(base)}
    names |= {field.name for field in fields(cls)} if is_dataclass(cls) else set()
    if "model_fields" in dir(cls):  # the rest is pydantic's
        names = {name for name in names if not name.startswith("model_")} | set(cls.model_fields)
    return sorted(name for name in names if not name.startswith("_"))


def public_names():
    """By dotted name, the parameters of each function and method, and None for anything else."""
    found = {}
    for path in MODULES.split():
        module = import_module(f"parkpermit.{path}")
        for name in module.__all__:
            thing, full = getattr(module, name), f"{path}:{name}"
            found[full] = parameters(thing) if inspect.isfunction(thing) else None
            if inspect.isclass(thing):
                for member in ("__init__", *members(thing)):
                    method = getattr(thing, member, None)
                    found[f"{full}.{member}"] = parameters(method) if inspect.isfunction(method) else None
    return found


def command_line():
    """By command, its arguments in their order and its flags."""
    import typer

    from parkpermit.experiments.cli import main

    def walk(command, words):
        listed = [
            f"{spelling} {'flag' if one.is_flag else 'value'}"
            if one.param_type_name == "option"
            else "ARGUMENT"
            for one in command.params
            for spelling in (*one.opts, *one.secondary_opts)
        ]
        found[" ".join(words)] = listed
        for name, inner in getattr(command, "commands", {}).items():
            walk(inner, [*words, name])

    def spy(app):
        walk(command := build(app), ["parkpermit"])
        return command

    found, build = {}, typer.main.get_command
    typer.main.get_command = spy
    try:
        main(["--version"])
    finally:
        typer.main.get_command = build
    return found


def _write_inputs():
    import pandas as pd

    shutil.copytree(RECORD.parent / "corner", "corner", ignore=shutil.ignore_patterns("*.json"))
    shutil.copytree("corner", "stray")
    strays = {
        "demand": {"period": ["late", "early", "late"], "until": "2019", "outside_cost": "n/a"},
        "lots": {"owner": ["shop", "Council", "", "shop"], "hourly_fee": 9, "permit_rate": 3},
        "links": {"period": "peak", "permit_rate": -1},
    }
    for table, columns in strays.items():
        pd.read_csv(f"stray/{table}.csv").assign(**columns).to_csv(f"stray/{table}.csv", index=False)
    Path("stray/periods.csv").write_text("period,hours\nearly,3\nlate,a while\n")
    Path("solves.toml").write_text(BATCH.format("solve", 'formulation = "reduced"'))
    Path("searches.toml").write_text(BATCH.format("optimize", 'method = "exchange"\nverify = false'))


def _write_manual(source):
    """The blocks that the release's own tests ran."""
    Path("manual").mkdir()
    for page in (source / "README.md", *source.glob("docs/*.md")):
        blocks = re.findall(r"^```\w+\n.*?^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
        if kept := [block for block in blocks if re.match(r"```(sh\n|python\n|\w+\n# file: )", block)]:
            Path("manual", f"{page.stem}.txt").write_text("\n\n".join(kept) + "\n", "utf-8")


def record(source):
    from parkpermit.experiments.cli import main
    from parkpermit.scenarios import load, random_district
    from parkpermit.surrogate import optimize

    shutil.rmtree(RECORD, ignore_errors=True)
    RECORD.mkdir()
    os.chdir(RECORD)
    _write_inputs()
    _write_manual(source)
    for name, command in COMMANDS.items():
        assert main([*command.split(), "--out", f"results/{name}"]) == 0
    for name in ("solves", "searches"):
        assert main(["run", f"{name}.toml", "--out", f"batches/{name}"]) == 0
    random_district(4, (0.2, 1)).with_settings({"policy.kind": "permits"}).save("district")
    values = {}
    for method in METHODS:
        how = {"budget": BUDGET, "checkpoint": f"checkpoints/{method}.json", "verify": False, "extras": False}
        found = optimize(load("district"), method=method, **how)
        values[method] = {"value": found.value, "evaluations": found.evaluations}
    interface = {
        "fingerprints": {name: load(name).fingerprint for name in ("corner", "stray", "district", "yu2025")},
        "random_district": random_district(4).fingerprint,
        "searches": values,
        "commands": command_line(),
        "names": public_names(),
    }
    Path("interface.json").write_text(json.dumps(interface, indent=1) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
