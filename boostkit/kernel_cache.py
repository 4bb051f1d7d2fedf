"""Changes to numba's cache of compiled kernels, made through its internals.

Where those have moved, the cache works as it does by default.
"""

import contextlib
import fcntl
import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def _locked(folder: Path, *, to_write: bool) -> Iterator[None]:
    """Lock a cache's folder. One that is read-only, or has no locks, is used without."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            file = stack.enter_context(open(folder / "kernels.lock", "a+b"))
            fcntl.flock(file, fcntl.LOCK_EX if to_write else fcntl.LOCK_SH)
        yield


def share_safely(entries: Any) -> None:
    """Let many processes use one kernel's ``IndexDataCacheFile``.

    numba takes the first free number for a new entry, and lists it before it writes it. Without a
    lock, a process could load code that was compiled for other types or another processor.
    """
    folder, load, save = Path(entries._cache_path), entries.load, entries.save

    def locked_load(key: object) -> object:
        with _locked(folder, to_write=False):
            return load(key)

    def locked_save(key: object, code: object) -> None:
        with _locked(folder, to_write=True), contextlib.suppress(OSError):  # as on a full disk
            try:
                listed = set(entries._load_index().values())
            except Exception:  # damaged, or it names a class that an earlier version had
                (folder / entries._index_name).unlink()
                listed = set()
            # A kill between listing and writing must not leave outdated code under the new entry.
            for path in folder.glob(entries._index_name.removesuffix("nbi") + "*.nbc"):
                if path.name not in listed:
                    path.unlink()
            save(key, code)

    entries.load, entries.save = locked_load, locked_save


def tune(cache: Any, source_files: Iterable[str]) -> None:
    """Make a kernel's cache follow all its sources, safe to share, and quick to load."""
    from numba.core.runtime import rtsys

    # numba watches only the kernel's own file, which would keep stale copies of its callees.
    sources = (Path(name).read_bytes() for name in source_files)
    cache._cache_file._source_stamp = sorted(hashlib.sha1(text).digest() for text in sources)
    share_safely(cache._cache_file)
    # It also imports its whole compiler, and scipy.linalg, before it looks in the cache.
    load_as_it_is, initialize = cache._load_overload, rtsys.initialize

    def load(signature: object, context: object) -> object:
        initialize(context)
        try:
            return load_as_it_is(signature, context)
        except Exception:  # a damaged entry, which compiling replaces
            return None

    cache.load_overload = load
