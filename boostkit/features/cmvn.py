"""Cepstral mean and variance normalisation.

Statistics are (2, dimensions + 1) doubles: sums and the frame count, then sums of squares and 0.
"""

from collections.abc import Sequence

import numpy as np

from boostkit.arrays import Array, Bools, Doubles, Floats
from boostkit.errors import BoostkitError

_VARIANCE_FLOOR = 1e-20
_SPEECH_LEVEL = 0.35  # of the way from an utterance's quiet frames to its loud ones


def cmvn_stats(features: Array) -> Doubles:
    """Return the statistics of some frames.

    >>> cmvn_stats(np.array([[1.0], [3.0]])).tolist()
    [[4.0, 2.0], [10.0, 0.0]]
    """
    values = np.asarray(features, np.float64)
    stats = np.zeros((2, values.shape[1] + 1))
    stats[0, :-1], stats[0, -1] = np.einsum("td->d", values), len(values)
    stats[1, :-1] = np.einsum("td,td->d", values, values)
    return stats


def neutralise(stats: Doubles, dimensions: Sequence[int]) -> None:
    """Give these dimensions mean 0 and variance 1, so that normalising leaves them alone."""
    stats[0, list(dimensions)], stats[1, list(dimensions)] = 0, stats[0, -1]


def detect_speech(energy: Array) -> Bools:
    """Mark the louder frames of an utterance, given a log energy or zeroth cepstrum on any scale.

    >>> detect_speech(np.array([1.0, 1.2, 9.0, 7.0, 0.8])).tolist()
    [False, False, True, True, False]
    """
    ranked, margin = np.sort(energy), len(energy) // 20
    quiet, loud = ranked[margin], ranked[-1 - margin]
    return np.asarray(energy > quiet + _SPEECH_LEVEL * (loud - quiet))


def apply_cmvn(features: Array, stats: Array, *, norm_means: bool, norm_vars: bool) -> Floats:
    """Return normalised features. Errors name no file: the caller knows it.

    >>> frames = np.array([[1.0], [5.0]])
    >>> apply_cmvn(frames, cmvn_stats(frames), norm_means=True, norm_vars=True).tolist()
    [[-1.0], [1.0]]
    """
    if not norm_means:
        if norm_vars:
            raise BoostkitError("--norm-vars=true needs --norm-means=true.")
        return np.asarray(features, np.float32)
    if stats.shape[1] != features.shape[1] + 1 or not 1 + norm_vars <= len(stats) <= 2:
        raise BoostkitError(
            f"CMVN statistics of size {stats.shape[0]} x {stats.shape[1]} do not fit features of "
            f"dimension {features.shape[1]}. Run compute_cmvn_stats again."
        )
    if not (stats[0, -1] >= 1 and np.isfinite(stats).all()):
        raise BoostkitError(
            "the CMVN statistics count no frames or are not finite. Run compute_cmvn_stats again."
        )
    moments = stats[:, :-1].astype(np.float64) / stats[0, -1]
    centred = np.subtract(features, moments[0], dtype=np.float32)
    if norm_vars:
        centred *= (np.maximum(moments[1] - moments[0] ** 2, _VARIANCE_FLOOR) ** -0.5).astype("f4")
    return np.asarray(centred)
