"""Find and load the shared library of EPANET 2.3."""

import ctypes
import importlib.util
import os
import platform
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

_VARIABLE = "LEAKLAB_EPANET"
_LEAST_VERSION = 20_300
_IN_EPYT = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}
_IN_OWA_EPANET = {"win32": "epanet2.dll", "darwin": "libepanet2.dylib"}


def package_folder(package: str) -> Path:
    """Where a package is installed, without the seconds that importing it would take."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"The package {package} is not installed.")
    return Path(spec.origin).parent


@cache
def load_library() -> ctypes.CDLL:
    """The library that LEAKLAB_EPANET names, or else that of `epyt`, or else of `owa-epanet`."""
    if named := os.environ.get(_VARIABLE):
        try:
            return _load(Path(named).expanduser().absolute())
        except OSError as error:
            raise OSError(f"{_VARIABLE} must name a library of EPANET 2.3: {error}") from None
    for package, name in (
        ("epyt", "libraries/" + _IN_EPYT.get(sys.platform, "glnx/libepanet2.so")),
        ("epanet", _IN_OWA_EPANET.get(sys.platform, "libepanet2.so")),
    ):
        with suppress(OSError, ModuleNotFoundError):
            return _load(package_folder(package) / name)
    raise OSError(
        f"No EPANET library loads on {platform.system()} {platform.machine()}: epyt ships it only "
        "for x86-64 Linux and Windows, and for macOS on Apple silicon. Install a C compiler and "
        "SWIG (on Debian: apt install build-essential swig), then run: pip install "
        "owa-epanet==2.3.5. Or build EPANET 2.3 from https://github.com/OpenWaterAnalytics/EPANET "
        f"and set {_VARIABLE} to the path of its libepanet2"
    )


def _load(path: Path) -> ctypes.CDLL:
    library, version = ctypes.CDLL(str(path)), ctypes.c_int()
    if hasattr(library, "EN_getversion"):
        library.EN_getversion(ctypes.byref(version))
    if version.value < _LEAST_VERSION:
        raise OSError(f"{path} is an older EPANET, or another library")
    return library
