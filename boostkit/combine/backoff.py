"""The back-off mode of a word: the order of the n-gram that gives it its probability."""

from typing import NamedTuple

import numpy as np

from boostkit.arrays import Ints, Longs, owners
from boostkit.formats.kaldi.fst import OLABEL, TARGET, Fst
from boostkit.jit import kernel

_MOST_ORDER = 32  # also ends the walk in a grammar whose empty arcs form a cycle


class BackoffModel(NamedTuple):
    """A grammar without its costs. Each state's arcs are in order of word."""

    start: int
    offsets: Longs
    word: Ints
    target: Ints
    parent: Ints
    """Per state, where it backs off to, or -1."""

    @staticmethod
    def of(grammar: Fst) -> "BackoffModel":
        """Take the arcs that put out no word for back-off arcs, as they are in any G.fst."""
        arcs = grammar.sorted_by(OLABEL).arcs
        parent, backs = np.full(len(grammar.final), -1, np.int32), arcs[:, OLABEL] == 0
        parent[owners(grammar.offsets)[backs]] = arcs[backs, TARGET]
        word, target = arcs[:, OLABEL].copy(), arcs[:, TARGET].copy()
        return BackoffModel(grammar.start, grammar.offsets, word, target, parent)

    def orders(self, words: Ints, offsets: Longs) -> Ints:
        """Return 1 for each word that a unigram predicts, 2 for a bigram, ..., and 0 for none.

        Sentence ``s`` is ``words[offsets[s]:offsets[s + 1]]``.
        """
        out = np.zeros(len(words), np.int32)
        _walk(self, words, offsets, out)
        return out


@kernel
def _walk(model: BackoffModel, words: Ints, offsets: Longs, out: Ints) -> None:
    for sentence in range(len(offsets) - 1):
        state = model.start
        for at in range(offsets[sentence], offsets[sentence + 1]):
            history, found = state, False
            # The order is the number of histories, from the first that knows the word to none.
            for _ in range(_MOST_ORDER):
                if not found:
                    low, high = model.offsets[history], model.offsets[history + 1]
                    while low < high:
                        middle = (low + high) >> 1
                        if model.word[middle] < words[at]:
                            low = middle + 1
                        else:
                            high = middle
                    found = low < model.offsets[history + 1] and model.word[low] == words[at]
                    state = model.target[low] if found else history
                out[at] += found
                history = model.parent[history]
                if history < 0:
                    break
