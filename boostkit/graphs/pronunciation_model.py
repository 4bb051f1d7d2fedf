"""Pronunciation and silence probabilities from counts of aligned words.

The model is that of Chen, Xu, Wu, Povey and Khudanpur, "Pronunciation and silence probability
modeling for ASR", Interspeech 2015. Pronunciations are numbered from 0, and the number after the
last one stands for the edge of a sentence: its start on a gap's left, its end on the right.
"""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles, Longs

# The authors' smoothing counts.
_PER_PRONUNCIATION, _PER_SILENCE, _PER_CORRECTION = 1.0, 2.0, 2.0
_LEAST_CHANCE = 0.01  # no word forbids a pause after it, and none demands one


class Gaps(NamedTuple):
    """The places between neighbouring words, where a speaker may pause."""

    left: Longs
    right: Longs
    paused: Longs
    """1 if there was silence, else 0."""
    occurrences: Longs


class Probabilities(NamedTuple):
    """One value for each pronunciation. The three about silence have one more, for the edge."""

    pronunciation: Doubles
    silence_after: Doubles
    correction_after_silence: Doubles
    """How much more often it follows silence than its left neighbours would predict."""
    correction_after_word: Doubles
    overall_silence: float


def estimate(word_of: Array, gaps: Gaps, *, max_normalize: bool = True) -> Probabilities:
    """Return smoothed estimates. ``word_of`` numbers the word of each pronunciation.

    With ``max_normalize``, a word's likeliest pronunciation gets 1, so that words with many
    pronunciations are at no disadvantage.

    >>> gaps = Gaps(*np.array([[2, 0], [0, 2], [1, 0], [3, 3]]))  # 3 times: pause, first variant
    >>> found = estimate(np.array([0, 0]), gaps)
    >>> found.pronunciation.tolist(), found.silence_after.tolist()
    ([1.0, 0.25], [0.2, 0.5, 0.8])
    """

    def total(side: Longs, share: Array | float) -> Doubles:
        return np.bincount(side, gaps.occurrences * share, len(word_of) + 1).astype(np.float64)

    seen = total(gaps.left, 1.0)
    smoothed = seen[:-1] + _PER_PRONUNCIATION
    scale = np.zeros(word_of.max() + 1)
    (np.maximum if max_normalize else np.add).at(scale, word_of, smoothed)

    pauses = total(gaps.left, gaps.paused)
    overall = float(np.clip(pauses.sum() / seen.sum(), _LEAST_CHANCE, 1 - _LEAST_CHANCE))
    after = (pauses + _PER_SILENCE * overall) / (seen + _PER_SILENCE)
    after = np.clip(after, _LEAST_CHANCE, 1 - _LEAST_CHANCE)

    def correction(observed: Array, predicted: Array) -> Doubles:
        found, expected = total(gaps.right, observed), total(gaps.right, predicted)
        return (found + _PER_CORRECTION) / (expected + _PER_CORRECTION)

    return Probabilities(
        smoothed / scale[word_of],
        after,
        correction(gaps.paused, after[gaps.left]),
        correction(1 - gaps.paused, 1 - after[gaps.left]),
        overall,
    )
