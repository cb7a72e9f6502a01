import os
from pathlib import Path

import pytest

from leaklab.files import ensure_kernel_cache


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_install_gets_a_cache_if_it_has_none(monkeypatch, tmp_path, home_is_writable):
    def access(path, mode):  # permissions would not stop root
        return Path(path).exists() if mode == os.F_OK else home_is_writable and path == tmp_path

    monkeypatch.setattr(os, "access", access)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "not yet made"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    ensure_kernel_cache()
    chosen = os.environ["NUMBA_CACHE_DIR"]
    assert chosen == "" if home_is_writable else chosen and Path(chosen).is_dir()
