"""Rewriting the words and times of hypotheses before and after a vote."""

import numpy as np

from boostkit.arrays import Array, Doubles, offsets_of, owners, ranges
from boostkit.formats.hypotheses.ctm import TimedWords, Transcription
from boostkit.formats.hypotheses.nbest import NBest
from boostkit.scoring.normalize import normalize_word


def _split_times(start: Array, end: Array, counts: Array) -> tuple[Array, Array]:
    """Share each word's time evenly among its parts."""
    offsets = offsets_of(counts)
    old = owners(offsets)
    length = (end - start)[old] / counts[old]
    new = start[old] + length * (np.arange(len(old)) - offsets[old])
    return new.astype(start.dtype), (new + length).astype(start.dtype)


def normalized_list(nbest: NBest, rules: tuple[str, ...]) -> NBest:
    """Apply ``--normalize`` to an n-best list."""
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


def normalized_transcription(given: Transcription, rules: tuple[str, ...]) -> Transcription:
    """Apply ``--normalize`` to a file of transcripts."""
    words, start, end, confidence = given.timed
    parts = [normalize_word(word, rules) for word in words]
    counts = np.array([len(word) for word in parts], np.int64)
    words = [part for word in parts for part in word]
    timed = TimedWords(words, *_split_times(start, end, counts), confidence.repeat(counts))
    return given._replace(offsets=offsets_of(counts)[given.offsets], timed=timed)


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
