"""AnyBoost on the minimum classification error loss ``1 / (1 + exp(slope * (F - centre)))``.

Frames near the decision boundary weigh most. Hopeless ones, often wrong labels, weigh little.
"""

import dataclasses

import numpy as np

from boostkit.arrays import Doubles
from boostkit.boosting.interface import Evidence, Method
from boostkit.options import Options, option


@dataclasses.dataclass(frozen=True)
class Settings(Options):
    """The shape of the sigmoid."""

    mce_slope: float = option(6.0, "steepness of mce-anyboost's sigmoid", above=0, most=100)
    mce_centre: float = option(0.5, "the F at which that sigmoid is steepest", least=0, most=1)


def log_weights(evidence: Evidence, settings: Settings) -> Doubles:
    """Return the steepness ``loss * (1 - loss)``, relative to that of a frame with F = 1."""

    def log_steepness(score: Doubles | float) -> Doubles:
        margin = settings.mce_slope * (score - settings.mce_centre)
        return np.asarray(-np.logaddexp(0, margin) - np.logaddexp(0, -margin))

    return log_steepness(np.exp(evidence.log_ensemble)) - log_steepness(1.0)


METHOD = Method(log_weights, tempered=True)
