"""An utterance's n-best list, in the form that every source is read into."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boostkit.arrays import Array, Doubles, Floats, Ints, Longs, offsets_of


class NBest(NamedTuple):
    """Hypothesis ``h`` is ``words[offsets[h]:offsets[h + 1]]``, as indices into ``vocabulary``.

    Costs are unscaled negative natural logarithms.
    """

    vocabulary: list[str]
    offsets: Longs
    words: Ints
    start: Floats
    """Per word, in seconds; NaN if unknown."""
    end: Floats
    costs: Doubles
    """(hypotheses, 3): acoustic cost, language model cost, and the words to penalise."""


class Hypothesis(NamedTuple):
    """One entry of a list, as a text format gives it."""

    words: list[str]
    acoustic_cost: float = 0.0
    lm_cost: float = 0.0
    length: float | None = None
    """The words to penalise, if the file states their number."""
    times: Sequence[tuple[float, float]] | Array = ()
    """The start and end of each word, or nothing."""


def pack(hypotheses: Sequence[Hypothesis]) -> NBest:
    """Flatten hypotheses.

    >>> pack([Hypothesis(["a", "b"]), Hypothesis(["b"])]).words.tolist()
    [0, 1, 1]
    """
    ids: dict[str, int] = {}
    words = [ids.setdefault(word, len(ids)) for entry in hypotheses for word in entry.words]
    offsets = offsets_of([len(entry.words) for entry in hypotheses])
    times = np.full((2, len(words)), np.nan, np.float32)
    for first, entry in zip(offsets.tolist(), hypotheses, strict=False):
        if len(entry.times):
            times[:, first : first + len(entry.words)] = np.transpose(entry.times)
    costs = [
        (e.acoustic_cost, e.lm_cost, len(e.words) if e.length is None else e.length)
        for e in hypotheses
    ]
    table = np.array(costs, np.float64).reshape(-1, 3)
    return NBest(list(ids), offsets, np.array(words, np.int32), times[0], times[1], table)
