"""Dividing utterances into jobs and shards."""

from collections.abc import Sequence

import numpy as np

from boostkit.arrays import offsets_of


def split_speakers(utterance_counts: Sequence[int], jobs: int) -> list[int]:
    """Return where each job's run of speakers starts, and then the number of speakers.

    The cuts equal those of Kaldi's ``split_data.sh``, whose scripts pair ``ali.N.gz`` with their
    own Nth part of the data: equal runs, then single moves while they even out two neighbours.

    >>> split_speakers([9, 1, 1, 1], 2)
    [0, 1, 4]
    """
    speakers = len(utterance_counts)
    jobs = min(jobs, speakers)
    before = offsets_of(utterance_counts).tolist()
    cuts = [-(-job * speakers // jobs) for job in range(jobs + 1)]

    def imbalance(index: int, cut: int) -> int:
        return int(abs(before[cuts[index + 1]] + before[cuts[index - 1]] - 2 * before[cut]))

    moved = True
    while moved:
        moved = False
        for job in range(jobs):
            for index, step in ((job + 1, -1), (job, 1)):
                if 0 < index < jobs and cuts[job] < cuts[job + 1]:
                    cut = cuts[index]
                    if imbalance(index, cut + step) < imbalance(index, cut):
                        cuts[index], moved = cut + step, True
    return cuts


def split_evenly(sizes: Sequence[float], parts: int) -> list[slice]:
    """Cut items into at most ``parts`` non-empty runs of about equal total size.

    >>> split_evenly([5, 1, 1, 3], 2)
    [slice(0, 1, None), slice(1, 4, None)]
    """
    ends = np.cumsum(sizes, dtype=float)
    middles = ends - np.asarray(sizes) / 2
    inner = np.searchsorted(middles, np.arange(1, parts) * (ends[-1] / parts)) if len(ends) else []
    cuts = sorted({0, *map(int, inner), len(sizes)})
    return list(map(slice, cuts, cuts[1:]))
