"""Finding the words on paths whose tokens are parts of words."""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Bools, Ints, Longs, offsets_of, owners, ranges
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


class WordArcs(NamedTuple):
    """A graph whose arcs, in order of source, are runs of a trellis's with one word or none."""

    runs: Paths
    word: Longs
    """Its number among all the words of the paths that it was found on, from 1; or 0 for none."""
    source: Ints
    target: Ints


def word_arcs(trellis: Trellis, paths: Paths, goes_on: Bools) -> WordArcs:
    """Cut paths into words, and keep each run of arcs once. ``goes_on`` is per arc."""
    has_token = trellis.word[paths.arcs] != 0
    is_anchor = has_token.copy()
    is_anchor[paths.offsets[:-1]] = True
    inside = goes_on[paths.arcs[np.maximum.accumulate(np.arange(len(has_token)) * is_anchor)]]
    inside[np.maximum(paths.offsets[1:] - 2, 0)] = False  # a final weight stays an arc of its own
    bounds = runs_of(paths.offsets, inside).bounds
    has_word = np.logical_or.reduceat(has_token, bounds[:-1])
    kept = distinct_runs(paths.arcs, bounds)[0]
    kept = kept[np.argsort(paths.arcs[bounds[kept]], kind="stable")]
    starts, lengths = bounds[kept], np.diff(bounds)[kept]
    ends = trellis.source[paths.arcs[starts]], trellis.target[paths.arcs[starts + lengths - 1]]
    source, target = np.searchsorted(np.unique(ends), ends).astype(np.int32)
    runs = Paths(offsets_of(lengths), paths.arcs[ranges(starts, lengths)])
    return WordArcs(runs, (np.cumsum(has_word) * has_word)[kept], source, target)
