"""A control: all weights stay 1, so learners differ only through realignment and a new tree."""

import numpy as np

from boostkit.arrays import Doubles
from boostkit.boosting.interface import Evidence, Method


def log_weights(evidence: Evidence, _: object) -> Doubles:
    """Ignore the evidence."""
    return np.zeros(len(evidence.wrong))


METHOD = Method(log_weights, system_weights="uniform")
