import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from parkpermit import InputError
from parkpermit.experiments import compare
from parkpermit.experiments.reports.kinds import view_of
from parkpermit.experiments.reports.latex import to_latex, write_latex
from parkpermit.experiments.reports.tabular import as_text, show
from tests.experiments.awkward import awkward

NAMES = ["=1+1", "<b>", "a_b & 5%", "$x$", "[1cm]", "*", r"\input{gone}", "~^|", "a--b", "#1", 'say "`hi"']


def test_a_column_is_rounded_as_one():
    frame = pd.DataFrame(
        {
            "flow": [1234.567, -1e-9, np.nan],
            "fee": [20.0, 2.5, 0.0],
            "residual": [3.21e-8, 1e-9, 0.0],
            "cars": [12000, 7, 0],
            "holder": [True, False, None],
        }
    )
    assert as_text(frame).to_dict("list") == {
        "flow": ["1,234.6", "0.0", "-"],
        "fee": ["20.0", "2.5", "0.0"],
        "residual": ["3.2e-08", "1.0e-09", "0.0e+00"],
        "cars": ["12,000", "7", "0"],
        "holder": ["yes", "no", "-"],
    }


def test_the_terminal_takes_no_name_for_markup(capsys):
    show(pd.DataFrame({"[bold]lot": ["[/red]", ":car:", "\x1b[2J"]}), "[i]Title", "[b]Note")
    out = capsys.readouterr().out
    assert all(name in out for name in ("[bold]lot", "[/red]", ":car:", r"\x1b[2J", "[i]Title", "[b]Note"))
    assert "\x1b" not in out


def test_a_narrow_terminal_folds_words_and_keeps_numbers_whole(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    show(pd.DataFrame({"what": ["many short words " * 6], "cost": [123456789.0]}))
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 40
    show(pd.DataFrame([np.arange(12) + 123456780.0]))
    assert all(
        f"{123456780 + n:,}" in line for line in capsys.readouterr().out.splitlines()[-1:] for n in range(12)
    )


def test_latex_aligns_numbers_and_sets_a_true_minus():
    lines = to_latex(pd.DataFrame({"lot": ["a", "b"], "gain": [-1.5, np.nan]})).splitlines()
    assert lines[1:3] == [r"\begin{tabular}{lr}", r"\toprule"]
    assert lines[5:7] == [r"a & $-$1.5 \\", r"b & -- \\"]


def pivot():
    ways = [("convex", "ipopt"), ("convex", "pounce"), ("reduced", "newton")]
    runs = [(case, *way, 1 / 3, 12.0) for case in ("a_b", "grid") for way in ways]
    runs = pd.DataFrame(runs, columns=["case", "formulation", "solver", "seconds", "price"])
    return runs.pivot_table(["price", "seconds"], "case", ["formulation", "solver"])


def test_a_pivot_table_gets_spanning_headers_digits_and_symbols():
    lines = to_latex(pivot(), digits={"price": 2, "seconds": 1}, symbols={"price": "$p^*$"}).splitlines()
    assert lines[3] == (
        r"\multicolumn{1}{c}{} & \multicolumn{3}{c}{$p^*$} & \multicolumn{3}{c}{seconds} \\ "
        r"\cmidrule(lr){2-4}\cmidrule(lr){5-7}"
    )
    assert lines[4].count(r"\multicolumn{2}{c}{convex}") == 2
    assert lines[5] == r"case & ipopt & pounce & newton & ipopt & pounce & newton \\"
    assert lines[7] == r"a\_b & 12.00 & 12.00 & 12.00 & 0.3 & 0.3 & 0.3 \\"
    assert "a_b & 12.000 & " in to_latex(pivot(), digits=3, escape=False)
    assert as_text(pivot()).columns[1] == "price, convex, ipopt"
    with pytest.raises(InputError, match="did you mean 'price'"):
        to_latex(pivot(), digits={"prize": 1})
    with pytest.raises(InputError, match="whole number"):
        to_latex(pivot(), digits=-1)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_and_names_stay_text(tmp_path):
    comparison = compare(awkward(), "reduced")
    frames = [
        pd.DataFrame(
            {"a_b & 5%": [*NAMES, "Zoë", "停车", "Þór «Ж» 🚗", "two\nlines"], "$ per trip, on average": 1.0}
        ),
        pd.DataFrame({"step": range(120), "reason": "words " * 12}),
        pivot(),
        pivot().T,
        *(table.frame for table in (view_of(comparison).tables() | view_of(comparison).details()).values()),
    ]
    for number, frame in enumerate(frames):
        write_latex(frame, tmp_path / f"t{number}.tex", "a title\n\\undefined")
    inputs = "\n\n".join(rf"\input{{t{number}}}" for number in range(len(frames)))
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}"
    (tmp_path / "paper.tex").write_text(rf"{preamble}\begin{{document}}{inputs}\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace", timeout=120)
    assert done.returncode == 0, done.stdout[-2000:]
    assert "停车" in (tmp_path / "t0.tex").read_text("utf-8")
    if shutil.which("pdftotext"):
        text = subprocess.check_output(
            ["pdftotext", "-layout", tmp_path / "paper.pdf", "-"], encoding="utf-8"
        )
        for name in ("=1+1", "<b>", "& 5%", "x$", "[1cm]", r"\input{gone}", "a--b", "#1", "U+505C U+8F66"):
            assert name in text
