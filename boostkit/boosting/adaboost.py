"""AdaBoost.M1 over whole examples, such as phone segments or sentences, with losses from 0 to 1."""

import math

import numpy as np

from boostkit.arrays import Array, Doubles

LEAST_ERROR = 1e-4
"""A learner that errs less counts as erring this much, which keeps its weight finite."""


def learner_weight(error: float) -> float:
    """Return ``log(1 / beta)``, where ``beta = e / (1 - e)``, or 0 if the learner is no use.

    >>> round(learner_weight(0.2), 4), learner_weight(0.5)
    (1.3863, 0.0)
    """
    return math.log(1 / max(error, LEAST_ERROR) - 1) if error < 0.5 else 0.0


def reweighted(weights: Array, losses: Array, alpha: float) -> Doubles:
    """Multiply each weight by ``beta ** (1 - loss)``.

    >>> reweighted(np.ones(3), np.array([0, 0.5, 1]), np.log(4)).tolist()
    [0.25, 0.5, 1.0]
    """
    return np.asarray(weights * np.exp(-alpha * (1.0 - losses)), np.float64)


def vote(guesses: Array, alphas: Array) -> Array:
    """Return each example's class with the most weight. ``guesses`` is (learners, examples).

    >>> vote(np.array([[0, 1], [2, 2], [2, 0]]), np.array([1.5, 1.0, 1.0])).tolist()
    [2, 1]
    """
    support = [alphas @ (guesses == own) for own in guesses]
    return np.asarray(guesses[np.argmax(support, axis=0), np.arange(guesses.shape[1])])


def reason_to_stop(error: float) -> str:
    """Say why no round can follow one with this weighted error, if none can.

    >>> reason_to_stop(0.2), reason_to_stop(0.0)
    ('', 'it makes no errors to learn from')
    """
    if error >= 0.5:
        return f"its weighted error of {error:.3f} is not under 0.5"
    return "" if error > 0 else "it makes no errors to learn from"
