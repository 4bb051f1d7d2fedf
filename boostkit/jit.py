"""The ``kernel`` decorator: numba compilation, put off until the first call.

Importing numba costs more than many commands take, so no module imports it at the top.
"""

import contextlib
import functools
import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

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
                    self._tune_cache(compiled._cache)
                self.compiled = compiled
        return self.compiled

    def _tune_cache(self, cache: Any) -> None:
        """Two changes through numba's internals. If those move, it works as it does by default."""
        from numba.core.runtime import rtsys

        # numba watches only the kernel's own file, which would keep stale copies of its callees.
        sources = (Path(name).read_bytes() for name in self._source_files())
        cache._cache_file._source_stamp = sorted(hashlib.sha1(text).digest() for text in sources)
        # It also imports its whole compiler, and scipy.linalg, before it looks in the cache.
        load_as_it_is, initialize = cache._load_overload, rtsys.initialize

        def load(signature: object, context: object) -> object:
            initialize(context)
            try:
                return load_as_it_is(signature, context)
            except Exception:  # a damaged entry, which compiling replaces
                return None

        cache.load_overload = load


def kernel(function: Function) -> Function:
    """Compile a function over arrays to cached machine code that runs without the GIL.

    Kernels check no bounds: validate indices from files first. They return no arrays, and create
    them only with the functions named in ``_ALLOCATORS``.
    """
    return cast(Function, _Kernel(function, False))


def vector_kernel(function: Function) -> Function:
    """Like ``kernel``, but sums may be reordered to vectorise. Values must be finite."""
    return cast(Function, _Kernel(function, True))
