"""How numba compiles the library's hot loops, and keeps them between runs."""

import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: without reordered sums and fused products, every processor gives the same bits.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
_BORROWING: dict[str, Any] = {**_INTERNAL, "_nrt": False}

# For what only compiled code calls. It is cached as a part of its caller.
compiled = numba.njit(**_INTERNAL)
# Likewise, if it makes no array. Counting references to the grid's many arrays would cost more
# than the arithmetic.
borrowing = numba.njit(**_BORROWING)
inlined = numba.njit(forceinline=True, **_BORROWING)


def _fingerprint() -> int:
    """A checksum of the modules that hold compiled code, or the tuples that it reads."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    marks = re.compile(
        rb"^@(entry|compiled|borrowing|inlined)|^class Grid|^_OPTIONS|^FLOW_POWER|^SLOWEST_WAVE",
        re.MULTILINE,
    )
    return zlib.crc32(b"".join(filter(marks.search, sources)))


_FINGERPRINT = _fingerprint()


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and cache it between runs.

    Numba notices a change in the function's own file only. The fingerprint in the cached name
    makes it notice a change in what the function calls, too.
    """
    function.__qualname__ += f"_{_FINGERPRINT:08x}"
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
