"""Expectation boosting (Dimitrakakis and Bengio): a sentence's loss, and which frames caused it."""

import math
from collections.abc import Sequence

import kaldialign
import numpy as np

from boostkit.arrays import Array, Bools, Doubles


def sentence_loss(errors: int, words: int, eta: float) -> float:
    """Return ``1 - exp(-eta * WER)``. A sentence without words counts as having one.

    >>> round(sentence_loss(1, 10, eta=10.0), 4), sentence_loss(0, 10, eta=10.0)
    (0.6321, 0.0)
    """
    return 1 - math.exp(-eta * errors / max(words, 1))


def wrong_frames(
    reference: Sequence[str], hypothesis: Sequence[str], spans: Array, frames: int
) -> Bools:
    """Mark the frames between the rightly recognised words that have an error between them.

    ``spans`` has the first frame and the end of each hypothesis word. A lost word that left no gap
    must lie in a neighbour, so both of those are marked.

    >>> spans = np.array([[0, 2], [2, 4], [4, 5]])
    >>> wrong_frames(["a", "b", "c"], ["a", "x", "c"], spans, 6).astype(int).tolist()
    [0, 0, 1, 1, 0, 0]
    """
    wrong, spans = np.zeros(frames, bool), np.vstack([[0, 0], spans, [frames, frames]]).astype(int)
    last_right, position, is_open = 0, 0, False
    for said, word in [*kaldialign.align(reference, hypothesis, ""), ("end", "end")]:
        position += word != ""
        if said != word:
            is_open = True
            continue
        if is_open:
            (wide_start, start), (end, wide_end) = spans[last_right], spans[position]
            wrong[slice(start, end) if start < end else slice(wide_start, wide_end)] = True
        last_right, is_open = position, False
    return wrong


def blame(wrong: Bools, gamma: float, decay: float) -> Doubles:
    """Share a sentence's weight among its frames, with mean 1.

    A wrong frame gets ``gamma`` times what another gets. The prior over time is multiplied by
    ``decay`` for each frame back from the sentence's end, so 1 makes it flat.

    >>> blame(np.array([False, True, False]), gamma=4.0, decay=1.0).tolist()
    [0.5, 2.0, 0.5]
    """
    shares = np.where(wrong, gamma, 1.0) * decay ** np.arange(len(wrong))[::-1]
    return np.asarray(shares / shares.mean())
