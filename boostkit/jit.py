"""The ``kernel`` decorator: numba compilation, put off until the first call.

Importing numba costs more than many commands take, so no module imports it at the top.
"""

import contextlib
import functools
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

from boostkit import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_ALLOCATORS = frozenset(("empty", "zeros", "ones", "full", "arange", "copy", "astype"))
_LOCK = threading.RLock()


class _Kernel:
    def __init__(self, function: Callable[..., Any], fastmath: bool) -> None:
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
        return {__file__, code.co_filename}.union(
            *(c._source_files() for c in callees if isinstance(c, _Kernel) and c is not self)
        )

    def _dispatcher(self) -> Any:
        import numba

        with _LOCK:
            if self.compiled is None:
                # Counting references to arrays costs an atomic operation per array and call,
                # and only a kernel that allocates needs it.
                options: dict[str, Any] = {
                    "_nrt": not _ALLOCATORS.isdisjoint(self.function.__code__.co_names),
                    "error_model": "numpy",
                    "no_cfunc_wrapper": True,
                }
                compiled = numba.njit(nogil=True, fastmath=self.fastmath, **options)(self.function)
                with contextlib.suppress(RuntimeError):  # no writable cache: compile every time
                    compiled.enable_caching()
                with contextlib.suppress(AttributeError, ImportError):
                    kernel_cache.tune(compiled._cache, self._source_files())
                self.compiled = compiled
        return self.compiled


def kernel(function: Function) -> Function:
    """Compile a function over arrays to cached machine code that runs without the GIL.

    Kernels check no bounds: validate indices from files first. They return no arrays, and create
    them only with the functions named in ``_ALLOCATORS``.
    """
    return cast(Function, _Kernel(function, False))


def vector_kernel(function: Function) -> Function:
    """Like ``kernel``, but sums may be reordered to vectorise. Values must be finite."""
    return cast(Function, _Kernel(function, True))


def has_cache(module: ModuleType) -> bool:
    """Tell whether an earlier run has compiled any kernel of a module."""
    kernels = [one for one in vars(module).values() if isinstance(one, _Kernel)]
    with contextlib.suppress(AttributeError, OSError):
        return any(one._dispatcher()._cache._cache_file._load_index() for one in kernels)
    return False
