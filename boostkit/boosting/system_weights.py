"""The weight alpha of each learner in the ensemble."""

import logging
from collections.abc import Iterable, Sequence

import numpy as np

from boostkit.arrays import Array, Doubles
from boostkit.boosting.adaboost import LEAST_ERROR, learner_weight

log = logging.getLogger(__name__)

_MOST_SHARE = 0.99
_RATIO_RANGE, _RATIO_STEP = 40.0, 0.005


def adaw(error: float, learner: object = "the learner") -> float:
    """Return AdaBoost's ``0.5 * ln((1 - e) / e)`` for a weighted frame error rate.

    >>> round(adaw(0.2), 4)
    0.6931
    """
    if error >= 0.5:
        log.warning(
            "%s gets %.0f%% of the weighted frames wrong: its weight is 0.", learner, 100 * error
        )
        return 0.0
    if error < LEAST_ERROR:
        log.warning(
            "%s makes next to no frame errors: its rate counts as %g.", learner, LEAST_ERROR
        )
    return 0.5 * learner_weight(error)


def m2(pseudo_loss: float, learner: object = "the learner") -> float:
    """Return AdaBoost.M2's ``log(1 / c)``, where ``c = e / (1 - e)``.

    >>> round(m2(0.2), 4)
    1.3863
    """
    if pseudo_loss >= 0.5:
        message = "%s has a pseudo-loss of %.4f, no better than chance: its log(1/c) is 0."
        log.warning(message, learner, pseudo_loss)
        return 0.0
    if pseudo_loss < LEAST_ERROR:
        log.warning("%s has next to no pseudo-loss: it counts as %g.", learner, LEAST_ERROR)
    return learner_weight(pseudo_loss)


def anyw(pairs: Iterable[tuple[Array, Array]], earlier: Sequence[float]) -> float:
    """Return the alpha with the least ``-sum(log F)``, given blocks of (log F so far, log f).

    The loss depends on a frame only through f / F, so one pass fills a fine histogram of that.

    >>> round(anyw([(np.log([0.9, 0.1]), np.log([0.1, 0.9]))], earlier=[2.0]), 2)
    2.0
    """
    if not sum(earlier):
        return 1.0
    half = round(_RATIO_RANGE / _RATIO_STEP)
    counts = np.zeros(2 * half + 1)
    for log_ensemble, log_f in pairs:
        bins = np.clip(np.rint((log_f - log_ensemble) / _RATIO_STEP), -half, half).astype(int)
        counts += np.bincount(bins + half, minlength=len(counts))
    gains = np.expm1(np.arange(-half, half + 1) * _RATIO_STEP)
    if not (counts * gains).any():  # the learner repeats the ensemble, and any alpha will do
        return sum(earlier) / len(earlier)
    low, high = 0.0, _MOST_SHARE
    for _ in range(40):  # the loss is convex in the new learner's share
        share = (low + high) / 2
        low, high = (share, high) if counts @ (gains / (1 + share * gains)) > 0 else (low, share)
    return sum(earlier) * low / (1 - low)


def shares(alphas: Sequence[float]) -> list[float]:
    """Scale weights to sum to 1. If all are zero, they count equally.

    >>> shares([3.0, 1.0]), shares([0.0, 0.0])
    ([0.75, 0.25], [0.5, 0.5])
    """
    return [alpha / sum(alphas) if sum(alphas) else 1 / len(alphas) for alpha in alphas]


def add_learner(log_ensemble: Array, log_f: Array, alphas: Sequence[float]) -> Doubles:
    """Return log F once the learner with the last of ``alphas`` has joined.

    >>> np.exp(add_learner(np.log([0.2]), np.log([1.0]), [3.0, 1.0])).round(3).tolist()
    [0.4]
    """
    share = shares(alphas)[-1]
    with np.errstate(divide="ignore"):
        mixed = np.logaddexp(log_ensemble + np.log1p(-share), log_f + np.log(share))
    return np.minimum(mixed, 0.0, dtype=np.float64)
