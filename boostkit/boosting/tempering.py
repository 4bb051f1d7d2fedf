"""Keeping a few frames from dominating the weights."""

import numpy as np

from boostkit.arrays import Doubles


def clip_and_scale(log_weights: Doubles, *, gamma: float, ceiling: float) -> Doubles:
    """Return ``min(w, ceiling) ** gamma``.

    >>> clip_and_scale(np.log([1.0, 4.0, 1e9]), gamma=0.5, ceiling=100.0).round(3).tolist()
    [1.0, 2.0, 10.0]
    """
    return np.exp(np.minimum(gamma * np.minimum(log_weights, np.log(ceiling)), 60.0))


def effective_share(count: float, total: float, squares: float) -> float:
    """Return ``mean(w)**2 / mean(w**2)``: the share of the frames that the weights are worth.

    >>> effective_share(count=4, total=2.0, squares=2.0)  # weights 1, 1, 0, 0
    0.5
    """
    return total * total / (count * squares) if squares else 0.0
