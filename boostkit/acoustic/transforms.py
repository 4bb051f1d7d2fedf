"""Estimating feature transforms from weighted frames: LDA, MLLT and fMLLR (Gales, 1998, 1999)."""

from typing import NamedTuple

import numpy as np

from boostkit.acoustic import statistics
from boostkit.acoustic.scorer import Scorer
from boostkit.acoustic.statistics import Entries, Moments
from boostkit.arrays import Array, Doubles, Floats, Ints
from boostkit.errors import BoostkitError
from boostkit.formats.kaldi.model import Mixtures
from boostkit.jit import vector_kernel

_MLLT_ITERATIONS, _FMLLR_ITERATIONS = 200, 40
_FMLLR_MIN_FRAMES = 500.0
FMLLR_FULL_FRAMES = 700.0
"""A prior makes up what a speaker lacks of so many frames of speech."""


class LdaStats(NamedTuple):
    """Sums by class, and the scatter of all frames."""

    classes: Moments
    scatter: Doubles


def lda_stats(features: Floats, classes: Ints, weights: Floats, count: int) -> LdaStats:
    """Accumulate for ``count`` classes."""
    scaled: Array = features * np.sqrt(weights.astype(np.float64))[:, None]
    return LdaStats(statistics.class_moments(features, classes, weights, count), scaled.T @ scaled)


def estimate_lda(stats: LdaStats) -> Doubles:
    """Return the square matrix that whitens classes, its most discriminating rows first."""
    counts, sums = stats.classes.counts, stats.classes.sums
    total, seen = counts.sum(), counts > 0
    if total <= len(stats.scatter):
        raise BoostkitError(f"only {total:.0f} frames are not silence: too few to estimate LDA.")
    mean = sums.sum(axis=0) / total
    of_means = (sums[seen].T / counts[seen]) @ sums[seen] / total
    within = stats.scatter / total - of_means
    if np.linalg.eigvalsh(within)[0] <= 1e-12 * np.trace(within):
        within = within + np.eye(len(mean)) * (1e-3 * np.trace(within) / len(mean) + 1e-10)
    whiten = np.linalg.inv(np.linalg.cholesky(within))
    directions = np.linalg.eigh(whiten @ (of_means - np.outer(mean, mean)) @ whiten.T)[1]
    rows = directions[:, ::-1].T @ whiten
    # The solver's signs are arbitrary; fixing them makes runs repeatable.
    return np.asarray(
        rows * np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])[:, None]
    )


class RowStats(NamedTuple):
    """For a transform W, the objective ``count * log|det W| + sum(w.k - w.G.w / 2)`` over rows."""

    frames: float
    linear: Doubles
    """(rows, columns): k."""
    quadratic: Doubles
    """(rows, columns, columns): G."""


@vector_kernel
def _ascend_rows(
    count: float, linear: Doubles, inverses: Doubles, passes: int, out: Doubles
) -> None:
    """Set each row in turn to its optimum given the others. ``out`` starts as the identity."""
    dim, columns = out.shape
    cofactors = np.zeros((dim, dim))  # the transposed inverse of the square part of ``out``
    for i in range(dim):
        cofactors[i, i] = 1.0
    along, base = np.empty(columns), np.empty(columns)
    for step in range(passes * dim):
        i = step % dim
        a = b = 0.0
        for r in range(columns):
            x = y = 0.0
            for c in range(dim):
                x += inverses[i, r, c] * cofactors[i, c]
            for c in range(columns):
                y += inverses[i, r, c] * linear[i, c]
            along[r], base[r] = x, y
        for c in range(dim):
            a += along[c] * cofactors[i, c]
            b += base[c] * cofactors[i, c]
        # Of the two stationary points, the one that keeps the sign of b is the better.
        root = np.sqrt(b * b + 4 * a * count)
        scale = ((root if b >= 0 else -root) - b) / (2 * a)
        for c in range(columns):
            out[i, c] = scale * along[c] + base[c]
        for c in range(dim):
            cofactors[i, c] /= scale * a + b
        for r in range(dim):  # Sherman and Morrison's update for the changed row
            if r != i:
                x = 0.0
                for c in range(dim):
                    x += out[i, c] * cofactors[r, c]
                for c in range(dim):
                    cofactors[r, c] -= x * cofactors[i, c]


def _solve(stats: RowStats, passes: int) -> Doubles:
    """Maximise the objective, or return the identity if the data cannot determine a transform."""
    transform = np.eye(*stats.linear.shape)
    try:
        inverses: Array = np.linalg.inv(stats.quadratic)
    except np.linalg.LinAlgError:
        return transform
    spread = np.einsum("rii,rii->ri", inverses, stats.quadratic)
    if 0 < spread.min() <= spread.max() < 1e7:
        _ascend_rows(float(stats.frames), stats.linear, inverses, passes, transform)
    return transform if np.isfinite(transform).all() else np.eye(*stats.linear.shape)


def mllt_stats(scorer: Scorer, features: Floats, entries: Entries) -> tuple[Moments, Doubles]:
    """Accumulate the Gaussians' moments, and scatters about zero weighted by their precisions."""
    precisions = statistics.expected_parameters(scorer, features, entries, scorer)[1]
    moments = statistics.gaussian_moments(scorer, features, entries)[0]
    return moments, statistics.weighted_scatters(features, precisions)


def estimate_mllt(mixtures: Mixtures, moments: Moments, scatters: Doubles) -> Doubles:
    """Return the rotation of features and means under which diagonal variances fit best."""
    means = mixtures.means
    offsets = moments.sums - 0.5 * moments.counts[:, None] * means
    cross = np.stack([(means * column[:, None]).T @ offsets for column in mixtures.inv_vars.T])
    centred = scatters - cross - cross.transpose(0, 2, 1)
    return _solve(
        RowStats(moments.counts.sum(), np.zeros(scatters.shape[:2]), centred), _MLLT_ITERATIONS
    )


def fmllr_stats(
    scorer: Scorer, current: Floats, entries: Entries, target: Scorer, unadapted: Floats
) -> RowStats:
    """Accumulate for a transform that fits the ``unadapted`` features to the ``target`` model.

    Gaussians share each frame as the scorer's do on the ``current`` features.
    """
    scaled_means, precisions = statistics.expected_parameters(scorer, current, entries, target)
    extended = np.hstack([unadapted, np.ones((len(unadapted), 1), np.float32)])
    linear = scaled_means.T.astype(np.float64) @ extended
    frames = float(entries.weights.sum(dtype=np.float64))
    return RowStats(frames, linear, statistics.weighted_scatters(extended, precisions))


def fmllr_prior(unadapted: Mixtures, adapted: Mixtures, pdf_weights: Array) -> RowStats:
    """Return the statistics that one frame of an average speaker is expected to give.

    Each Gaussian of ``unadapted`` describes, before any transform, the frames that its twin in
    ``adapted`` is for. So the two models stand in for the training data.
    """
    shares = adapted.weights * np.repeat(pdf_weights, np.diff(adapted.offsets))
    shares = (shares / shares.sum())[:, None].astype(np.float32)
    precisions, dim = shares * adapted.inv_vars, adapted.dim
    means = np.hstack([unadapted.means, np.ones((len(shares), 1))]).astype(np.float32)
    quadratic = statistics.weighted_scatters(means, precisions)
    quadratic[:, range(dim), range(dim)] += precisions.T @ unadapted.variances
    return RowStats(1.0, (shares * adapted.means_invvars).T.astype(np.float64) @ means, quadratic)


def estimate_fmllr(stats: RowStats, prior: RowStats | None = None) -> Floats:
    """Return a speaker's (dim, dim + 1) transform.

    With little speech it stays near the prior's transform or, without one, is the identity.
    """
    if prior is not None and (lacking := FMLLR_FULL_FRAMES - stats.frames) > 0:
        stats = RowStats(
            FMLLR_FULL_FRAMES,
            stats.linear + lacking * prior.linear,
            stats.quadratic + lacking * prior.quadratic,
        )
    if stats.frames <= _FMLLR_MIN_FRAMES:
        return np.eye(*stats.linear.shape, dtype=np.float32)
    return _solve(stats, _FMLLR_ITERATIONS).astype(np.float32)
