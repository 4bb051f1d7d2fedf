"""Making a system's confidences the probability that its words are right."""

import numpy as np

from boostkit.arrays import Bools, Doubles

_LEAST = 1e-4  # confidences of exactly 0 and 1 have no log odds
_PRIOR = np.array([1.0, 0.1, 1.0])  # precisions of a scale around 1, an offset and a bend around 0


def log_odds(confidence: Doubles) -> Doubles:
    """Return ``log(c / (1 - c))``, kept finite. An unknown confidence gives 0."""
    clipped = np.clip(np.nan_to_num(confidence, nan=0.5), _LEAST, 1 - _LEAST)
    return np.asarray(np.log(clipped / (1 - clipped)))


def _features(confidence: Doubles) -> Doubles:
    odds = log_odds(confidence)
    return np.stack([odds, np.ones_like(odds), -np.logaddexp(0, -odds)], axis=-1)


def calibrated(confidence: Doubles, scale: float, offset: float, bend: float = 0.0) -> Doubles:
    """Return the probability whose log odds are ``scale * log_odds(c) + offset + bend * log(c)``.

    That is beta calibration, or without a bend Platt's scaling. The bend suits the posteriors of
    n-best lists, whose differences mean much among doubtful words and little near 1.

    >>> calibrated(np.array([0.5, 0.9, np.nan]), 0.5, np.log(3)).round(2).tolist()
    [0.75, 0.9, 0.75]
    >>> calibrated(np.array([0.25]), 0, 0, bend=1).round(2).tolist()
    [0.2]
    """
    return np.asarray(0.5 + 0.5 * np.tanh(_features(confidence) @ [scale, offset, bend] / 2))


def fit_calibration(confidence: Doubles, is_right: Bools, *, bent: bool = False) -> list[float]:
    """Return the scale, offset and any bend, with a weak pull toward no change."""
    from scipy.optimize import minimize

    count = 2 + bent
    features, unchanged = _features(confidence)[:, :count], np.eye(count)[0]

    def loss(point: Doubles) -> tuple[float, Doubles]:
        scores, pull = features @ point, _PRIOR[:count] * (point - unchanged)
        misfit = np.logaddexp(0, scores).sum() - scores[is_right].sum()
        slope = features.T @ (0.5 + 0.5 * np.tanh(scores / 2) - is_right)
        return misfit + pull @ (point - unchanged) / 2, slope + pull

    bounds = [(0, None), (None, None), (0, None)][:count]  # so that the order of words is kept
    return list(map(float, minimize(loss, unchanged, jac=True, bounds=bounds).x))
