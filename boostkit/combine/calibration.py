"""Platt's scaling: making each system's confidences the probability that its words are right."""

import numpy as np

from boostkit.arrays import Bools, Doubles

_LEAST = 1e-4  # confidences of exactly 0 and 1 have no log odds
_PRIOR = np.array([1.0, 0.1])  # precisions of a scale around 1, and of an offset around 0


def log_odds(confidence: Doubles) -> Doubles:
    """Return ``log(c / (1 - c))``, kept finite. An unknown confidence gives 0."""
    clipped = np.clip(np.nan_to_num(confidence, nan=0.5), _LEAST, 1 - _LEAST)
    return np.asarray(np.log(clipped / (1 - clipped)))


def calibrated(confidence: Doubles, scale: float, offset: float) -> Doubles:
    """Return the probability whose log odds are ``scale * log_odds(confidence) + offset``.

    >>> calibrated(np.array([0.5, 0.9, np.nan]), 0.5, np.log(3)).round(2).tolist()
    [0.75, 0.9, 0.75]
    """
    return np.asarray(0.5 + 0.5 * np.tanh((scale * log_odds(confidence) + offset) / 2))


def fit_calibration(confidence: Doubles, is_right: Bools) -> tuple[float, float]:
    """Return the scale and offset of a logistic regression, with a weak pull toward no change."""
    from scipy.optimize import minimize

    features = np.column_stack([log_odds(confidence), np.ones(len(confidence))])
    unchanged = np.array([1.0, 0.0])

    def loss(point: Doubles) -> tuple[float, Doubles]:
        scores, pull = features @ point, _PRIOR * (point - unchanged)
        misfit = np.logaddexp(0, scores).sum() - scores[is_right].sum()
        slope = features.T @ (0.5 + 0.5 * np.tanh(scores / 2) - is_right)
        return misfit + pull @ (point - unchanged) / 2, slope + pull

    scale, offset = minimize(loss, unchanged, jac=True, bounds=[(0, None), (None, None)]).x
    return float(scale), float(offset)
