"""How numba compiles the library's hot loops, and keeps them between runs."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from leaklab._compiled.cache import KernelCache
from leaklab._compiled.pipelines import KernelCompiler, PartCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: without reordered sums and fused products, every processor gives the same bits.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": PartCompiler}
_BORROWING: dict[str, Any] = {**_INTERNAL, "_nrt": False}

# For what only compiled code calls. It is cached as a part of its caller.
compiled = numba.njit(**_INTERNAL)
# Likewise, if it makes no array. Counting references to the grid's many arrays would cost more
# than the arithmetic.
borrowing = numba.njit(**_BORROWING)
inlined = numba.njit(forceinline=True, **_BORROWING)


def entry(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls, and cache it between runs. `options` are numba's."""
    kernel: Any = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS, **options)(function)
    if kernel is not function:  # as it is under NUMBA_DISABLE_JIT
        kernel._cache = KernelCache(kernel)
    return cast(Function, kernel)
