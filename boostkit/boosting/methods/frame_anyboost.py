"""Frame-level AnyBoost (Tachibana et al.): descend the loss ``-sum(log F)``."""

from boostkit.arrays import Doubles
from boostkit.boosting.method import Evidence, MethodOptions

TEMPERED = True
SYSTEM_WEIGHTS = "adaw"


def log_weights(evidence: Evidence, options: MethodOptions) -> Doubles:
    """Return ``log(1 / F)``, the loss's steepness at each frame."""
    return -evidence.log_ensemble
