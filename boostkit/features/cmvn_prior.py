"""A prior on CMVN statistics, for speakers with only a few words.

The mean of one word says as much about the word as about the voice and the microphone, so
subtracting it removes what is to be recognised.
"""

from collections.abc import Iterable

import numpy as np

from boostkit.arrays import Array, Doubles

_LEVEL_SHARE = 0.1


def average_frame(stats: Iterable[Array]) -> Doubles:
    """Return the statistics of one average frame of some speakers.

    >>> average_frame([np.array([[2.0, 1.0], [4.0, 0.0]]), np.array([[6.0, 3.0], [12.0, 0.0]])])
    array([[2., 1.],
           [4., 0.]])
    """
    total = np.asarray(sum(np.asarray(one, np.float64) for one in stats))
    return np.asarray(total / total[0, -1])


def with_prior(stats: Doubles, prior: Doubles, frames: float) -> Doubles:
    """Return a speaker's statistics as if ``frames`` of the average frame ``prior`` were added.

    The first dimension, which in cepstra is the level, gets a tenth of those frames: any recording
    may be louder or softer, and the words of a speaker differ little in it.

    >>> own, prior = np.array([[[20.0, 20, 10], [50, 50, 0]], [[0, 0, 1], [1, 1, 0]]])
    >>> (with_prior(own, prior, 10)[0, :2] / 10).round(2).tolist()
    [1.82, 1.0]
    """
    count, added = stats[0, -1], np.full(stats.shape[1] - 1, float(frames))
    added[0] *= _LEVEL_SHARE
    share = count / (count + added)
    own, usual = stats[:, :-1] / count, prior[:, :-1]
    mean = share * own[0] + (1 - share) * usual[0]
    # Mixing the raw squares would count the distance between the two means as variance.
    variance = share * (own[1] - own[0] ** 2) + (1 - share) * (usual[1] - usual[0] ** 2)
    return np.asarray(np.column_stack([count * np.stack([mean, variance + mean**2]), stats[:, -1]]))
