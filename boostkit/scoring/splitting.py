"""Cutting very long transcripts where they agree, so that each piece can be aligned alone."""

import itertools
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from boostkit.arrays import Bools, Longs, offsets_of
from boostkit.formats.hypotheses import markup

LONG = 3000
"""Words from which an alignment, whose cost is the product of two lengths, is worth cutting."""

_PIECE = 500
_AGREED = 3  # words that should be equal on each side of a cut


def _followed(first: list[int], other: list[int]) -> tuple[Longs, Bools]:
    """Return where each word of ``first`` lies in ``other`` on a best path, and if it is equal."""
    from rapidfuzz.distance import Levenshtein

    place, is_equal = np.zeros(len(first), np.int64), np.zeros(len(first), bool)
    for kind, left, right, start, _ in Levenshtein.opcodes(first, other).as_list():
        place[left:right] = start + np.arange(right - left) * (kind != "delete")
        is_equal[left:right] = kind == "equal"
    return place, is_equal


def _outside_alternatives(tokens: Sequence[Hashable]) -> Bools:
    steps = [(token == markup.OPEN) - (token == markup.CLOSE) for token in tokens]
    return np.asarray(offsets_of(steps) == 0)


def cut_points(transcripts: Sequence[Sequence[Hashable]]) -> Longs:
    """Return a row per cut, both ends included, with its place in each transcript.

    The cuts lie on a path of fewest edits between the longest transcript and each other one.
    """
    lengths = [len(tokens) for tokens in transcripts]
    ids: dict[Hashable, int] = {}
    coded = [[ids.setdefault(token, len(ids)) for token in tokens] for tokens in transcripts]
    longest = max(coded, key=len)
    places, equal = zip(*(_followed(longest, other) for other in coded), strict=True)
    merit = np.convolve(np.sum(equal, axis=0), np.ones(2 * _AGREED), "same")
    if markup.OPEN in ids:
        for tokens, place in zip(transcripts, places, strict=True):
            merit[~_outside_alternatives(tokens)[place]] = -1
    starts = range(_PIECE, len(longest) - _PIECE, _PIECE)
    best = np.array([n + merit[n : n + _PIECE // 2].argmax() for n in starts], np.int64)
    return np.vstack([np.zeros_like(lengths), np.array(places).T[best[merit[best] >= 0]], lengths])


def pieces(reference: Sequence[str], hypothesis: Sequence[str]) -> Iterator[tuple[slice, slice]]:
    """Yield the spans to align with each other: one pair, unless both are long."""
    if len(reference) * len(hypothesis) < LONG**2:
        yield slice(0, len(reference)), slice(0, len(hypothesis))
        return
    for (a, b), (c, d) in itertools.pairwise(cut_points([reference, hypothesis]).tolist()):
        yield slice(a, c), slice(b, d)
