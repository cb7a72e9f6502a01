"""pyproject.toml, requirements.lock and environment.yml must describe one environment."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from leaklab.yamlfile import read_yaml

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
LOCK = (ROOT / "requirements.lock").read_text("utf-8").splitlines()


def test_the_lock_holds_only_names_and_versions():
    assert all(re.fullmatch(r"[\w.-]+==[\w.!+]+( ; .+)?", line) for line in LOCK)


def test_the_lock_satisfies_the_project():
    pins = [Requirement(line) for line in LOCK]
    locked = [line for extra in EXTRAS.keys() - {"peer"} for line in EXTRAS[extra]]
    for line in PROJECT["dependencies"] + locked:
        wanted = Requirement(line)
        versions = [
            next(iter(pin.specifier)).version
            for pin in pins
            if canonicalize_name(pin.name) == canonicalize_name(wanted.name)
        ]
        assert versions and all(version in wanted.specifier for version in versions), line


def test_conda_installs_the_lock_on_the_projects_python():
    python, pip, packages = read_yaml(ROOT / "environment.yml")["dependencies"]
    assert python == "python=" + PROJECT["requires-python"].partition(",")[0].removeprefix(">=")
    assert (pip, packages) == ("pip", {"pip": ["--requirement requirements.lock", "--editable ."]})


@pytest.mark.slow
def test_all_that_the_library_imports_is_declared():
    lines = PROJECT["dependencies"] + EXTRAS["dask"]
    declared = {canonicalize_name(Requirement(line).name) for line in lines}
    imported = set()
    for path in (
        path for folder in ("lib", "field", "notebooks") for path in (ROOT / folder).rglob("*.py")
    ):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    providers = packages_distributions()
    undeclared = [
        module
        for module in sorted(
            imported - sys.stdlib_module_names - {"leaklab", "leaklab_field", "leaklab_studies"}
        )
        if declared.isdisjoint(map(canonicalize_name, providers.get(module, [])))
    ]
    assert not undeclared
