"""Keeping a large graph's layout for the search on disk, where it is mapped in a moment.

The file is only a cache. It is made again if it is missing, damaged, or of another graph or model.
"""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from boostkit.arrays import Array, Ints
from boostkit.errors import BoostkitError
from boostkit.formats.streams import atomic_path
from boostkit.search.graph import SearchGraph

NAME = ".layout"
LEAST_BYTES = 20 << 20
"""A smaller graph is laid out afresh each time."""

_VERSION = 1
_KEY, _HEAD = 8, 13  # words of the key, and of the key, four sizes and the checksum

Layout = tuple[SearchGraph, int]
"""With the start state."""


def _key(graph: Path, pdf_of: Ints) -> Array:
    status = graph.stat()
    version = f"{_VERSION} {status.st_size} {status.st_mtime_ns}".encode()
    return np.frombuffer(hashlib.sha256(version + pdf_of.tobytes()).digest(), np.uint32)


def _mapped(path: Path, key: Array) -> Layout | None:
    # Kernels are compiled for writable arrays. Mode "c" is one, and never changes the file.
    words = np.asarray(np.memmap(path, np.uint32, "c"))
    states, arcs, levels, start, _ = words[_KEY:_HEAD].tolist()
    ends = np.cumsum([_HEAD, 3 * (states + 1), 3 * arcs, 2 * arcs, states])
    if (words[:_KEY] != key).any() or ends[-1] != len(words) or words.sum(dtype=np.uint32):
        return None
    _, by_state, by_arc, labels, final = np.split(words, ends[:-1])
    parts = by_state.reshape(-1, 3), by_arc.reshape(-1, 3), labels.view(np.int32).reshape(-1, 2)
    return SearchGraph(*parts, final.view(np.float32), levels), start


def _write(path: Path, key: Array, graph: SearchGraph, start: int) -> None:
    head = np.array([*key, len(graph.final), len(graph.arcs), graph.levels, start, 0], np.uint32)
    parts = [head, *(np.ascontiguousarray(part).view(np.uint32) for part in graph[:4])]
    head[-1] = -sum(int(part.sum(dtype=np.uint32)) for part in parts) % 2**32  # all add up to 0
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        file.writelines(part.data for part in parts)


def stored_layout(graph: Path, pdf_of: Ints, lay_out: Callable[[], Layout]) -> Layout:
    """Return ``lay_out()``, from a file beside the graph if an earlier call has left one."""
    if graph.stat().st_size < LEAST_BYTES:
        return lay_out()
    path, key = graph.with_name(NAME), _key(graph, pdf_of)
    with contextlib.suppress(OSError, ValueError):
        if found := _mapped(path, key):
            return found
    made = lay_out()
    with contextlib.suppress(OSError, BoostkitError):  # the folder may be read-only
        _write(path, key, *made)
    return made
