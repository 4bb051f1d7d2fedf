"""The weighted sum or product of several models' likelihoods, for the states that a search needs.

A joint pdf is a tuple of the models' pdfs, its leaves. There are too many tuples to score them all.
A leaf that is needed is scored on that frame and the next ``LANES - 1`` at once, since it will
probably stay in the beam.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.joint_tree import stacked_leaves
from boostkit.acoustic.lane_scoring import GaussianBatch, score_leaves
from boostkit.acoustic.lanes import LANES, aligned_zeros
from boostkit.acoustic.posteriors import LEVELLED_SCALE
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import fast_exp, fast_log
from boostkit.arrays import Array, Doubles, Floats, Ints, Longs, offsets_of
from boostkit.jit import kernel, vector_kernel

_F, _U = np.float32, np.uint64
_LOWEST = np.float32(-3e38)


class Committee(NamedTuple):
    """The models of a joint search. Their pdfs and Gaussians are numbered one after another."""

    scorer: Scorer
    dims: Longs
    """Of the features. For a model without Gaussians it is 0, and its features are its scores."""
    first_leaves: Longs
    leaves: Array
    """(models, tuples)."""
    weights: Floats
    summed: bool
    """Whether likelihoods are added, rather than their logs."""
    levelled: bool
    """Whether each model's likelihoods are first divided by its best one in the beam."""
    scale: np.float32
    """A factor on the result."""

    @staticmethod
    def of(
        scorers: Sequence[Scorer],
        dims: Sequence[int],
        leaves: Ints,
        weights: Doubles,
        summed: bool,
        levelled: bool,
        scale: float = 1.0,
    ) -> "Committee":
        """Put models together. ``leaves`` is (tuples, models), and weights must be positive."""
        sizes, width = [np.diff(s.offsets) for s in scorers], 2 * max(dims) + 1
        rows = [np.pad(s.rows, ((0, 0), (0, width)))[:, :width] for s in scorers]
        most = max(scorer.most for scorer in scorers)
        scorer = Scorer(offsets_of(np.concatenate(sizes)), np.concatenate(rows), most)
        stacked = np.ascontiguousarray(stacked_leaves(leaves, list(map(len, sizes))).T, np.uint32)
        first = offsets_of(list(map(len, sizes)))
        return Committee(
            scorer, np.array(dims), first, stacked, weights.astype(_F), summed, levelled, _F(scale)
        )


class Cache(NamedTuple):
    """Frame ``t`` lives in lane ``t % LANES``."""

    panels: Floats
    """(models, 2 * dim + 1, LANES): the coming frames, expanded to ``[x, x**2, 1]``."""
    of_leaf: Floats
    good_until: Ints
    """By leaf: the first frame that ``of_leaf`` lacks."""
    stale: Array
    batch: GaussianBatch
    scored_at: Ints
    """By tuple: the frame that ``scores`` holds."""
    scores: Floats
    needed: Array
    gathered: Floats
    """(models + 2, tuples): each model's scores of the needed tuples, then working space."""


@kernel
def _gather(committee: Committee, features: Floats, frame: int, count: int, cache: Cache) -> None:
    """Fill ``cache.gathered`` for the first ``count`` needed tuples."""
    needed, stale, good_until, of_leaf = cache.needed, cache.stale, cache.good_until, cache.of_leaf
    for model in range(len(committee.dims)):
        dim, leaves, row = committee.dims[model], committee.leaves[model], cache.gathered[model]
        if not dim:
            for i in range(_U(count)):
                row[i] = features[model, frame, leaves[needed[i]] - committee.first_leaves[model]]
            continue
        panel, own = cache.panels[model, : 2 * dim + 1], row.view(np.uint32)
        for ahead in range(frame + LANES - 1 if frame else 0, frame + LANES):
            x, lane = features[model, min(ahead, features.shape[1] - 1)], ahead % LANES
            for d in range(dim):
                panel[d, lane], panel[dim + d, lane] = x[d], x[d] * x[d]
            panel[2 * dim, lane] = 1.0
        missing = _U(0)
        for i in range(_U(count)):
            leaf = own[i] = leaves[needed[i]]
            if good_until[leaf] <= frame:
                good_until[leaf], stale[missing] = frame + LANES, leaf
                missing += _U(1)
        score_leaves(committee.scorer, stale[:missing], panel, cache.batch, of_leaf)
        now = _U(frame % LANES)
        for i in range(_U(count)):
            row[i] = of_leaf[own[i], now]


@vector_kernel
def _combine(committee: Committee, count: int, cache: Cache) -> None:
    weights, models, n = committee.weights, len(committee.weights), _U(count)
    result, total, level = cache.gathered[models], cache.gathered[models + 1], _F(0.0)
    for i in range(n):
        result[i], total[i] = _LOWEST if committee.summed else _F(0.0), 0.0
    for model in range(models):
        row, weight = cache.gathered[model], weights[model]
        if committee.summed:
            best = _LOWEST if committee.levelled else _F(0.0)
            for i in range(n if committee.levelled else _U(0)):
                best = max(best, row[i])
            shift = fast_log(weight) - best
            level += weight * best
            for i in range(n):
                row[i] += shift
                result[i] = max(result[i], row[i])
        else:
            for i in range(n):
                result[i] += weight * row[i]
    if committee.summed:
        for model in range(models):
            row = cache.gathered[model]
            for i in range(n):
                total[i] += fast_exp(row[i] - result[i])
        scale = _F(LEVELLED_SCALE if committee.levelled else 1.0)
        for i in range(n):
            result[i] = scale * (result[i] + fast_log(total[i])) + level
    for i in range(n):
        cache.scores[cache.needed[i]] = committee.scale * result[i]


@kernel
def score_tuples(
    committee: Committee, features: Floats, frame: int, count: int, cache: Cache
) -> None:
    """Fill ``cache.scores`` for the first ``count`` tuples of ``cache.needed``."""
    _gather(committee, features, frame, count, cache)
    _combine(committee, count, cache)


def new_cache(committee: Committee) -> Cache:
    """Allocate the arrays of one thread."""
    (models, tuples), (offsets, rows, _) = committee.leaves.shape, committee.scorer
    return Cache(
        panels=aligned_zeros(models, rows.shape[1]),
        of_leaf=aligned_zeros(len(offsets)),
        good_until=np.empty(len(offsets), np.int32),
        stale=np.empty(len(offsets), np.uint32),
        batch=GaussianBatch.of(committee.scorer),
        scored_at=np.empty(tuples, np.int32),
        scores=np.zeros(tuples, np.float32),
        needed=np.empty(tuples + 1, np.uint32),
        gathered=np.empty((models + 2, tuples), np.float32),
    )
