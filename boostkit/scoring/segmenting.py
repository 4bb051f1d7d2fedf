"""Giving the words of whole recordings to the segments of a reference."""

from collections.abc import Sequence

import numpy as np

from boostkit.arrays import Doubles, Longs, offsets_of, owners
from boostkit.formats.hypotheses import markup
from boostkit.formats.hypotheses.ctm import TimedWords
from boostkit.scoring.alignment import Rules, align


def middles(timed: TimedWords) -> Doubles:
    """Return the middle of each word. All of a set of alternatives have that of its last word."""
    moments = timed.start + (timed.end - timed.start) / 2
    for span in markup.groups(timed.words):
        is_word = [word not in markup.MARKS for word in timed.words[span]]
        moments[span] = moments[span][is_word].max(initial=timed.start[span.start])
    return moments


def by_ends(moments: Doubles, ends: Sequence[float]) -> Longs:
    """Number each word's segment as sclite does: the first that ends after it, or the last.

    >>> by_ends(np.array([0.5, 1.0, 1.5, 9.0]), [1.0, 3.0]).tolist()
    [0, 1, 1, 1]
    """
    latest = np.maximum.accumulate(np.array(ends[:-1], np.float64))
    return np.searchsorted(latest, np.maximum.accumulate(moments), "right")


def by_nearness(moments: Doubles, starts: Doubles, ends: Doubles) -> Longs:
    """Number the segment that each word lies in, or is nearest to. ``starts`` are in order.

    >>> by_nearness(np.array([1.2, 1.9]), np.array([0.0, 2.0]), np.array([1.0, 3.0])).tolist()
    [0, 1]
    """
    after = np.searchsorted(starts, moments)
    # Of the segments that have begun, the last may have ended while a longer one goes on.
    longest = np.maximum.accumulate(np.arange(len(ends)) * (ends >= np.maximum.accumulate(ends)))
    before = np.maximum(after - 1, 0)
    near = np.array([before, longest[before], np.minimum(after, len(starts) - 1)])
    outside = np.maximum(np.maximum(starts[near] - moments, moments - ends[near]), 0)
    return np.asarray(near[outside.argmin(axis=0), np.arange(len(moments))])


def by_text(words: Sequence[str], texts: Sequence[Sequence[str]], rules: Rules) -> Longs:
    """Number each word's segment so that the fewest errors result, given the segments' texts.

    >>> by_text(["a", "x", "c", "d"], [["a", "b"], [], ["c", "d"]], Rules()).tolist()
    [0, 0, 2, 2]
    """
    said = [[text[n] for n in markup.first_alternatives(text)] for text in texts]
    owner = np.append(0, owners(offsets_of(list(map(len, said)))))
    chosen, passed = np.zeros(len(words), np.int64), 0
    for step in align([word for text in said for word in text], words, rules):
        passed += bool(step.reference)
        if step.hypothesis:
            chosen[step.place] = owner[passed]
    chosen = np.maximum.accumulate(chosen)
    for span in markup.groups(words):
        chosen[span] = chosen[span.stop - 1]
    return chosen


def members(chosen: Longs, count: int) -> list[Longs]:
    """Return the words of each segment, given the segment of each word."""
    order = np.argsort(chosen, kind="stable")
    return np.split(order, np.searchsorted(chosen[order], np.arange(1, count)))
