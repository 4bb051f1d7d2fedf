"""Array types, and index arithmetic for ragged arrays stored flat with offsets."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Bools = NDArray[np.bool_]


def offsets_of(lengths: ArrayLike) -> Longs:
    """Return where each run starts, then the total.

    >>> offsets_of([2, 0, 3]).tolist()
    [0, 2, 2, 5]
    """
    flat = np.asarray(lengths).ravel()
    offsets = np.zeros(len(flat) + 1, np.int64)
    offsets[1:] = flat
    return np.add.accumulate(offsets, out=offsets)


def owners(offsets: Array) -> Ints:
    """Return the run that each element belongs to.

    >>> owners(np.array([0, 2, 2, 5])).tolist()
    [0, 0, 2, 2, 2]
    """
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def ranges(starts: Array, lengths: Array) -> Longs:
    """Concatenate ``arange(start, start + length)`` over the pairs.

    >>> ranges(np.array([7, 2]), np.array([2, 3])).tolist()
    [7, 8, 2, 3, 4]
    """
    offsets = offsets_of(lengths)
    return np.asarray((starts - offsets[:-1]).repeat(lengths) + np.arange(offsets[-1]))
