"""The ``kernel`` decorator: numba compilation, put off until the first call.

Importing numba costs more than many commands take, so no module imports it at the top.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from boostkit.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])
_LOCK = threading.RLock()


class _Kernel:
    def __init__(self, function: Callable[..., Any], fastmath: set[str] | bool) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.fastmath = fastmath
        self.compiled: Any = None

    def __call__(self, *args: Any) -> Any:
        return (self.compiled or self._dispatcher())(*args)

    @property
    def _numba_type_(self) -> Any:
        """Let one kernel call another."""
        return self._dispatcher()._numba_type_

    def _source_files(self) -> set[str]:
        code, scope = self.function.__code__, self.function.__globals__
        callees = [scope.get(name) for name in code.co_names]
        return {code.co_filename}.union(
            *(c._source_files() for c in callees if isinstance(c, _Kernel) and c is not self)
        )

    def _dispatcher(self) -> Any:
        import numba

        with _LOCK:
            if self.compiled is None:
                compiled = numba.njit(
                    nogil=True, fastmath=self.fastmath, error_model="numpy", no_cfunc_wrapper=True
                )(self.function)
                # With no writable cache directory, compile in every process. numba watches
                # only the kernel's own file, which would keep stale copies of its callees.
                with contextlib.suppress(RuntimeError, AttributeError):
                    compiled.enable_caching()
                    stats = [os.stat(name) for name in sorted(self._source_files())]
                    compiled._cache._cache_file._source_stamp = [
                        (stat.st_mtime, stat.st_size) for stat in stats
                    ]
                self.compiled = compiled
        return self.compiled


def kernel(function: Function) -> Function:
    """Compile a function over arrays to cached machine code that runs without the GIL.

    Kernels check no bounds: validate indices from files first.
    """
    return cast(Function, _Kernel(function, False))


def vector_kernel(function: Function) -> Function:
    """Like ``kernel``, but sums may be reordered to vectorise. Values must be finite."""
    return cast(Function, _Kernel(function, True))


@kernel
def grown(array: Array, size: int) -> Array:
    """Return the array, or a longer copy if it has fewer than ``size`` rows."""
    if size <= len(array):
        return array
    longer = np.empty((max(size, 2 * len(array)),) + array.shape[1:], array.dtype)  # noqa: RUF005
    source, target = array.reshape(-1), longer.reshape(-1)
    for i in range(len(source)):
        target[i] = source[i]
    return longer
