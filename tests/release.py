"""Records what a release offered and stored, into tests/data/release-VERSION, for test_released.py.

Run it with that release's own Python, and give it that release's source:

    RELEASE_VENV/bin/python -I tests/release.py RELEASE_SOURCE
"""

import inspect
import json
import os
import re
import shutil
import sys
import tomllib
from dataclasses import dataclass, fields, is_dataclass
from importlib import import_module
from pathlib import Path

DATA = Path(__file__).resolve().parent / "data"
BUDGET = 16


@dataclass(frozen=True)
class Release:
    """What is recorded of one release. Each command writes the folder of its name, in this order."""

    version: str
    modules: list[str]
    scenarios: list[str]
    commands: dict[str, str]
    batches: dict[str, str]
    searches: dict[str, dict]

    @property
    def folder(self):
        return DATA / f"release-{self.version}"


def _batch(scenario, command, options, grid):
    return f'scenario = "{scenario}"\ncommand = "{command}"\n\n[options]\n{options}\n\n[grid]\n{grid}\n'


_QUICK = "--formulation reduced --no-report"
_SEARCH = "--no-verify --no-report"
_REDUCED, _EXCHANGE = 'formulation = "reduced"', 'method = "exchange"\nverify = false'
_PERMITS = '"policy.permits" = [80, 90, 100]'
_MODULES = """scenarios models models.formulations models.formulations.flows models.formulations.convex
solvers solvers.export solvers.plots surrogate experiments experiments.batch experiments.cli
experiments.figures experiments.report experiments.solver_table experiments.study experiments.tables"""
_ALLOCATIONS = {name: {"method": name} for name in ("kriging", "rbf", "ga", "exchange")}
_DESIGN = {"objective": "social_cost", "vary": {"policy.permits": (10, 60), "lots.garage.fee": (0, 20)}}

FIRST = Release(
    "0.1",
    modules=_MODULES.split(),
    scenarios=["corner", "stray", "district", "yu2025"],
    commands={
        "solve": f"solve corner {_QUICK}",
        "solve-stray": f"solve stray {_QUICK}",  # it has columns and a table that format 2 gives a meaning
        "compare": f"compare corner {_QUICK}",
        "sweep": "sweep corner --over policy.permits=80:100:20 --no-report",
        "optimize": f"optimize corner --method exchange {_SEARCH}",
        "frontier": "frontier corner --points 2 --budget 10 --no-report",
        "table": "table corner --formulation reduced",
    },
    batches={
        "solves": _batch("corner", "solve", _REDUCED, _PERMITS),
        "searches": _batch("corner", "optimize", _EXCHANGE, _PERMITS),
    },
    searches=_ALLOCATIONS,
)
SECOND = Release(
    "0.2",
    modules=[
        "",  # the front door
        *_MODULES.split(),
        *("scenarios.keys", "scenarios.synthetic", "scenarios.importers.gtfs", "experiments.reports.plots"),
    ],
    scenarios=["corner", "stray", "district", "block", "random-day", "day", "yu2025"],
    commands={
        "solve": f"solve block {_QUICK}",
        "solve-day": f"solve random-day {_QUICK}",
        "compare": f"compare block {_QUICK}",
        "sweep": "sweep block --over lots.deck.fee.factor=1,2 --no-report",
        "optimize": f"optimize corner --method exchange {_SEARCH}",
        "design": "optimize block --vary policy.permits=123:126 --require gini<=5 --objective social_welfare "
        + _SEARCH,
        "calibrate": "calibrate block --observed counts.csv --free choice.mode_scale --no-report",
        "uncertainty": "uncertainty block --estimates results/calibrate --vary lots.deck.fee=1:3 --draws 2 "
        "--no-report",
    },
    batches={
        "solves": _batch("block", "solve", _REDUCED, '"lots.deck.fee" = [1, 2, 3]'),
        "comparisons": _batch("corner", "compare", _REDUCED, '"policy.permits" = [80, 90]'),
        "searches": _batch("corner", "optimize", _EXCHANGE, '"policy.permits" = [80, 90]'),
    },
    searches={
        **_ALLOCATIONS,
        "perturbation": {"method": "perturbation"},
        "welfare": {"method": "kriging", "objective": "social_welfare"},
        "design": {**_DESIGN, "require": ["gini<=0.9"]},
        "design-rbf": {**_DESIGN, "method": "rbf"},
    },
)
RELEASES = {release.version: release for release in (FIRST, SECOND)}
COUNTS = """measure,value,error,lot,period,group,mode
present,6,1,deck,morning,,
present,68,2,office_lot,morning,,
share,0.51,0.05,,,staff,transit
"""


def module_at(path):
    return import_module(f"parkpermit.{path}".rstrip("."))


def parameters(function):
    """Each one's name, how it may be given, and its default if that is a plain value."""
    listed = []
    for name, one in inspect.signature(function).parameters.items():
        plain = isinstance(one.default, str | int | float | None)
        default = "required" if one.default is one.empty else repr(one.default) if plain else "optional"
        listed.append(f"{name} {one.kind.name} {default}")
    return listed


def members(cls):
    ours = [vars(base) for base in cls.__mro__ if "parkpermit" in base.__module__]
    names = {name for body in ours for name in (*body, *body.get("__annotations__", ()))}
    names |= {field.name for field in fields(cls)} if is_dataclass(cls) else set()
    if "model_fields" in dir(cls):  # the rest is pydantic's
        names = {name for name in names if not name.startswith("model_")} | set(cls.model_fields)
    return sorted(name for name in names if not name.startswith("_"))


def public_names(release):
    """By dotted name, the parameters of each function and method, and None for anything else."""
    found = {}
    for path in release.modules:
        module = module_at(path)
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


def _write_inputs(release):
    import pandas as pd

    from parkpermit import scenarios

    shutil.copytree(DATA / "corner", "corner", ignore=shutil.ignore_patterns("*.json"))
    shutil.copytree("corner", "stray")
    strays = {
        "demand": {"period": ["late", "early", "late"], "until": "2019", "outside_cost": "n/a"},
        "lots": {"owner": ["shop", "Council", "", "shop"], "hourly_fee": 9, "permit_rate": 3},
        "links": {"period": "peak", "permit_rate": -1},
    }
    for table, columns in strays.items():
        pd.read_csv(f"stray/{table}.csv").assign(**columns).to_csv(f"stray/{table}.csv", index=False)
    Path("stray/periods.csv").write_text("period,hours\nearly,3\nlate,a while\n")
    scenarios.random_district(4, (0.2, 1)).with_settings({"policy.kind": "permits"}).save("district")
    for name, text in release.batches.items():
        Path(f"{name}.toml").write_text(text)
    if release is not FIRST:
        scenarios.load(DATA / "block").save("block")
        scenarios.random_day(3).save("random-day")
        Path("counts.csv").write_text(COUNTS)


def _write_manual(source):
    """The blocks that the release's own tests ran."""
    Path("manual").mkdir()
    for page in (source / "README.md", *source.glob("docs/*.md")):
        blocks = re.findall(r"^```\w+\n.*?^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
        if kept := [block for block in blocks if re.match(r"```(sh\n|python\n|\w+\n# file: )", block)]:
            Path("manual", f"{page.stem}.txt").write_text("\n\n".join(kept) + "\n", "utf-8")


def search(release, name):
    from parkpermit.scenarios import load
    from parkpermit.surrogate import optimize

    how = {"budget": BUDGET, "checkpoint": f"checkpoints/{name}.json", "verify": False, "extras": False}
    return optimize(load("district"), **release.searches[name], **how)


def results():
    """One of each kind of result, by the name of its class."""
    import parkpermit as pp

    corner, quick = pp.load(DATA / "corner"), {"budget": 2, "verify": False, "extras": False}
    found = [
        pp.solve(corner, "reduced"),
        pp.compare(corner, "reduced"),
        pp.sweep(corner, "policy.permits", [80, 90]),
        pp.optimize(corner, method="exchange", **quick),
        pp.optimize(corner, vary="policy.permits=80:81", **quick),
        pp.calibrate(pp.load("block"), "counts.csv", {"choice.mode_scale": None}),
        pp.uncertainty(corner, {"choice.mode_scale": (0.2, 0.3)}, draws=2),
    ]
    return {type(result).__name__: result for result in found}


def optimum_runs(folder):
    """A revenue under `optimum` from each analysis that resumes, with its work kept in the folder."""
    import parkpermit as pp

    folder.mkdir(exist_ok=True)
    corner, found = pp.load("corner", {"policy.kind": "optimum"}), {}
    for command, option, column in (
        ("solve", 'policy = "optimum"', "revenue"),
        ("compare", "optimum = true", "optimum.revenue"),
    ):
        Path("optimum.toml").write_text(
            _batch("corner", command, f"{_REDUCED}\n{option}", '"lots.far.fee" = [9]')
        )
        found[command] = pp.run_batch("optimum.toml", folder / command)[column][0]
    how = {"draws": 2, "policies": ["none", "optimum"], "checkpoint": folder / "draws"}
    draws = pp.uncertainty(corner, {"lots.far.fee": (8, 9)}, **how).draws
    found["draws"] = draws.query("policy == 'optimum'")["revenue"].sum()
    how = {"budget": 2, "verify": False, "checkpoint": folder / "design.json"}
    found["design"] = pp.optimize(corner, "revenue", vary="lots.far.fee=8:9", **how).history["value"].sum()
    return found


def components(scenario, formulation):
    from parkpermit.models import build
    from parkpermit.scenarios import load

    return [part.name for part in build(load(scenario), formulation).component_objects()]


def _since_the_second(source):
    """The attributes of results, and those components of the Pyomo models that the manual names."""
    from parkpermit.scenarios import random_day

    manual = " ".join(page.read_text("utf-8") for page in source.glob("docs/*.md"))
    named = set(re.findall(r"(?:`|model\.)(\w+)", manual))
    return {
        "random_day": random_day(3).fingerprint,
        "optimum": optimum_runs(Path("optimum")),
        "attributes": {
            kind: [name for name in dir(result) if name[0] != "_"] for kind, result in results().items()
        },
        "components": {
            f"{scenario} {formulation}": sorted(named & set(components(scenario, formulation)))
            for scenario in ("corner", "block")
            for formulation in ("convex", "complementarity", "gap")
        },
    }


def record(source):
    from parkpermit.experiments.cli import main
    from parkpermit.scenarios import load, random_district

    version = tomllib.loads((source / "pyproject.toml").read_text())["project"]["version"]
    release = RELEASES[version.rpartition(".")[0]]
    shutil.rmtree(release.folder, ignore_errors=True)
    release.folder.mkdir()
    os.chdir(release.folder)
    _write_inputs(release)
    _write_manual(source)
    for name, command in release.commands.items():
        assert main([*command.split(), "--out", f"results/{name}"]) == 0
    for name in release.batches:
        assert main(["run", f"{name}.toml", "--out", f"batches/{name}"]) == 0
    found = {name: search(release, name) for name in release.searches}
    interface = {
        "fingerprints": {name: load(name).fingerprint for name in release.scenarios},
        "random_district": random_district(4).fingerprint,
        "searches": {name: {"value": x.value, "evaluations": x.evaluations} for name, x in found.items()},
        "commands": command_line(),
        "names": public_names(release),
    }
    if release is not FIRST:
        interface |= _since_the_second(source)
    Path("interface.json").write_text(json.dumps(interface, indent=1) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
