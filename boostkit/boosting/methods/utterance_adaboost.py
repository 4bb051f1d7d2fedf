"""AdaBoost.M2 over n-best lists (Zhang and Rudnicky). ``boosting.pairs`` has its update."""

from boostkit.arrays import Doubles
from boostkit.boosting.interface import Evidence, Method


def log_weights(evidence: Evidence, _: object) -> Doubles:
    """Weigh an utterance by the sum over its wrong hypotheses."""
    return evidence.log_pair_sums


METHOD = Method(log_weights, judges="pairs", resampled=True, system_weights="pseudo-loss")
