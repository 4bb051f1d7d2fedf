"""Gaussian mixtures as classifiers of frames, and the merging of classifiers' posteriors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.scoring import fast_exp, fast_log, score_all
from boostkit.arrays import Array, Doubles, Floats, Ints, Longs, offsets_of, ranges
from boostkit.jit import vector_kernel

LEVELLED_SCALE = 1.4
"""Widens a levelled sum's scores to the range of one model's, so that both suit the same beams and
LM weights. Unscaled, its best LM weight is near 10.5, and one model's 15."""

_BLOCK = 1088  # frames whose scores for all classes are held at once


@vector_kernel
def _row_log_sums(table: Floats, out: Floats) -> None:
    for t in range(len(table)):
        row, top, total = table[t], np.float32(-1e30), np.float32(0.0)
        for y in range(len(row)):
            top = max(top, row[y])
        for y in range(len(row)):
            total += fast_exp(row[y] - top)
        out[t] = top + fast_log(total)


def log_sums(table: Floats) -> Floats:
    """Return the log of each row's summed exponentials, as a column."""
    out = np.empty(len(table), np.float32)
    _row_log_sums(np.ascontiguousarray(table), out)
    return out[:, None]


@vector_kernel
def _log_add(total: Floats, other: Floats, shift: np.float32) -> None:
    for i in range(len(total)):
        gap = abs(total[i] - other[i] - shift)
        total[i] = max(total[i], other[i] + shift) + fast_log(np.float32(1.0) + fast_exp(-gap))


def merged(tables: Iterator[Floats], weights: Doubles, *, linear: bool) -> Floats:
    """Return the log of the posteriors' weighted mean, or else the weighted mean of their logs."""
    shares = weights.astype(np.float32)
    total = next(tables) + np.log(shares[0]) if linear else next(tables) * shares[0]
    total = np.ascontiguousarray(total)
    for table, share in zip(tables, shares[1:], strict=True):
        if linear:
            _log_add(total.reshape(-1), table.ravel(), np.log(share))
        else:
            total += share * table
    return total


def log_shares(counts: Array) -> Floats:
    """Turn counts into log priors. A class that was never seen gets a tiny one."""
    floored = np.maximum(counts, 1e-3 * counts[counts > 0].min())
    return np.asarray(np.log(floored / floored.sum()), np.float32)


def blocks(frames: int) -> list[slice]:
    """Cut frames into runs that are short enough to score against all classes."""
    return [slice(start, start + _BLOCK) for start in range(0, frames, _BLOCK)]


class Classifier(NamedTuple):
    """A mixture per class, with the log of the class's prior in its Gaussians' constants."""

    scorer: Scorer

    @staticmethod
    def of(scorer: Scorer, dim: int, log_priors: Floats) -> "Classifier":
        """Add priors to mixtures over features of dimension ``dim``."""
        rows = scorer.rows.copy()
        rows[:, 2 * dim] += np.repeat(log_priors, np.diff(scorer.offsets))
        return Classifier(scorer._replace(rows=rows))

    def among(self, classes: Longs) -> "Classifier":
        """Keep only some classes, which are numbered anew."""
        offsets, rows, most = self.scorer
        sizes = np.diff(offsets)[classes]
        return Classifier(Scorer(offsets_of(sizes), rows[ranges(offsets[classes], sizes)], most))

    def log_posteriors(self, features: Floats) -> Floats:
        """Return (frames, classes)."""
        table = score_all(self.scorer, features)
        table -= log_sums(table)
        return table


def within_clusters(tables: Iterator[Floats], clusters: Ints | None) -> Iterator[Floats]:
    """Rescale log posteriors so that each cluster of classes, if any, has the first's share."""
    if clusters is None:
        yield from tables
        return
    members = [np.flatnonzero(clusters == cluster) for cluster in range(clusters.max() + 1)]

    def shares(table: Floats) -> Floats:
        return np.hstack([log_sums(table.take(classes, axis=1)) for classes in members])

    first = next(tables)
    wanted = shares(first)
    yield first
    for table in tables:
        yield table + (wanted - shares(table)).take(clusters, axis=1)
