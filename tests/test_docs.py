"""The manual's examples and notebooks run, and its links lead somewhere.

A page's `python` and `sh` blocks run in order in an empty folder. A block that begins with `# file: NAME`
is written there. `console` blocks hold commands that install software or take minutes, and do not run.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "docs" / "notebooks").glob("*.ipynb"))
BASH = shutil.which("bash")  # by its full path, or Windows takes that of its Linux subsystem
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def script_of(page):
    """The page as one Python program, so that its registrations stay out of the other tests."""
    steps = []
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        first, _, rest = code.partition("\n")
        if first.startswith("# file: "):
            path = f"__import__('pathlib').Path({first.removeprefix('# file: ').strip()!r})"
            steps += [
                f"{path}.parent.mkdir(parents=True, exist_ok=True)",
                f"{path}.write_text({rest!r}, 'utf-8')",
            ]
        elif language == "sh":
            steps.append(f"__import__('subprocess').run([{BASH!r}, '-ec', {code!r}], check=True)")
        elif language == "python":
            steps.append(code)
    return "\n".join(steps)


@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    (tmp_path / "page.py").write_text(script_of(page), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_runs_and_is_stored_without_outputs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    monkeypatch.delenv("MPLBACKEND")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code" and ".plot" in cell.source:
            assert any("image/png" in output.get("data", ()) for output in cell.outputs), cell.source


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
