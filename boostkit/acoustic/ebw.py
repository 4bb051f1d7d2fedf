"""The extended Baum-Welch update for MMI, smoothed toward the previous model.

Each Gaussian is estimated from its numerator statistics, less its denominator statistics, plus D
frames that are distributed as the old Gaussian. The rule for D is that of Woodland and Povey,
"Large scale discriminative training of hidden Markov models for speech recognition", Computer
Speech and Language, 2002.
"""

import numpy as np

from boostkit.acoustic.ml import MIN_VARIANCE, MIN_WEIGHT
from boostkit.acoustic.statistics import Moments
from boostkit.arrays import Doubles, owners
from boostkit.formats.kaldi.model import Mixtures

_E = 2.0  # the least D for each frame of the denominator
_WEIGHT_ITERATIONS = 50
_FEWEST_FOR_WEIGHTS = 10.0  # frames that a mixture needs for new weights, if nothing smooths them


def least_smoothing(count: Doubles, shift: Doubles, spread: Doubles) -> Doubles:
    """Return, for each Gaussian, the D above which all of its new variances are positive.

    The arguments are the sums of 1, z and z**2, numerator less denominator, where z is a feature
    standardised by the old Gaussian. The new variance of z is positive where
    ``(spread + D) * (count + D) > shift**2``, which is beyond that quadratic's larger root.

    >>> least_smoothing(np.array([[-1.0]]), np.array([[2.0]]), np.array([[-4.0]])).tolist()
    [[5.0]]
    """
    roots = np.hypot((spread - count) / 2, shift) - (spread + count) / 2
    return np.asarray(roots.max(axis=1, keepdims=True))


def _gaussians(
    mixtures: Mixtures, num: Moments, den: Moments, tau: float
) -> tuple[Doubles, Doubles]:
    means, variances, net = mixtures.means, mixtures.variances, Moments(num.table - den.table)
    count, deviations = net.counts[:, None], np.sqrt(variances)
    shift = (net.sums - count * means) / deviations
    spread = (net.squares - 2 * means * net.sums + count * means**2) / variances
    smoothing = np.maximum(
        2 * least_smoothing(count, shift, spread), _E * den.counts[:, None] + tau
    )
    smoothing[count + smoothing <= 0] = 1.0  # no frames at all: any D keeps the old Gaussian
    step = shift / (count + smoothing)
    stretch = (spread + smoothing) / (count + smoothing) - step**2
    floor = np.minimum(variances, MIN_VARIANCE)  # without smoothing, one frame has no variance
    return means + step * deviations, np.maximum(stretch * variances, floor)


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
    too_few = (np.add.reduceat(num + den, starts) < _FEWEST_FOR_WEIGHTS) & (tau == 0)
    return np.where(too_few[pdf], old, weights)


def update(
    mixtures: Mixtures, num: Moments, den: Moments, *, tau: float, weight_tau: float
) -> Mixtures:
    """Move the Gaussians toward the numerator statistics and away from the denominator's.

    ``tau`` and ``weight_tau`` are the I-smoothing counts: frames' worth of the old parameters.
    """
    weights = _weights(mixtures, num.counts, den.counts, weight_tau)
    return Mixtures.from_moments(mixtures.offsets, weights, *_gaussians(mixtures, num, den, tau))
