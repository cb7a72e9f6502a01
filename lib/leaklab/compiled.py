"""How numba compiles the hot loops, and keeps them on disk between runs.

Use `@entry` on a function that Python calls (a kernel), and `@compiled`, `@borrowing` or `@inlined`
on what only compiled code calls (its parts). They are at the end, and are all that you need.

This is the only file that uses numba's private classes, for which pyproject.toml pins numba. With
plain `njit(cache=True)`, the first `leaklab simulate` compiles for nearly twice as long, and every
later one starts a second slower. The private classes do three things:

- numba optimises each function with all that it calls, so a function three calls deep goes through
  LLVM four times. Here the parts stop at LLVM code, and the kernel is optimised once, as a whole.
- numba's cache watches only the kernel's own file. Ours is keyed by all that the kernel uses.
- numba imports all that it can compile before it loads a cached kernel. Ours does not.
"""

import atexit
import gc
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast, get_args

import numba
import numpy as np
from numba import _dynfunc  # type: ignore[attr-defined]
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys
from numba.extending import is_jitted

_DATA = (bool, int, float, complex, str, bytes, type(None), np.generic, np.dtype)


def fingerprint(kernel: Any) -> str:
    """Covers the kernel's code and options, and every function, constant and tuple that it uses.

    Numba freezes these into the machine code, but watches the kernel's own file only.
    """
    return hashlib.sha256("\n".join(_describe(kernel, (), set())).encode()).hexdigest()[:16]


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """`names` are those in the code that refers to `value`; any may be an attribute of it."""
    if isinstance(value, _DATA):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, tuple):
        yield f"{getattr(value, '_fields', len(value))}"
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names}"
        yield from _describe(value.co_consts, names, seen)
    elif isinstance(value, ModuleType):
        # A package with a version changes only with it.
        version = vars(value).get("__version__") if value.__name__ != "leaklab" else None
        yield f"{value.__name__} {version}"
        if version is None and (value, names) not in seen:
            seen.add((value, names))
            for name in names:
                yield from _describe(vars(value).get(name), names, seen)
    else:
        yield f"{getattr(value, '__module__', '')}.{getattr(value, '__qualname__', '')}"
        if id(value) not in seen:
            seen.add(id(value))
            yield from _describe_definition(value, seen)


def _describe_definition(value: Any, seen: set[Any]) -> Iterator[str]:
    if is_jitted(value):
        yield repr(sorted(value.targetoptions.items()))
        value = value.py_func
    if isinstance(value, FunctionType):
        names = tuple(_names(value.__code__))
        used = [value.__globals__.get(name) for name in names]
        used += [cell.cell_contents for cell in value.__closure__ or ()]
        code = value.__code__
        if code.co_consts[:1] == (value.__doc__,):  # rewording it needs no new machine code
            code = code.replace(co_consts=code.co_consts[1:])
        yield from _describe((code, value.__defaults__, *used), names, seen)
    elif isinstance(value, type) and issubclass(value, tuple):
        yield repr(getattr(value, "_fields", ()))
    else:
        return
    # The tuples that come in as arguments are named in annotations alone.
    for hint in getattr(value, "__annotations__", {}).values():
        for kind in (hint, *get_args(hint)):
            if isinstance(kind, type) and hasattr(kind, "_fields"):
                yield from _describe(kind, (), seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


class KernelCache(FunctionCache):
    """Numba's cache, in files that are named by the kernel's fingerprint."""

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel
        del self._cache_file

    @cached_property
    def _cache_file(self) -> IndexDataCacheFile:
        """Made at the first call, when all that the kernel refers to is defined."""
        name = f"{self._kernel.__name__}-{fingerprint(self._kernel)}.{sys.implementation.cache_tag}"
        return IndexDataCacheFile(self.cache_path, name, source_stamp=None)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig, codegen.magic_tuple()  # the processor; the fingerprint stands for the code

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The kernel for these types, or None if it has to be compiled.

        Numba would first import all that it can compile, with SciPy's linear algebra. Machine
        code needs only the memory manager.
        """
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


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


def _ensure_cache_folder() -> None:
    """Give numba a temporary cache where it has no other, as in a read-only container.

    numba tries the package's folder and then the user's cache folder, and fails without either.
    """
    if os.environ.get("NUMBA_CACHE_DIR") or os.access(Path(__file__).parent, os.W_OK):
        return
    home = Path(os.path.expanduser("~"))  # noqa: PTH111  (Path.home raises without a home)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    nearest = next(path for path in (cache, *cache.parents) if os.access(path, os.F_OK))
    if not os.access(nearest, os.W_OK):
        folder = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="leaklab-")
        numba.config.reload_config()
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


_ensure_cache_folder()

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
