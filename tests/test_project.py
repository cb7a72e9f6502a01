"""Rules that hold for the repository as a whole."""

import ast
import json
import re
from functools import cache
from pathlib import Path

import pytest

from leaklab._files.yamlfile import read_yaml
from leaklab.pipeline.parameters import SET_BY_RUNNER, notebook_defaults, study_names

ROOT = Path(__file__).parents[1]
LIB = ROOT / "lib"
SUBJECTS = {"sensors", "districts", "transient"}
NOTEBOOKS = sorted([*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("results/*/notebook.ipynb")])


def relative(path):
    return path.relative_to(ROOT).as_posix()


def code_cells(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@cache
def imported_files(path):
    """The library's files that a module or notebook imports, with their packages' `__init__`."""
    if path.suffix == ".ipynb":
        source = "\n".join("".join(cell["source"]) for cell in code_cells(path))
    else:
        source = path.read_text("utf-8")
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    stems = {LIB.joinpath(*name.split(".")[:n]) for name in names for n in range(1, 6)}
    candidates = [file for stem in stems for file in (stem / "__init__.py", Path(f"{stem}.py"))]
    return {file for file in candidates if file.is_file()}


def all_imported_files(path):
    found, waiting = set(), [path]
    while waiting:
        new = imported_files(waiting.pop()) - found
        found |= new
        waiting += new
    return found


def part(path):
    return path.relative_to(LIB / "leaklab").parts[0]


def test_imports_point_one_way():
    faces = {"report", "pipeline", "cli"}
    forbidden = {subject: faces | SUBJECTS - {subject} for subject in SUBJECTS}
    forbidden |= {
        "network": faces | SUBJECTS | {"search"},
        "search": faces | SUBJECTS | {"network"},
    }
    assert not [
        (relative(module), relative(imported))
        for package, others in forbidden.items()
        for module in (LIB / "leaklab" / package).rglob("*.py")
        for imported in imported_files(module)
        if part(imported) in others
    ]


@pytest.mark.parametrize("study", study_names())
def test_the_quick_profile_is_the_notebooks_defaults(study):
    defaults = {k: v for k, v in notebook_defaults(study).items() if k not in SET_BY_RUNNER}
    profiles = read_yaml(ROOT / "params.yaml")[study]
    assert profiles["quick"] == defaults
    assert profiles["standard"].keys() == profiles["paper"].keys() == defaults.keys()


@pytest.mark.parametrize("study", study_names())
def test_a_stage_depends_on_the_code_that_its_notebook_imports_and_no_other(study):
    stage = read_yaml(ROOT / "dvc.yaml")["stages"][study]
    imported = all_imported_files(ROOT / "notebooks" / f"{study}.ipynb")
    listed = [ROOT / path for path in stage["deps"] if path.startswith("lib/")]
    assert not {relative(f) for f in imported if not any(f.is_relative_to(p) for p in listed)}
    unused = {relative(p) for p in listed if not any(f.is_relative_to(p) for f in imported)}
    assert unused == {"lib/leaklab/pipeline/runner.py"}
    assert stage["params"] == [f"{study}.standard"]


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


def test_the_docs_list_the_public_names_and_no_others():
    public = {
        ".".join(path.relative_to(LIB / "leaklab").with_suffix("").parts).removesuffix(
            ".__init__"
        ): set(ast.literal_eval(found[1]))
        for path in LIB.rglob("*.py")
        if (found := re.search(r"^__all__ = (\[.*?\])", path.read_text("utf-8"), re.M | re.S))
    }
    page = (ROOT / "docs" / "library.md").read_text("utf-8")
    rows = re.findall(r"^\| `([\w.]+)` \|.*\|(.*)\|$", page, re.M)
    assert {module: set(re.findall(r"\w+", names)) for module, names in rows} == public
