"""How likely each word of a training transcript is to be wrong."""

import numpy as np

from boostkit.arrays import Array, Doubles, Ints

_NEIGHBOUR_FACTOR = 0.3


def blame(spans: Ints, losses: Array) -> Doubles:
    """Sum a loss per frame over each word and the pauses beside it.

    A wrong word is often squeezed into a few frames, and leaves its speech to a pause.

    >>> blame(np.array([[1, 2], [3, 4]]), np.array([1.0, 2.0, 4.0, 8.0, 16.0])).tolist()
    [7.0, 28.0]
    """
    sums = np.append(0, np.cumsum(losses, dtype=np.float64))
    return np.asarray(
        sums[np.append(spans[1:, 0], len(losses))] - sums[np.append(0, spans[:-1, 1])]
    )


def support(
    words: Ints, spans: Ints, arc_words: Ints, arc_spans: Doubles, posteriors: Doubles
) -> Doubles:
    """Sum for each word the posteriors of the lattice arcs that have it at an overlapping time."""
    arcs = np.flatnonzero(np.isin(arc_words, words) & ~np.isnan(arc_spans[:, 0]))
    start, end = arc_spans[arcs].T
    agrees = (words[:, None] == arc_words[arcs]) & (spans[:, :1] < end) & (start < spans[:, 1:])
    return np.minimum(agrees @ posteriors[arcs], 1)


def suspicion(blames: Doubles, supports: Doubles) -> Doubles:
    """Return ``blame * (1 - support)``, lowered beside a word that scores higher.

    A wrong word also spoils the alignment of its neighbours.

    >>> suspicion(np.array([10.0, 40.0, 30.0, 5.0]), np.array([0, 0.5, 1, 0])).tolist()
    [3.0, 20.0, 0.0, 5.0]
    """
    scores = np.pad(blames * (1 - supports), 1)
    own, beside = scores[1:-1], np.maximum(scores[:-2], scores[2:])
    return np.where(beside > own, _NEIGHBOUR_FACTOR * own, own)
