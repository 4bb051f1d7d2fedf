"""Finding the words on paths whose tokens are parts of words."""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Bools, Longs, offsets_of, owners
from boostkit.lattices.nbest import Paths
from boostkit.lattices.trellis import Trellis


class Runs(NamedTuple):
    """Run ``r`` is ``items[bounds[r]:bounds[r + 1]]``; path ``p`` has runs from ``offsets[p]``."""

    offsets: Longs
    bounds: Longs


def runs_of(offsets: Longs, goes_on: Bools) -> Runs:
    """Cut each path after every item that does not go on, and at its end.

    >>> [part.tolist() for part in runs_of(np.array([0, 3, 4]), np.array([1, 0, 1, 0], bool))]
    [[0, 2, 3], [0, 2, 3, 4]]
    """
    is_bound = np.append(True, ~goes_on)
    is_bound[offsets] = True
    return Runs(offsets_of(is_bound)[offsets], np.flatnonzero(is_bound))


def distinct_runs(items: Array, bounds: Longs) -> tuple[Longs, Longs]:
    """Return the first run with each sequence of items, and which of these each run equals."""
    owner = owners(bounds)
    table = np.full((len(bounds) - 1, np.diff(bounds).max(initial=1)), -1, np.int32)
    table[owner, np.arange(len(items)) - bounds[owner]] = items
    rows = table.view(f"V{table.itemsize * table.shape[1]}").ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]


def word_arcs(trellis: Trellis, paths: Paths, goes_on: Bools) -> Runs:
    """Cut paths into runs of arcs that hold one word each, or none. ``goes_on`` is per arc."""
    has_token = trellis.word[paths.arcs] != 0
    has_token[paths.offsets[:-1]] = True
    latest = np.maximum.accumulate(np.arange(len(has_token)) * has_token)
    return runs_of(paths.offsets, goes_on[paths.arcs[latest]])
