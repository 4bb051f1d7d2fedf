"""Frame-level AnyBoost (Tachibana et al.): descend the loss ``-sum(log F)``."""

from boostkit.arrays import Doubles
from boostkit.boosting.interface import Evidence, Method


def log_weights(evidence: Evidence, _: object) -> Doubles:
    """Return ``log(1 / F)``, the loss's steepness at each frame."""
    return -evidence.log_ensemble


METHOD = Method(log_weights, tempered=True)
