"""AdaBoost.M2's weight for each pair of an utterance and a wrong hypothesis.

Every round has other lists. A hypothesis has the posterior 0 in a round that does not list it, so
all that were never listed share one weight. They also fill short lists up, which gives every
utterance as many pairs, and so the same weight to start with.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Doubles, Ints

UNLISTED = 0.0
"""The name of any hypothesis that no list has held."""


def name_of(words: Ints) -> float:
    """Hash a sentence to a positive whole number that a double holds exactly."""
    digest = hashlib.blake2b(words.astype("<i4").tobytes(), digest_size=6).digest()
    return 1.0 + int.from_bytes(digest, "little")


class SentencePosteriors(NamedTuple):
    """A learner's posteriors of one utterance's reference and wrong hypotheses."""

    reference: float
    names: Doubles
    posteriors: Doubles

    def filled(self, size: int) -> "SentencePosteriors":
        """Add unlisted hypotheses until there are ``size`` wrong ones."""
        room = np.zeros(size - len(self.names))
        return SentencePosteriors(
            self.reference, np.append(self.names, room + UNLISTED), np.append(self.posteriors, room)
        )


class PairWeights(NamedTuple):
    """One utterance's weights. Names are sorted, so ``UNLISTED`` is the first."""

    names: Doubles
    log_weights: Doubles

    @staticmethod
    def initial() -> "PairWeights":
        """Give every pair the weight 1."""
        return PairWeights(np.array([UNLISTED]), np.zeros(1))

    def of(self, names: Doubles) -> Doubles:
        """Return the log weights of any hypotheses."""
        places = np.searchsorted(self.names, names, "right") - 1
        return self.log_weights[np.where(self.names[places] == names, places, 0)]

    def log_sum(self, listed: SentencePosteriors) -> float:
        """Return the utterance's weight: the sum over the listed wrong hypotheses."""
        return float(np.logaddexp.reduce(self.of(listed.names)))

    def loss(self, listed: SentencePosteriors) -> float:
        """Return ``0.5 * sum(w * (1 - P(ref) + P(h))) / sum(w)``.

        >>> listed = SentencePosteriors(0.5, np.array([7.0, 9.0]), np.array([0.5, 0.0]))
        >>> PairWeights.initial().loss(listed)
        0.375
        """
        shares = np.exp(self.of(listed.names) - self.log_sum(listed))
        return float(0.5 * (1 - listed.reference + shares @ listed.posteriors))

    def updated(self, listed: SentencePosteriors, log_c: float) -> "PairWeights":
        """Multiply each weight by ``c ** (0.5 * (1 + P(ref) - P(h)))``."""
        names = np.union1d(self.names, listed.names)
        posteriors = np.bincount(
            np.searchsorted(names, listed.names), listed.posteriors, len(names)
        )
        exponents = 0.5 * (1 + listed.reference - posteriors)
        return PairWeights(names, self.of(names) + log_c * exponents)
