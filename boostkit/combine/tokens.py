"""Rewriting the words and times of hypotheses before and after a vote."""

import itertools

import numpy as np

from boostkit.arrays import Array, Doubles, offsets_of, owners, ranges
from boostkit.formats.hypotheses.ctm import TimedWords
from boostkit.formats.hypotheses.nbest import Hypothesis, NBest, pack
from boostkit.scoring.normalize import normalize_word, rewriters
from boostkit.scoring.rewriting import rewritten_rows


def _split_times(start: Array, end: Array, counts: Array) -> tuple[Array, Array]:
    """Share each word's time evenly among its parts."""
    offsets = offsets_of(counts)
    old = owners(offsets)
    length = (end - start)[old] / counts[old]
    new = start[old] + length * (np.arange(len(old)) - offsets[old])
    return new.astype(start.dtype), (new + length).astype(start.dtype)


def _in_english(nbest: NBest) -> NBest:
    """Normalise each hypothesis as a whole, since a number can take several words."""
    hypotheses, (rewriter,) = [], rewriters(("english",))
    for first, stop in itertools.pairwise(nbest.offsets.tolist()):
        words = [nbest.vocabulary[word] for word in nbest.words[first:stop].tolist()]
        times = nbest.start[first:stop].astype(float), nbest.end[first:stop].astype(float)
        rows = rewritten_rows(TimedWords(words, *times, np.ones(len(words))), rewriter)
        hypotheses.append(Hypothesis([row[0] for row in rows], times=[row[1:3] for row in rows]))
    return pack(hypotheses)._replace(costs=nbest.costs)


def normalized_list(nbest: NBest, rules: tuple[str, ...]) -> NBest:
    """Apply ``--normalize`` to an n-best list."""
    nbest = _in_english(nbest) if "english" in rules else nbest
    parts = [normalize_word(word, rules) for word in nbest.vocabulary]
    first = offsets_of([len(word) for word in parts])
    counts = np.diff(first)[nbest.words]
    return NBest(
        [part for word in parts for part in word],
        offsets_of(counts)[nbest.offsets],
        ranges(first[nbest.words], counts).astype(np.int32),
        *_split_times(nbest.start, nbest.end, counts),
        nbest.costs,
    )


def in_sequence(start: Doubles, end: Doubles) -> tuple[Doubles, Doubles]:
    """Make averaged times follow one another. A word with none takes the gap that it stands in.

    >>> times = in_sequence(np.array([0, 1.5, np.nan, 4]), np.array([2, 3, np.nan, 5]))
    >>> [part.tolist() for part in times]
    [[0.0, 1.75, 3.0, 4.0], [1.75, 3.0, 4.0, 5.0]]
    """
    if np.isnan(start).all():
        return start, end
    edges = np.column_stack([start, end]).ravel()
    ends, starts = edges[1:-1:2], edges[2::2]
    overlap = ends > starts
    ends[overlap] = starts[overlap] = (ends[overlap] + starts[overlap]) / 2
    if np.isnan(start).any():
        joints = np.repeat(np.arange(len(start) + 1), 2)[1:-1]
        known = ~np.isnan(edges)
        edges = np.where(known, edges, np.interp(joints, joints[known], edges[known]))
    edges = np.maximum.accumulate(edges)
    return edges[0::2], edges[1::2]
