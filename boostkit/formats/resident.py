"""Keeping models and graphs in memory from one call to the next, for as long as they are unchanged.

Only the files of one set of folders are kept, so memory follows the last ensemble that was used.
"""

import contextlib
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

Value = TypeVar("Value")

_lock = threading.RLock()
_folders: list[Path] = []
_values: dict[tuple[Path, Hashable], tuple[tuple[int, ...], Any]] = {}
_users = 0
_is_loading = False


@contextlib.contextmanager
def keeping(*folders: Path) -> Iterator[None]:
    """Keep what the block loads from these folders, for later blocks with the same folders."""
    global _users
    with _lock:
        if (wanted := [folder.resolve() for folder in folders]) != _folders:
            _values.clear()
            _folders[:] = wanted
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1


def is_kept(path: Path) -> bool:
    """Tell whether a block of ``keeping`` is open for a folder that holds this file."""
    return bool(_users) and path.is_file() and any(map(path.resolve().is_relative_to, _folders))


def loaded(name: object, form: Hashable, load: Callable[[], Value]) -> Value:
    """Return ``load()``, which makes some ``form`` of the file ``name``. Do not change it."""
    global _is_loading
    if not (isinstance(name, Path) and is_kept(name)):
        return load()
    path, status = name.resolve(), os.stat(name)
    version = status.st_ino, status.st_size, status.st_mtime_ns
    with _lock:
        if _is_loading:  # a step toward another form, which alone is needed again
            return load()
        if (path, form) not in _values or _values[path, form][0] != version:
            _is_loading = True
            try:
                _values[path, form] = version, load()
            finally:
                _is_loading = False
        return cast(Value, _values[path, form][1])
