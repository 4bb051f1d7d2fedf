"""Frame-level AdaBoost (Saon and Soltau): frames that a learner decodes rightly lose weight."""

import dataclasses

import numpy as np

from boostkit.arrays import Doubles
from boostkit.boosting.interface import Evidence, Method
from boostkit.options import Options, option


@dataclasses.dataclass(frozen=True)
class Settings(Options):
    """How fast weights move."""

    beta: float = option(0.5, "frame-adaboost's factor on a right frame", above=0, most=1)


def log_weights(evidence: Evidence, settings: Settings) -> Doubles:
    """Multiply the weight of each right frame by beta."""
    return np.asarray(evidence.log_weights + np.log(settings.beta) * ~evidence.wrong)


METHOD = Method(log_weights)
