"""The extended Baum-Welch update for MMI, smoothed toward the previous model."""

import numpy as np

from boostkit.acoustic.ml import MIN_WEIGHT
from boostkit.acoustic.statistics import Moments
from boostkit.arrays import Doubles, owners
from boostkit.formats.kaldi.model import Mixtures

_E = 2.0  # the smoothing count D, per denominator frame
_WEIGHT_ITERATIONS = 50


def _gaussians(
    mixtures: Mixtures, num: Moments, den: Moments, tau: float
) -> tuple[Doubles, Doubles]:
    means, variances = mixtures.means, mixtures.variances
    prior = np.hstack([means, variances + means * means, np.ones((len(means), 1))])
    difference = num.table - den.table
    half = np.maximum((tau + _E * den.counts) / 2, -1.0001 * difference[:, -1] + 1e-10)

    def smoothed(rows: np.ndarray, counts: Doubles) -> tuple[Doubles, Doubles]:
        table = difference[rows] + counts[rows, None] * prior[rows]
        return Moments(table).mean_and_variance(-np.inf)

    # D is twice a count that is large enough to keep every variance positive.
    seen = pending = np.flatnonzero((num.counts != 0) | (den.counts != 0))
    for _ in range(100):
        pending = pending[smoothed(pending, half)[1].min(axis=1) <= 0]
        if not len(pending):
            break
        half[pending] *= 1.1
    new_means, new_variances = smoothed(seen, 2 * half)
    good = (new_variances.min(axis=1) > 0) & ~np.isin(seen, pending)
    means[seen[good]], variances[seen[good]] = new_means[good], new_variances[good]
    return means, variances


def _weights(mixtures: Mixtures, num: Doubles, den: Doubles, tau: float) -> Doubles:
    """Povey's iteration for mixture weights (thesis, 2003, equations 4.34 and 4.35)."""
    pdf, starts = owners(mixtures.offsets), mixtures.offsets[:-1]
    old = weights = np.maximum(mixtures.weights.astype(np.float64), 1e-30)
    ratios = den / old
    pull = np.maximum.reduceat(ratios, starts)[pdf] - ratios
    for _ in range(_WEIGHT_ITERATIONS):
        weights = num + tau * old + pull * weights + 1e-300
        weights /= np.add.reduceat(weights, starts)[pdf]
    weights = np.maximum(weights, MIN_WEIGHT)
    weights /= np.add.reduceat(weights, starts)[pdf]
    too_few = (np.add.reduceat(num + den, starts) < 10) & (tau == 0)
    return np.where(too_few[pdf], old, weights)


def update(
    mixtures: Mixtures, num: Moments, den: Moments, *, tau: float, weight_tau: float
) -> Mixtures:
    """Move the Gaussians toward the numerator statistics and away from the denominator's.

    ``tau`` and ``weight_tau`` are the I-smoothing counts: frames' worth of the old parameters.
    """
    weights = _weights(mixtures, num.counts, den.counts, weight_tau)
    return Mixtures.from_moments(mixtures.offsets, weights, *_gaussians(mixtures, num, den, tau))
