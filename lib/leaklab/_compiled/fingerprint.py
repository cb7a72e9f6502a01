"""A checksum of all that goes into a kernel, wherever it is defined."""

import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_args

import numpy as np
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
