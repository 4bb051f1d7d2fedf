"""Dividing a long transcript among the pieces of its recording.

Each piece is decoded under a language model of the transcript. Where the words on both sides of a
pause are those of the transcript, that pause is an anchor, and what lies between two anchors can be
aligned by itself.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from boostkit.graphs.decoding import decoding_graph
from boostkit.graphs.transcript import biased_graph
from boostkit.lattices.paths import best_path
from boostkit.pipeline.align.phone_times import ACOUSTIC_SCALE, PhoneAligner
from boostkit.pipeline.store.dataset import Shard
from boostkit.search.decoder import Beams, Decoder
from boostkit.search.graph import search_graph

LONGEST_CHUNK = 45.0  # seconds
_CONTEXT = 2  # words that must be right on each side of an anchor
_KEPT_UNHEARD = 30  # words at each end of a long stretch of the transcript that was not recognised
_MOST_CELLS = 2e9  # Indel takes a bit for each; Levenshtein needs no table, but is misled by gaps
_BEAMS = Beams(ACOUSTIC_SCALE, 15.0, 0.1, 3000)


def _numbered(words: Sequence[str]) -> tuple[list[str], list[int]]:
    ids = {word: number for number, word in enumerate(dict.fromkeys(words), 1)}
    return list(ids), [ids[word] for word in words]


def recognise(model: PhoneAligner, job: tuple[list[str], Shard]) -> dict[str, list[str]]:
    """Return the words of each piece of a shard, given the transcript that they are from."""
    (names, text), shard, vocabulary = _numbered(job[0]), job[1], model.vocabulary
    spelt = [vocabulary.spelt[word] for word in names]
    lg, symbols = biased_graph(text, spelt, vocabulary.pause, vocabulary.free)
    fst = decoding_graph(lg, symbols, model.tree, model.transitions, model.transition_costs)
    decoder = Decoder(search_graph(fst, model.transitions.ids.pdf), _BEAMS)
    found: dict[str, list[str]] = {}
    for key, scores in zip(shard.keys, model.learner.score(shard), strict=True):
        trellis, _ = decoder.decode(fst.start, model.floored(model.shortfalls(scores)))
        found[key] = []
        if trellis:
            ids = trellis.word[best_path(trellis, trellis.costs(ACOUSTIC_SCALE))]
            found[key] = [names[word - 1] for word in ids if word]
    return found


class Chunk(NamedTuple):
    """Pieces of a passage in a row, and the places of the words that they hold."""

    pieces: range
    words: list[int]


def _matches(found: Sequence[str], words: Sequence[str]) -> list[tuple[int, int, int]]:
    """Return where each run of equal pairs of words starts in both, and its number of pairs.

    Single words would match by chance all over speech that the transcript lacks.
    """
    from rapidfuzz.distance import Indel, Levenshtein

    ids: dict[tuple[str, str], int] = {}
    pairs = [[ids.setdefault(p, len(ids)) for p in itertools.pairwise(s)] for s in (found, words)]
    measure = Indel if len(found) * len(words) < _MOST_CELLS else Levenshtein
    blocks = measure.editops(*pairs).as_matching_blocks()
    return [(block.a, block.b, block.size) for block in blocks if block.size]


def chunks(
    words: Sequence[str], recognised: Sequence[Sequence[str]], seconds: Sequence[float]
) -> Iterator[Chunk]:
    """Cut a transcript at anchors, given each piece's recognised words and length.

    A chunk that finds no anchor ends all the same before it grows too long.

    >>> [chunk.words for chunk in chunks("abcdefgh", ["ab", "cx", "efgh"], [1, 1, 1])]
    [[0, 1, 2, 3, 4, 5, 6, 7]]
    >>> [chunk.words for chunk in chunks("abcdefgh", ["ab", "cdx", "fgh"], [1, 1, 1])]
    [[0, 1], [2, 3, 4, 5, 6, 7]]
    """
    found = [word for piece in recognised for word in piece]
    place_of, is_anchor = np.zeros(len(found) + 1, np.int64), np.zeros(len(found) + 1, bool)
    wanted, begin, first = np.ones(len(words), bool), 0, 0
    for end, last, size in [*_matches(found, words), (len(found), len(words), 0)]:
        # Between two matches, the words most likely lie close to one or the other.
        steps, half = np.arange(end - begin + 1), (last - first) // 2
        place_of[begin : end + 1] = np.maximum(first + np.minimum(steps, half), last - steps[::-1])
        kept = end - begin + _KEPT_UNHEARD
        wanted[first + kept : max(last - kept, 0)] = False
        begin, first = end + size, last + size
        place_of[end : begin + 1] = range(last, first + 1)
        is_anchor[end + _CONTEXT : max(begin + 2 - _CONTEXT, 0)] = size > 0
    ends, start, place = list(itertools.accumulate(map(len, recognised))), 0, 0
    for piece, end in enumerate(ends):
        is_last = piece == len(ends) - 1
        if is_last or is_anchor[end] or sum(seconds[start : piece + 2]) > LONGEST_CHUNK:
            reached = len(words) if is_last else int(place_of[end])
            yield Chunk(range(start, piece + 1), [n for n in range(place, reached) if wanted[n]])
            start, place = piece + 1, reached
