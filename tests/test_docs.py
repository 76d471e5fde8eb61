"""The examples of the manual and the README, and the notebooks, run as they are printed."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import nbformat
import pytest
from click.testing import CliRunner
from nbclient import NotebookClient

from jplp.cli.main import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::jplp.JplpWarning")


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    return tmp_path


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run(page, checkout):
    """Blocks fenced as `py` or `console` are long, or need the reader's own files."""
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if words := shlex.split(line, comments=True):
                assert words[0] == "jplp"
                done = CliRunner().invoke(main, words[1:], catch_exceptions=False)
                assert done.exit_code == 0, f"{line}\n{done.output}"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebooks_have_their_outputs_and_run(path, checkout):
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    (checkout / "notebooks").mkdir()
    NotebookClient(notebook, timeout=600).execute(cwd=checkout / "notebooks")


def test_the_readme_and_the_index_list_every_page():
    readme, index = ((ROOT / name).read_text("utf-8") for name in ("README.md", "docs/index.md"))
    for page in PAGES[1:]:
        if page.stem != "index":
            assert f"docs/{page.name}" in readme
            assert f"\n{page.stem}\n" in index
