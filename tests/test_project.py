"""Rules that hold for the repository as a whole."""

import ast
import json
import re
import runpy
from pathlib import Path

import pytest

from leaklab.pipeline.parameters import SET_BY_RUNNER, notebook_defaults, study_names
from leaklab.yamlfile import read_yaml

ROOT = Path(__file__).parents[1]
LIB = ROOT / "lib"
NOTEBOOKS = sorted([*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("results/*/notebook.ipynb")])


def relative(path):
    return path.relative_to(ROOT).as_posix()


def code_cells(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@pytest.mark.parametrize("study", study_names())
def test_the_quick_profile_is_the_notebooks_defaults(study):
    defaults = {k: v for k, v in notebook_defaults(study).items() if k not in SET_BY_RUNNER}
    profiles = read_yaml(ROOT / "params.yaml")[study]
    assert profiles["quick"] == defaults
    assert profiles["standard"].keys() == profiles["paper"].keys() == defaults.keys()


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=relative)
def test_a_notebook_is_executed_and_holds_no_local_path(notebook):
    cells = code_cells(notebook)
    assert all(cell["execution_count"] for cell in cells)  # nbval would skip the cell
    outputs = [output for cell in cells for output in cell["outputs"]]
    shown = json.dumps([out.get("text") or out["data"]["text/plain"] for out in outputs])
    assert not re.search(r"/(home|Users|root|tmp|work)/|site-packages|[A-Z]:\\\\", shown)


def test_every_link_in_the_docs_leads_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("results/README.md")]
    assert not [
        (relative(page), target)
        for page in pages
        for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text("utf-8"))
        if not (page.parent / target).exists()
    ]


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/*.md")), ids=relative)
def test_a_pages_tables_are_those_that_the_benchmarks_wrote(page):
    filled = runpy.run_path(str(ROOT / "tools" / "evidence.py"))["filled"]
    assert page.read_text("utf-8") == filled(page), "run python tools/evidence.py"


def test_the_docs_list_the_public_names_and_no_others():
    public = {
        ".".join(path.relative_to(LIB / "leaklab").with_suffix("").parts).removesuffix(
            ".__init__"
        ): set(ast.literal_eval(found[1]))
        for path in LIB.rglob("*.py")
        if (found := re.search(r"^__all__ = (\[.*?\])", path.read_text("utf-8"), re.M | re.S))
    }
    _, page = (ROOT / "docs" / "library.md").read_text("utf-8").split("## What is public")
    rows = re.findall(r"^\| `([\w.]+)` \|.*\|(.*)\|$", page, re.M)
    assert {module: set(re.findall(r"\w+", names)) for module, names in rows} == public
