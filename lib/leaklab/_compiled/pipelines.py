"""Compile a kernel with less work than numba would spend, and say that it takes a while.

Numba optimises each function with all that it calls, and makes machine code of it. So a function
three calls deep goes through LLVM four times, though only the last result ever runs. Here the
parts stop at LLVM code, and the kernel is optimised as a whole.
"""

import gc
import os
import sys
from functools import cache
from typing import Any

from numba import _dynfunc  # type: ignore[attr-defined]
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Whole(JITCodeLibrary):
    """LLVM code that is not optimised function by function first."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout


class _Part(_Whole):
    """LLVM code that waits to be linked into a kernel."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(Compiler):
    """For a function that Python calls. It runs only when the cache has failed."""

    def compile_extra(self, func: Any) -> Any:
        """Compile the Python function `func`."""
        _announce()
        self.state.library = _Whole(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # it would walk the compiler's millions of objects again and again
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


class PartCompiler(Compiler):
    """For a function that only compiled code calls."""

    def compile_extra(self, func: Any) -> Any:
        """Compile the Python function `func`."""
        state = self.state
        state.library = _Part(state.targetctx.codegen(), func.__qualname__)
        state.targetctx = state.targetctx.subtarget(get_executable=_handle)
        return super().compile_extra(func)


def _handle(library: _Part, description: Any, environment: Any) -> Any:
    """What numba knows a part by. It has no address, as Python never calls it."""
    library._ensure_finalized()
    module, name = description.lookup_module(), description.qualname
    return _dynfunc.make_function(module, name, "", 0, environment, (library,))


@cache
def _announce() -> None:
    if sys.stderr is not None and not os.environ.get("LEAKLAB_QUIET_COMPILE"):
        message = "compiling for this machine. It takes up to a minute, the first time only."
        print(f"leaklab: {message}", file=sys.stderr, flush=True)
