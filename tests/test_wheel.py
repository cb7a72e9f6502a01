"""Build the wheel as pip would from a source archive, and use it away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
STUDY_FILES = [
    path.relative_to(ROOT).as_posix()
    for pattern in ("params.yaml", "notebooks/*.ipynb", "data/**/[!.]*.*", "examples/**/[!.]*.*")
    for path in ROOT.glob(pattern)
]


def python(*arguments, cwd, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The unpacked wheel, at a path with a space."""
    work = tmp_path_factory.mktemp("wheel")
    litter = shutil.ignore_patterns("__pycache__", "*.egg-info")
    for name in ("lib", "field", "notebooks", "data", "examples"):
        shutil.copytree(ROOT / name, work / "source" / name, ignore=litter)
    for name in [
        "pyproject.toml",
        "setup.py",
        "MANIFEST.in",
        "params.yaml",
        "README.md",
        "LICENSE",
    ]:
        shutil.copy(ROOT / name, work / "source")
    build = "from setuptools import build_meta; build_meta.build_{}('..')"
    python("-c", build.format("sdist"), cwd=work / "source")
    python("-m", "tarfile", "-e", next(work.glob("*.tar.gz")), cwd=work)
    python("-c", build.format("wheel"), cwd=next(work.glob("leaklab-*/")))
    with zipfile.ZipFile(next(work.glob("*.whl"))) as wheel:
        wheel.extractall(work / "site packages")
    return work / "site packages"


def test_the_wheel_holds_the_library_and_the_studies(site):
    for name in STUDY_FILES:
        assert (site / "leaklab/bundled" / name).read_bytes() == (ROOT / name).read_bytes()
    for package in ("lib/leaklab", "field/leaklab_field", "notebooks/leaklab_studies"):
        for path in (ROOT / package).rglob("*.*"):
            if path.suffix in (".py", ".css", ".js", ".typed"):
                assert (site / path.relative_to((ROOT / package).parent)).is_file()


def test_the_installed_package_uses_its_own_files(site, tmp_path):
    script = """
from leaklab import cli
from leaklab import files
from leaklab.pipeline.parameters import resolve
print(files.ROOT)
print(*resolve([], "quick"))
raise SystemExit(cli.main(["networks", "--out", "my networks"]))
"""
    root, studies, *_ = python("-c", script, cwd=tmp_path, PYTHONPATH=str(site)).splitlines()
    assert Path(root) == (site / "leaklab/bundled").resolve()
    assert "casillas2015" in studies.split()
    assert list(tmp_path.rglob("hanoi.inp"))


def test_help_loads_no_heavy_library(site, tmp_path):
    script = """
import contextlib, sys
from leaklab.cli import main
with contextlib.suppress(SystemExit):
    main(["--help"])
print(sorted({"numpy", "pandas", "numba", "matplotlib", "joblib"} & set(sys.modules)))
"""
    *help_lines, loaded = python("-c", script, cwd=tmp_path, PYTHONPATH=str(site)).splitlines()
    assert help_lines[0].startswith("usage: leaklab") and loaded == "[]"
