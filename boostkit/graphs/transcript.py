"""Graphs for a transcript that may not be what was said. Costs are negative natural logarithms."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from boostkit.formats.kaldi.fst import Fst
from boostkit.graphs.decoding import compose_lexicon
from boostkit.graphs.lexicon import (
    Phones,
    Pronunciations,
    Silence,
    disambiguation_marks,
    lexicon_fst,
)

_EVEN = math.log(2)
_SKIP, _SKIPPED_WORD = 30.0, 2.0
"""A word or two that were not said are squeezed in, with a low score. More are left out."""
_BACKOFF = 0.1

_Arc = tuple[int, int, int, int, float]
"""Source, target, input, output and cost."""


def _fst(arcs: Sequence[_Arc], finals: Sequence[int]) -> Fst:
    source, target, ilabel, olabel, weight = zip(*arcs, strict=True)
    final = np.full(max(target) + 1, np.inf)
    final[list(finals)] = 0
    return Fst.from_arcs(
        0, final, source=source, target=target, ilabel=ilabel, olabel=olabel, weight=weight
    )


def skipping_graph(words: Sequence[Sequence[Phones]], silence: int, width: int) -> Fst:
    """Return a phone graph of words, given by their pronunciations, of which any may be skipped.

    Every phone has an output: the place of its word from 2, or 1 for a pause. Words are skipped
    only after silence that fills a context of ``width`` phones, or else each phone before a skip
    would need its own copy of the rest of the graph.
    """
    arcs, fresh = list[_Arc](), itertools.count(4 * len(words) + 4)

    def chain(first: int, last: int, phones: Phones, output: int, cost: float) -> None:
        states = [first, *(next(fresh) for _ in phones[1:]), last]
        for source, target, phone in zip(states, states[1:], phones, strict=False):
            arcs.append((source, target, phone, output, cost * (source == first)))

    for place in range(len(words) + 1):
        after, paused, skipping, before = range(4 * place, 4 * place + 4)
        arcs += [(after, before, 0, 0, _EVEN), (after, paused, silence, 1, _EVEN)]
        arcs += [(paused, before, 0, 0, 0.0), (skipping, before, 0, 0, 0.0)]
        if place < len(words):
            chain(paused, skipping, (silence,) * max(width - 2, 1), 1, _SKIP)
            arcs.append((skipping, skipping + 4, 0, 0, _SKIPPED_WORD))
            for phones in words[place]:
                chain(before, after + 4, phones, place + 2, 0.0)
    return _fst(arcs, [4 * len(words) + 3])


def biased_graph(
    text: Sequence[int], spelt: Sequence[Sequence[Phones]], silence: int, free: int
) -> tuple[Fst, list[int]]:
    """Return LG for any stretch of a text, under a bigram model of it, and LG's further symbols.

    ``text`` has word ids from 1, which ``spelt[id - 1]`` pronounces. Phones are below ``free``.
    """
    counts, backoff = Counter(text), len(spelt) + 1
    arcs: list[_Arc] = [(0, w, w, w, -math.log(n / len(text))) for w, n in counts.items()]
    arcs += [(word, 0, backoff, 0, -math.log(_BACKOFF)) for word in counts]
    arcs += [
        (past, word, word, word, -math.log((1 - _BACKOFF) * count / counts[past]))
        for (past, word), count in Counter(itertools.pairwise(text)).items()
    ]
    ids = np.array([word for word, ways in enumerate(spelt, 1) for _ in ways], np.int32)
    plain = [phones for ways in spelt for phones in ways]
    marks = disambiguation_marks(plain)
    marked = [(*phones, *[free + n] * (n > 0)) for phones, n in zip(plain, marks, strict=True)]
    pause = Silence(silence, 0.5, disambig=free + max(marks) + 1)
    words = Pronunciations(ids, marked, np.ones((len(ids), 1)))
    lexicon = lexicon_fst(words, pause, [(free, backoff)])
    return compose_lexicon(lexicon, _fst(arcs, list(counts))), list(range(free, pause.disambig + 1))
