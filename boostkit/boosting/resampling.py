"""Drawing a training set from weighted utterances."""

from collections.abc import Mapping, Sequence

import numpy as np


def resample(
    log_weights: Mapping[str, float], frames: Mapping[str, int], seed: Sequence[int]
) -> dict[str, int]:
    """Draw utterances by weight, with replacement, and return how often each came.

    Drawing stops nearest to the corpus's number of frames, so the counts' mean over frames is
    close to 1. The order of the mappings does not matter.

    >>> resample({"a": 0.0, "b": -99.0}, {"a": 10, "b": 20}, [0])
    {'a': 3, 'b': 0}
    """
    keys = sorted(log_weights)
    logs, lengths = (np.array([table[key] for key in keys]) for table in (log_weights, frames))
    edges = np.cumsum(np.exp(logs - logs.max()))
    random, drawn = np.random.default_rng(seed), np.zeros(0, np.int64)
    while lengths[drawn].sum() < lengths.sum():
        # By inversion, so that rounding in one weight cannot change the later draws.
        drawn = np.append(drawn, np.searchsorted(edges, edges[-1] * random.random(len(keys))))
    count = 1 + np.abs(np.cumsum(lengths[drawn]) - lengths.sum()).argmin()
    return dict(zip(keys, np.bincount(drawn[:count], minlength=len(keys)).tolist(), strict=True))
