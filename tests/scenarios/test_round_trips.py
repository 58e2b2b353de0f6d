"""Seeded properties: a saved scenario loads the same, and a spoilt file ends in a result or a clear error."""

import random
import re
import shutil

import numpy as np
import pandas as pd
import pytest

from parkpermit.scenarios import ParkPermitError, attach, import_gmns, import_tntp, load, random_district
from parkpermit.scenarios.folders import BUNDLED
from parkpermit.solvers import solve
from tests.cases import DATA

ODD_NAMES = [
    "=1+1",
    "<b>",
    "a_b & 5%",
    "$x$",
    "007",
    "7",
    "7.0",
    "NA",
    "'=a",
    "-",
    "a,b;c",
    'say "a"',
    "路",
    "#1",
    "a\nb",
]
ODD_CELLS = [
    *(
        b"",
        b"0",
        b"-1",
        b"1e308",
        b"1e-320",
        b"1e14",
        b"nan",
        b"inf",
        b"1,5",
        b"9" * 400,
        b"true",
        b"[]",
        b"{}",
    ),
    *(
        b'"',
        b"\n",
        b"\0",
        b"\xff",
        b"\xef\xbb\xbf",
        b";",
        b"\t",
        b"=",
        b"~",
        b"<",
        b"home",
        b"kerb",
        "٣".encode(),
    ),
]


@pytest.mark.parametrize("seed", range(15))
def test_a_saved_scenario_loads_the_same(tmp_path, seed):
    plain, rng = random_district(seed), random.Random(seed)
    names = dict(zip(rng.sample(list(plain.nodes["node"]), len(ODD_NAMES)), ODD_NAMES, strict=True))
    group = next(iter(plain.settings.groups))
    settings = plain.settings.as_dict()
    settings["groups"][ODD_NAMES[seed]] = settings["groups"].pop(group)
    links = plain.links.replace({"from": names, "to": names})
    scenario = plain.replace(
        settings=settings,
        links=links.assign(
            note=rng.choices([*ODD_NAMES, None], k=len(links)), width=np.arange(len(links)) / -8
        ),
        lots=plain.lots.replace({"lot": names}),
        demand=plain.demand.replace(
            {"origin": names, "destination": names, "group": {group: ODD_NAMES[seed]}}
        ),
        nodes=plain.nodes.replace({"node": names}),
    )
    scenario.save(tmp_path / "a folder")
    back = load(tmp_path / "a folder")
    assert back.settings == scenario.settings and back.permits.tolist() == scenario.permits.tolist()
    for table in ("lots", "demand", "nodes"):
        pd.testing.assert_frame_equal(getattr(back, table), getattr(scenario, table), check_exact=True)
    pd.testing.assert_frame_equal(back.links.iloc[:, :8], scenario.links.iloc[:, :8], check_exact=True)
    assert back.fingerprint == scenario.fingerprint != plain.fingerprint


def mutate(data, rng):
    words, lines = re.split(rb"([,\s;:]+)", data), data.splitlines(keepends=True)
    at, line = rng.randrange(len(data) + 1), rng.randrange(len(lines) + 1)
    kind = rng.randrange(8)
    if kind < 4:
        words[2 * rng.randrange((len(words) + 1) // 2)] = rng.choice(ODD_CELLS if kind else words)
        return b"".join(words)
    return {
        4: data[:at],
        5: data[:at] + rng.choice(ODD_CELLS) + data[at + 1 :],
        6: b"".join(lines[:line] + lines[line + 1 :]),
        7: b"".join(lines + lines[line : line + 1]),
    }[kind]


def attach_tutorial(folder):
    tables = {name: folder / f"{name}.csv" for name in ("lots", "destinations", "origins")}
    return attach(import_gmns(folder), **tables)


KINDS = {
    "scenario": (DATA / "corner", "[ls]*", lambda folder: solve(load(folder), "reduced")),
    "demand": (DATA / "corner", "demand.csv", lambda folder: solve(load(folder), "reduced")),
    "tntp": (
        DATA / "tntp",
        "*",
        lambda f: import_tntp(*(f / f"Toy_{n}.tntp" for n in ("net", "trips", "node"))),
    ),
    "gmns": (BUNDLED / "tutorial", "[ncdl][oei][dnm]*", import_gmns),
    "attach": (BUNDLED / "tutorial", "[ldo][oer][tsi]*", attach_tutorial),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_mutated_files_end_in_a_result_or_a_clear_error(tmp_path, kind, seeds=range(40)):
    source, pattern, use = KINDS[kind]
    folder = shutil.copytree(source, tmp_path / "input")
    endings = set()
    for seed in seeds:
        rng = random.Random(seed)
        path = rng.choice(sorted(folder.glob(pattern)))
        path.write_bytes(mutate(path.read_bytes(), rng))
        try:
            use(folder)
            endings.add(0)
        except ParkPermitError as error:
            endings.add(error.exit_code)
        shutil.copyfile(source / path.name, path)
    assert {0, 2} <= endings <= {0, 2, 3, 4}
