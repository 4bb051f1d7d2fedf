"""Grammars (G): acceptors of word sequences, from n-gram models or from counts."""

import math

import numpy as np

from boostkit.arrays import Array, Longs
from boostkit.formats.corpus.arpa import Ngrams
from boostkit.formats.kaldi.fst import ILABEL, Fst

_COST = np.float32(-math.log(10))  # per unit of an ARPA score


def unigram_grammar(counts: Array, sentences: float) -> Fst:
    """Return one state with a loop per word seen. ``counts`` is indexed by word id.

    The end of a sentence counts as one more word, seen ``sentences`` times.

    >>> grammar = unigram_grammar(np.array([0, 2, 0, 1]), 1)
    >>> grammar.arcs[:, ILABEL].tolist(), np.exp(-grammar.weights).astype(float).round(2).tolist()
    ([1, 3], [0.5, 0.25])
    """
    words = np.flatnonzero(counts[1:] > 0) + 1
    total = counts[words].sum() + sentences
    loop = np.zeros(len(words), np.int32)
    return Fst.from_arcs(
        0,
        [math.log(total / sentences)],
        source=loop,
        target=loop,
        ilabel=words,
        olabel=words,
        weight=np.log(total / counts[words]),
    )


class _Histories:
    """Numbers word sequences, shortest first, as a trie. State 0 is the empty sequence."""

    def __init__(self) -> None:
        self.count = 1
        self._levels: list[tuple[int, Longs]] = []

    @staticmethod
    def keys(parents: Array, words: Array) -> Longs:
        """Pack each pair into one sortable number, which is negative if the parent is -1."""
        return np.asarray(parents.astype(np.int64) << 32 | words)

    def add_level(self, keys: Longs) -> Longs:
        """Give states to the sorted keys of the next longer sequences."""
        self._levels.append((self.count, np.append(keys, np.iinfo(np.int64).max)))
        self.count += len(keys)
        return np.arange(self.count - len(keys), self.count)

    def find(self, words: Array) -> Longs:
        """Return the state of each row, or -1."""
        states = np.zeros(len(words), np.int64)
        for column, (first, known) in zip(words.T, self._levels, strict=False):
            keys = self.keys(states, column)
            places = np.searchsorted(known, keys)
            states = np.where(known[places] == keys, first + places, -1)
        return states

    def back_off(self, words: Array) -> Longs:
        """Return the state of the longest known proper suffix of each row."""
        states = np.full(len(words), -1)
        for dropped in range(1, words.shape[1] + 1):
            missing = states < 0
            states[missing] = self.find(words[missing, dropped:])
        return states


def backoff_grammar(orders: list[Ngrams], *, bos: int, eos: int, backoff: int) -> tuple[Fst, int]:
    """Return a state per history, joined by word arcs and by arcs with the input ``backoff``.

    Also count the n-grams that cannot be used: repeats, those whose history is no n-gram, and
    those with ``bos`` or ``eos`` in the middle.
    """
    histories, unusable = _Histories(), 0
    parents, parent_costs = [np.zeros(1, np.int64)], [np.zeros(1, np.float32)]
    columns = []
    for order, ngrams in enumerate(orders, 1):
        sources = histories.find(ngrams.words[:, :-1])
        usable = np.flatnonzero((sources >= 0) & (ngrams.words[:, 1:] != bos).all(axis=1))
        keys = histories.keys(sources[usable], ngrams.words[usable, -1])
        keys, first = np.unique(keys, return_index=True)
        rows = usable[first]
        unusable += len(sources) - len(rows)
        words = ngrams.words[rows]
        targets = histories.back_off(words)
        if order < len(orders):
            goes_on = words[:, -1] != eos
            parents.append(targets[goes_on])
            parent_costs.append(ngrams.backoffs[rows[goes_on]] * _COST)
            targets[goes_on] = histories.add_level(keys[goes_on])
        columns.append((sources[rows], targets, words[:, -1], ngrams.log_probs[rows] * _COST))
    source, target, word, cost = map(np.concatenate, zip(*columns, strict=True))
    parent, parent_cost = np.concatenate(parents), np.concatenate(parent_costs)
    start = max(0, int(histories.find(np.array([[bos]]))[0]))

    final = np.full(histories.count, np.inf, np.float32)
    final[source[word == eos]] = cost[word == eos]
    kept = np.zeros(histories.count, bool)
    kept[source] = kept[0] = kept[start] = True
    spoken, backs = (word != eos) & (word != bos), np.flatnonzero(kept)[1:]
    source, target = np.append(source[spoken], backs), np.append(target[spoken], parent[backs])
    word, cost = word[spoken], np.append(cost[spoken], parent_cost[backs])
    # A history that predicts nothing can only back off, so arcs go straight to where it leads.
    while len(passing := np.flatnonzero(~kept[target])):
        cost[passing] += parent_cost[target[passing]]
        target[passing] = parent[target[passing]]
    number = np.cumsum(kept) - 1
    grammar = Fst.from_arcs(
        int(number[start]),
        final[kept] + 0,  # no negative zeros
        source=number[source],
        target=number[target],
        ilabel=np.append(word, np.full(len(backs), backoff)),
        olabel=np.append(word, np.zeros_like(backs)),
        weight=cost + 0,
    )
    return grammar.sorted_by(ILABEL), unusable
