"""The kernels' cache: what it notices, and what it says."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from leaklab import compiled
from leaklab.compiled import fingerprint
from leaklab.network import gradient, headloss
from leaklab.transient.solver import grid, kernel, law, layout, moc, wall_models

KERNEL = """
import other
from leaklab.compiled import entry
from other import double

@entry
def first(x):
    return double(x) + other.OFFSET

@entry
def second(x):
    return x

print(first(1), second(0))
"""
OTHER = """
from leaklab.compiled import inlined
OFFSET = {}

@inlined
def double(x):
    return {} * x
"""


@pytest.mark.slow
def test_a_kernel_is_compiled_when_another_module_changes_and_says_so_once(tmp_path):
    (tmp_path / "main.py").write_text(KERNEL)
    environment = os.environ | {"LEAKLAB_QUIET_COMPILE": "", "NUMBA_CACHE_DIR": str(tmp_path)}

    def run(offset, factor, remark=""):
        (tmp_path / "other.py").write_text(remark + OTHER.format(offset, factor))
        command = [sys.executable, "-B", str(tmp_path / "main.py")]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return done.stdout.strip(), done.stderr.count("leaklab: compiling")

    assert run(10, 2) == ("12 0", 1)
    assert run(10, 2, remark="# No code has changed.") == ("12 0", 0)
    assert run(20, 2) == ("22 0", 1)


@pytest.mark.parametrize(
    ("entry", "owner", "name", "value"),
    [
        (layout.first_invalid, layout, "SLOWEST_WAVE", 11.0),
        (kernel.run_candidates, law, "LEAST_GRADIENT", 1e-6),  # reached through its module
        (kernel.run_candidates, wall_models, "_DECAYS", np.zeros(16)),
        (kernel.run_candidates, moc, "_LAG", np.dtype([("slot", "i4")])),
        (kernel.run_candidates, headloss.friction_factor, "__code__", (lambda: 0.02).__code__),
        (kernel.run_candidates, grid.Grid, "_fields", grid.Grid._fields[::-1]),
        (kernel.run_candidates, gradient.EliminationOrder, "_fields", ()),
    ],
)
def test_the_fingerprint_covers_what_a_kernel_uses(monkeypatch, entry, owner, name, value):
    before = fingerprint(entry)
    assert fingerprint(entry) == before
    monkeypatch.setattr(owner, name, value)
    assert fingerprint(entry) != before


def test_no_kernel_bypasses_the_fingerprint():
    root = Path(__file__).parents[1]
    sources = [path for top in ("lib", "field", "notebooks") for path in (root / top).rglob("*.py")]
    compiling = re.compile(r"\b(n?jit|(gu)?vectorize|cfunc)\(|@(numba\.)?n?jit")
    users = [path for path in sources if compiling.search(path.read_text("utf-8"))]
    assert users == [root / "lib/leaklab/compiled.py"]


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_install_gets_a_cache_if_it_has_none(monkeypatch, tmp_path, home_is_writable):
    def access(path, mode):  # permissions would not stop root
        return Path(path).exists() if mode == os.F_OK else home_is_writable and path == tmp_path

    monkeypatch.setattr(os, "access", access)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "not yet made"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setattr("numba.config.reload_config", lambda: None)
    compiled._ensure_cache_folder()
    chosen = os.environ["NUMBA_CACHE_DIR"]
    assert chosen == "" if home_is_writable else chosen and Path(chosen).is_dir()
