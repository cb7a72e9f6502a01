"""Imports point one way, and each stage of the pipeline depends on all the code that it runs."""

import ast
import json
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import leaklab
from leaklab.pipeline.parameters import study_names
from leaklab.yamlfile import read_yaml

ROOT = Path(__file__).parents[1]
PACKAGES = ("lib/leaklab", "field/leaklab_field", "notebooks/leaklab_studies")  # from the bottom
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts[1:]).removesuffix(".__init__"): path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}
JOBS = {"place", "locate", "monitor", "partition", "simulate", "diagnose"}
PAPERS = sorted(path.name for path in ROOT.glob("data/published/*"))


def home(module, name):
    """The module from which `from module import name` takes it."""
    for forwarded, names in leaklab._FORWARDED.get(module, {}).items():
        if name in names:
            return forwarded
    return f"{module}.{name}" if f"{module}.{name}" in FILES else module


def imported_by(source):
    """Our modules that the source imports, also inside functions or only for type checkers."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            found |= {home(node.module, alias.name) for alias in node.names}
    return found & FILES.keys()


@cache
def graph():
    """What each module imports. The front door forwards lazily, so it counts as importing none."""
    edges = {module: imported_by(path.read_bytes()) for module, path in FILES.items()}
    return edges | {"leaklab": set()}


def edges():
    return [(module, other) for module, others in graph().items() for other in others]


def code_of(study):
    """Every module that the study's notebook can reach."""
    cells = json.loads((ROOT / "notebooks" / f"{study}.ipynb").read_bytes())["cells"]
    source = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    reached, waiting = set(), imported_by(source)
    while waiting:
        module = waiting.pop()
        reached.add(module)
        parent = {module.rpartition(".")[0]} - {""}
        waiting |= (graph()[module] | parent) - reached
    return reached


def folder(module):
    return [*module.split("."), ""][1]


@pytest.mark.slow
def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(graph()).static_order())) == len(FILES)


def test_a_package_imports_only_those_below_it():
    level = {Path(package).name: number for number, package in enumerate(PACKAGES)}
    assert not [(a, b) for a, b in edges() if level[a.split(".")[0]] < level[b.split(".")[0]]]


def test_the_library_reaches_up_through_the_front_door_in_these_places_only():
    users = {module for module, other in edges() if other == "leaklab"}
    assert {module for module in users if module.startswith("leaklab.")} == {
        "leaklab.__main__",  # the command
        "leaklab.districts",  # these two forward released names
        "leaklab.transient",
        "leaklab.network.model",  # a network shows its map in a notebook
        "leaklab.transient.testfile",  # an event may name a logger's file
    }


def test_the_librarys_subjects_stand_apart():
    subjects, faces = {"sensors", "districts", "transient"}, {"report", "pipeline"}
    forbidden = {subject: faces | subjects - {subject} for subject in subjects} | {
        "network": faces | subjects | {"search"},
        "search": faces | subjects | {"network"},
        "report": subjects | {"pipeline"},
    }
    inside = [(a, b) for a, b in edges() if a.startswith("leaklab.")]
    assert not [(a, b) for a, b in inside if folder(b) in forbidden.get(folder(a), ())]


def test_only_the_command_and_the_benchmark_import_a_job():
    inside = [(a, b) for a, b in edges() if a.startswith("leaklab_field.")]
    inside = [(a, b) for a, b in inside if folder(a) not in ("cli", "benchmark")]
    assert not [
        (a, b)
        for a, b in inside
        if b.startswith("leaklab_field.") and folder(b) in JOBS - {folder(a)}
    ]


@pytest.mark.parametrize("paper", PAPERS)
def test_a_papers_study_uses_no_job_and_no_reader_of_records(paper):
    used = {folder(module) for module in code_of(paper) if module.startswith("leaklab_field.")}
    # Shao's notebook ends with `partition` on public networks.
    assert used <= ({"partition", "pages", "estimation"} if paper == "shao2019" else set())


@pytest.mark.parametrize("study", study_names())
def test_a_stage_depends_on_all_the_code_that_it_runs(study):
    listed = [ROOT / path for path in read_yaml(ROOT / "dvc.yaml")["stages"][study]["deps"]]
    # The files at the head of the two upper packages hold only a docstring.
    needed = [FILES[module] for module in code_of(study) - {"leaklab_field", "leaklab_studies"}]
    needed += [ROOT / "notebooks" / f"{study}.ipynb", ROOT / "requirements.lock"]
    assert not [path for path in needed if not any(map(path.is_relative_to, listed))]
