"""Rules that hold for the repository as a whole."""

import json
import re
import runpy
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
import yaml

from leaklab.pipeline.parameters import (
    SET_BY_RUNNER,
    chosen_profile,
    notebook_defaults,
    resolve,
    study_names,
)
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
    assert resolve([study], "quick")[study] == defaults
    # DVC can override only a value that stands in the file.
    assert read_yaml(ROOT / "params.yaml")[study]["standard"].keys() == defaults.keys()


def test_params_use_no_anchors_since_dvc_drops_overrides_of_what_they_supply():
    events = yaml.parse((ROOT / "params.yaml").read_text("utf-8"))
    assert not [event for event in events if isinstance(event, yaml.AliasEvent)]


@pytest.mark.parametrize("study", study_names())
def test_a_study_gives_dvc_its_parameters_its_metrics_and_a_plot(study):
    pipeline = read_yaml(ROOT / "dvc.yaml")
    assert pipeline["stages"][study]["params"] == [study]
    assert chosen_profile(study) == "standard"
    assert (metrics := f"results/{study}/metrics.json") in pipeline["metrics"]
    assert len(json.loads((ROOT / metrics).read_text("utf-8"))) >= 3
    plots = {path: plot for entry in pipeline["plots"] for path, plot in entry.items()}
    (path,) = (path for path in plots if path.startswith(f"results/{study}/"))
    assert {plots[path]["x"], plots[path]["y"]} <= set(pd.read_csv(ROOT / path).columns)


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=relative)
def test_a_notebook_is_executed_and_holds_no_local_path(notebook):
    cells = code_cells(notebook)
    assert all(cell["execution_count"] for cell in cells)  # nbval would skip the cell
    outputs = [output for cell in cells for output in cell["outputs"]]
    shown = json.dumps([out.get("text") or out["data"]["text/plain"] for out in outputs])
    assert not re.search(r"/(home|Users|root|tmp|work)/|site-packages|[A-Z]:\\\\", shown)


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=relative)
def test_a_notebooks_links_to_files_lead_somewhere(notebook):
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    prose = "".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose)
    assert not [target for target in targets if not (notebook.parent / target).exists()]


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
        path.removeprefix("leaklab.").replace("leaklab", "__init__"): set(
            import_module(path).__all__
        )
        for path in runpy.run_path(str(ROOT / "tests/release/surface.py"))["public_modules"]()
    }
    _, page = (ROOT / "docs" / "library.md").read_text("utf-8").split("## What is public")
    rows = re.findall(r"^\| `([\w.]+)` \|.*\|(.*)\|$", page, re.M)
    assert {module: set(re.findall(r"\w+", names)) for module, names in rows} == public
