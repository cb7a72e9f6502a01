"""Keep compiled kernels on disk, and load them quickly."""

import sys
from functools import cached_property
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from leaklab._compiled.fingerprint import fingerprint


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
