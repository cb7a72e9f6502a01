"""Where the notebooks, parameters and data of the studies are, and where kernels are cached."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_BUNDLE = _PACKAGE / "bundled"  # setup.py copies them here when it builds a wheel

ROOT = _BUNDLE if _BUNDLE.is_dir() else _PACKAGE.parents[1]
NOTEBOOKS = ROOT / "notebooks"
PARAMS = ROOT / "params.yaml"
RAW_DATA = ROOT / "data" / "raw"
PUBLISHED_DATA = ROOT / "data" / "published"


def ensure_kernel_cache() -> None:
    """Give numba a temporary cache where it has no other, as in a read-only container.

    numba tries the package's folder and then the user's cache folder, and fails without either.
    """
    if os.environ.get("NUMBA_CACHE_DIR") or os.access(_PACKAGE, os.W_OK):
        return
    home = Path(os.path.expanduser("~"))  # noqa: PTH111  (Path.home raises without a home)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    nearest = next(path for path in (cache, *cache.parents) if os.access(path, os.F_OK))
    if not os.access(nearest, os.W_OK):
        folder = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="leaklab-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
